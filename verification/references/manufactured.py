"""Nonlinear problems that are made to have a known solution, which is singular at t = 0 or after a switch.

The solution is a sum of terms c (t - t0)^p sin(k x + a) sin(l y + b). An integral of order q takes t^p to
Gamma(p + 1)/Gamma(p + 1 + q) t^(p + q), and so does a derivative with q below 0. That gives the source.
"""

import math
from dataclasses import dataclass

import numpy as np

_SIDES = {"left": ("x", 0, -1), "right": ("x", 1, 1), "bottom": ("y", 0, -1), "top": ("y", 1, 1)}


@dataclass(frozen=True)
class Term:
    """`waves` holds the wave number and the phase along each axis."""

    size: float
    power: float
    waves: tuple[tuple[float, float], ...]
    start: float = 0.0

    def integrated(self, order, extra_power=0.0):
        """Write the integral of this order of the term's function of time, times t^extra_power."""
        power = self.power + extra_power
        size, power = self.size * math.gamma(power + 1) / math.gamma(power + 1 + order), power + order
        if self.start:
            return f"({size!r})*(t > {self.start!r})*abs(t - {self.start!r})^({power!r})"
        return f"({size!r})*t^({power!r})" if power else f"({size!r})"

    def shape(self, derived=None):
        """Write the term's function of place, or its derivative along one axis."""
        return "*".join(
            f"{k!r}*cos({k!r}*{axis} + {phase!r})" if axis == derived else f"sin({k!r}*{axis} + {phase!r})"
            for axis, (k, phase) in zip("xy", self.waves, strict=False)
        )


@dataclass(frozen=True, kw_only=True)
class Manufactured:
    """The unit interval or square, up to t = 1. With `k1_power`, k1 is multiplied by that power of t."""

    terms: tuple[Term, ...]
    reaction: str
    """An expression in which U stands for the solution."""
    orders: tuple[float, float, float]
    k1: float
    k2: float
    sides: tuple[str, ...]
    k1_power: float = 0.0

    def exact(self, x, y, t):
        values = 0.0
        for term in self.terms:
            waves = [np.sin(k * np.asarray(at) + a) for at, (k, a) in zip((x, y), term.waves, strict=False)]
            shape = np.outer(waves[1], waves[0]) if len(waves) == 2 else waves[0][None]
            values = values + term.size * max(t - term.start, 0) ** term.power * shape
        return values

    def document(self):
        alpha1, alpha2, alpha3 = self.orders
        u, parts = self._sum(lambda term: f"{term.integrated(0)}*{term.shape()}"), []
        for term in self.terms:
            diffusion = self.k1 * sum(k * k for k, _ in term.waves)
            in_time = f"{diffusion!r}*{term.integrated(alpha1 - alpha3, self.k1_power)}"
            in_time += f" + {self.k2!r}*{term.integrated(alpha2 - alpha3)}"
            in_time += f" + {term.integrated(-alpha3)}" if term.power else ""
            parts.append(f"({in_time})*{term.shape()}")
        k1 = f"{self.k1!r}*t^({self.k1_power!r})" if self.k1_power else self.k1
        return {
            "equation": {"alpha1": alpha1, "alpha2": alpha2, "alpha3": alpha3, "k1": k1, "k2": self.k2},
            "domain": {"x": [0, 1], "t_end": 1},
            "initial": self._sum(lambda term: f"{term.size * (term.power == 0)!r}*{term.shape()}"),
            "reaction": self.reaction.replace("U", "u"),
            "source": f"{' + '.join(parts)} - ({self.reaction.replace('U', f'({u})')})",
            "boundary": {
                name: self._side(name, kind, u) for name, kind in zip(_SIDES, self.sides, strict=False)
            },
        }

    def _sum(self, write):
        return " + ".join(map(write, self.terms))

    def _side(self, name, kind, u):
        axis, _, sign = _SIDES[name]
        if kind == "flux":  # it counts as input, and the diffusion that it feeds has another order
            order, factor = self.orders[0] - self.orders[2], sign * self.k1
            flux = self._sum(lambda term: f"{term.integrated(order, self.k1_power)}*{term.shape(axis)}")
            return {"type": kind, "value": f"{factor!r}*({flux})"}
        slope = f"{sign}*({self._sum(lambda term: f'{term.integrated(0)}*{term.shape(axis)}')})"
        if kind == "robin":
            return {"type": kind, "value": f"{slope} + 2*({u})", "coefficient": 2}
        return {"type": kind, "value": u if kind == "dirichlet" else slope}
