"""Layers of constant coefficients, with a drift or a symmetry, solved exactly in Laplace space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from solver.arrays import Complexes, Floats
from verification.references.talbot import invert

_POWERS = {None: 0, "cylindrical": 1, "spherical": 2}


@dataclass(frozen=True)
class Layers:
    """A problem whose coefficients, initial data and source are constant between `edges`.

    A point source sits on each inner edge. Every input is a step at t = 0.
    """

    edges: Floats
    k1: Floats
    k2: Floats
    velocity: Floats
    initial: Floats
    source: Floats
    values: Floats
    amounts: Floats
    sides: dict[str, dict[str, Any]]
    orders: Floats
    rest: float
    symmetry: str | None

    @classmethod
    def drawn(cls, seed: int) -> "Layers":
        """Draw up to four layers, with any sides. Only a slab has a drift."""
        random = np.random.default_rng(seed)
        count, symmetry = random.integers(1, 5), [None, None, "cylindrical", "spherical"][seed % 4]
        start = random.choice([0, 10 ** random.uniform(-3, 0)]) if symmetry else random.uniform(-1, 1)
        k1 = 10 ** random.uniform(-2, 0.5, count)
        sides = {}
        for name in ["left", "right"][bool(symmetry and not start) :]:
            kind = random.choice(["dirichlet", "neumann", "robin", "flux"])
            sides[name] = {"type": str(kind), "value": random.normal()}
            sides[name] |= {"coefficient": 10 ** random.uniform(-1, 1)} if kind == "robin" else {}
        return cls(
            edges=start + np.sort([0, 1, *random.random(count - 1)]),
            k1=k1,
            k2=random.choice([0, 1, 30], count) * random.random(count),
            velocity=(symmetry is None) * k1 * random.uniform(-8, 8, count),
            initial=random.normal(size=count),
            source=random.normal(size=count),
            values=random.normal(size=count - 1),
            amounts=0.1 * random.normal(size=count - 1),
            sides=sides,
            orders=random.uniform(0.2, 1.1, 3).clip(max=1),
            rest=random.normal(),
            symmetry=symmetry,
        )

    def document(self) -> dict[str, Any]:
        """Give the problem, but for its grid and its output."""
        inner = self.edges[1:-1].tolist()

        def steps(values: Floats) -> str:
            text = repr(float(values[-1]))
            for edge, value in reversed(list(zip(inner, values.tolist(), strict=False))):
                text = f"where(x < {edge!r}, {value!r}, {text})"
            return text

        equation = {key: steps(getattr(self, key)) for key in ("k1", "k2", "velocity")}
        points = zip(inner, self.values, self.amounts, strict=True)
        return {
            "equation": equation | {f"alpha{k + 1}": self.orders[k] for k in range(3)} | {"rest": self.rest},
            "domain": {"x": self.edges[[0, -1]].tolist(), "t_end": 1, "symmetry": self.symmetry},
            "initial": steps(self.initial),
            "source": steps(self.source),
            "boundary": self.sides,
            "point_sources": [{"x": x, "value": value, "amount": amount} for x, value, amount in points],
        }

    def u(self, x: Floats, t: Floats) -> Floats:
        """Give u[time, place]."""
        times = np.repeat(t[:, None], len(x), axis=1)
        return invert(lambda s: np.array([self._transform(x, each) for each in s[:, 0]]), times)

    def _transform(self, x: Floats, s: complex) -> Complexes:
        axial, leak, of_input = s ** (1 - self.orders)
        rates = (s + leak * self.k2) / axial
        levels = (self.initial + (leak * self.k2 * self.rest + of_input * self.source) / s) / (axial * rates)
        count = len(self.k1)

        def state(layer: int, place: float) -> Complexes:
            """Give U and U' as rows, which multiply the unknowns and then 1."""
            rows = np.zeros((2, 2 * count + 1), complex)
            rows[:, 2 * layer : 2 * layer + 2], rows[0, -1] = (
                self._modes(layer, rates[layer], place),
                levels[layer],
            )
            return rows

        def flux(layer: int, place: float) -> Complexes:
            return np.array([-self.velocity[layer], self.k1[layer]]) @ state(layer, place)

        one, conditions = np.eye(2 * count + 1)[-1], []
        for layer, edge in enumerate(self.edges[1:-1]):
            entering = (of_input * self.values[layer] / s + self.amounts[layer]) / axial
            conditions.append(state(layer + 1, edge)[0] - state(layer, edge)[0])
            conditions.append(flux(layer + 1, edge) - flux(layer, edge) + entering * one)
        for name, layer, edge, outward in (
            ("left", 0, self.edges[0], -1),
            ("right", count - 1, self.edges[-1], 1),
        ):
            if (side := self.sides.get(name)) is None:
                conditions.append(np.eye(2 * count + 1)[1])  # nothing is singular at the centre
                continue
            value, slope = state(layer, edge)
            given = outward * slope + side.get("coefficient", 0) * (value - self.rest / s * one)
            others = {"dirichlet": value, "flux": outward * flux(layer, edge) * axial / of_input}
            conditions.append(others.get(side["type"], given) - side["value"] / s * one)
        matrix = np.array(conditions)
        unknowns = np.append(np.linalg.solve(matrix[:, :-1], -matrix[:, -1]), 1)
        layers = self.edges[1:-1].searchsorted(x)
        return np.array([state(layer, place)[0] @ unknowns for layer, place in zip(layers, x, strict=True)])

    def _modes(self, layer: int, rate: complex, x: float) -> Complexes:
        """Give the solution that rises and the one that falls, as [value or slope, solution]."""
        (start, end), half = self.edges[layer : layer + 2], self.velocity[layer] / self.k1[layer] / 2
        root = np.sqrt(half**2 + rate / self.k1[layer])
        if self.symmetry is None:
            powers = np.array([half + root, half - root])
            return np.array([[1, 1], powers]) * np.exp(powers * (x - np.array([end, start])))
        # They are x^-n I_n(root x) and x^-n K_n(root x), with n = 0 or 1/2.
        n, x = (_POWERS[self.symmetry] - 1) / 2, max(x, 1e-30)
        rising = special.ive([n, n + 1], root * x) * [1, root] * np.exp(root.real * (x - end))
        falling = special.kve([n, n + 1], root * x) * [1, -root] * np.exp(root * (start - x))
        return np.array([rising, falling * (start > 0)]).T / x**n
