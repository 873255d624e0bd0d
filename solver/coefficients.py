"""The coefficients of a problem on an interval, which may vary in x and t, and what they mean for a contour.

    u_t = D^(1-alpha1) (1/w) (w (k1 u' - velocity u))' - D^(1-alpha2) k2 (u - rest) + ...

The weight w is 1, x or x^2: the area through which the flux goes in a slab, a cylinder or a sphere.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from solver.arrays import EPSILON, ROUNDING, Floats
from solver.errors import SolveError
from solver.inputs.formula import Formula, locate
from solver.inputs.pieces import FRACTIONS, SNAPSHOTS, WEIGHTS, cut_at_features, profiles_of
from solver.problem import Fault, ProblemDocument

_POWERS = {None: 0, "cylindrical": 1, "spherical": 2}
_WANTED = {
    "k1": "finite and greater than 0",
    "k2": "finite and not negative (growth goes under reaction)",
    "velocity": "finite",
}


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """The three coefficients. With `membrane` they go with `Memory`'s factors, so k1 is lambda^2/tau."""

    formulas: tuple[Formula, ...]
    """k1, k2 and the velocity."""
    power: int
    """The power of x in the weight."""
    ends: tuple[float, float]
    t_end: float

    @classmethod
    def of(cls, problem: ProblemDocument) -> Self:
        equation, domain = problem.equation, problem.domain
        assert domain.x is not None
        k1, k2 = (1.0 if value is None else value for value in (equation.k1, equation.k2))
        if membrane := problem.membrane:
            k1, k2 = membrane.space_constant**2 / membrane.time_constant, (k2 != 0) / membrane.time_constant
        values = zip(_WANTED, (k1, k2, equation.velocity or 0.0), strict=True)
        formulas = tuple(Formula.of(problem, f"equation.{key}", value) for key, value in values)
        return cls(formulas=formulas, power=_POWERS[domain.symmetry], ends=domain.x, t_end=domain.t_end)

    @property
    def varies_in_time(self) -> bool:
        return any("t" in formula.tree.names for formula in self.formulas)

    @property
    def times(self) -> Floats:
        """Some times that stand for the whole run."""
        return self.t_end * SNAPSHOTS if self.varies_in_time else np.zeros(1)

    @property
    def profiles(self) -> list[Formula]:
        """The shapes in x that the coefficients take."""
        return [shape for formula in self.formulas for shape in profiles_of(formula, self.t_end)]

    def weight(self, x: Floats) -> Floats:
        return x**self.power

    def at(self, x: Floats, t: Floats | float = 0.0) -> list[Floats]:
        """Give k1, k2 and the velocity at places and times that broadcast, or raise `SolveError`."""
        places = {"x": x, "t": np.asarray(t)}
        values = [formula.unchecked(places) for formula in self.formulas]
        for (_, key), cause in self._faults(places, values):
            raise SolveError(f"equation.{key} {cause}")
        return values

    def at_side(self, end: int, t: Floats | float = 0.0) -> list[Floats]:
        """Give the coefficients just inside the left (0) or the right (1) side."""
        return self.at(self._inner_ends[end], t)

    @property
    def _inner_ends(self) -> Floats:
        return np.asarray(self.ends + np.array([1, -1]) * EPSILON * 64 * max(map(abs, self.ends)))

    def faults(self) -> Iterator[Fault]:
        """Check the coefficients at some places and times. A solve checks those that it uses too."""
        places = {"x": np.append(_quadrature(self)[0], self._inner_ends), "t": self.times[:, None]}
        yield from self._faults(places, [formula.unchecked(places) for formula in self.formulas])

    @property
    def peclet(self) -> float:
        """The integral of |velocity|/k1 early in the run: how far the drift outweighs diffusion."""
        if self.formulas[2].is_zero:
            return 0.0
        x, weights = _quadrature(self)
        k1, _, velocity = self.at(x, self.times[0])
        return float(weights @ (abs(velocity) / k1))

    def may_grow(self, problem: ProblemDocument) -> bool:
        """Tell whether u could grow exponentially, which takes an inflow that rises with u.

        That happens at a neumann or robin side where the drift enters faster than the side leaks. Even then
        u is bounded if the flow w velocity nowhere converges, by the maximum principle.
        """
        inflows = []
        for name, side in problem.sides.items():
            k1, _, velocity = self.at_side(end := int(name == "right"))
            if side.type in ("neumann", "robin"):
                inflows.append((-1) ** end * velocity > (side.coefficient or 0) * k1)
        if not any(inflows):
            return False
        x = _quadrature(self)[0]
        flow = self.weight(x) * self.at(x)[2]
        # A flux side stops the flow, so that what drifts towards it piles up.
        left, right = (
            [0.0] * (name not in problem.sides or problem.sides[name].type == "flux")
            for name in ("left", "right")
        )
        return bool(np.diff([*left, *flow, *right]).min() < -ROUNDING * abs(flow).max())

    def _faults(self, places: dict[str, Floats], values: list[Floats]) -> Iterator[Fault]:
        k1, k2, _ = values
        for (key, wanted), value, is_good in zip(
            _WANTED.items(), values, (k1 > 0, k2 >= 0, True), strict=True
        ):
            if not (is_good := is_good & np.isfinite(value)).all():
                first = np.unravel_index(is_good.argmin(), value.shape)
                yield (
                    ("equation", key),
                    f"should be {wanted}, but is {value[first]:.6g} at {locate(places, first)}",
                )


@lru_cache(maxsize=8)
def _quadrature(coefficients: Coefficients) -> tuple[Floats, Floats]:
    """Give increasing places, and their weights, that follow every feature of the coefficients."""
    with np.errstate(all="ignore"):
        edges = cut_at_features(np.linspace(*coefficients.ends, 257), coefficients.profiles).edges
    widths = np.diff(edges)
    return (edges[:-1] + FRACTIONS * widths).T.ravel(), (WEIGHTS * widths).T.ravel()
