"""What a fit is given: the numbers that are free, the recorded traces, and the problem of each.

The fit does not move the free numbers themselves but their coordinates, which have no units and are 0 at
the start. An array of all the coordinates is called a point. A setup is one of the fit's problems: traces
that were recorded under the same conditions share one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Floats
from solver.limits import Limits
from solver.validation import Problem

_FARTHEST = 1e6
"""A positive number stays within this factor of its start, unless its own bounds say otherwise."""
_LOWEST_ORDER = 0.01
_SPREAD_OF_STARTS = math.log(5)
_BISECTIONS = 56

Mask = NDArray[np.bool_]
Points = Sequence[Floats] | Floats
"""Several points, as [point, free]."""


@dataclass(frozen=True)
class Range:
    """The values that a field of the problem allows. An end is closed if that value itself is allowed."""

    low: float = -math.inf
    high: float = math.inf
    low_is_closed: bool = False
    high_is_closed: bool = False

    @classmethod
    def around(
        cls,
        start: float,
        is_valid: Callable[[float], bool],
        low: float | None = None,
        high: float | None = None,
    ) -> "Range":
        """Find the range by trying values, so that it is also known for a parameter that sets a field.

        An end that lies well beyond the user's own `low` or `high` is not looked for, and counts as infinite.
        """
        lower, upper = _end(start, -1, is_valid, low), _end(start, 1, is_valid, high)
        return cls(lower[0], upper[0], lower[1], upper[1])


def _end(
    start: float, sign: int, is_valid: Callable[[float], bool], bound: float | None
) -> tuple[float, bool]:
    """Find the end of the valid values on one side of `start`, and whether it is itself valid."""
    size = abs(start) or 1.0
    for end in (0.0, 1.0):
        is_ahead = sign * (end - start) >= 0
        if is_ahead and not is_valid(end + sign * 1e-9 * size) and is_valid(end - (end - start) / _FARTHEST):
            return end, is_valid(end)
    inside, outside = start, start + sign * _FARTHEST * size
    if (bound is not None and is_valid(bound) and is_valid(bound + sign * size / 100)) or is_valid(outside):
        return sign * math.inf, False
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_valid(middle) else (inside, middle)
    rounded = float(f"{inside:.9g}")
    return rounded if is_valid(rounded) else inside, True


@dataclass(frozen=True, kw_only=True)
class FreeNumber:
    """A number to fit.

    The coordinate of a positive constant is log(value / start), and that of any other number is
    (value - start) / unit. Either way a step of 1 is a large change, but not an absurd one.
    """

    name: str
    start: float
    low: float
    high: float
    """The fit stays between `low` and `high`, which may be infinite."""
    low_is_limit: bool = False
    high_is_limit: bool = False
    """Whether the bound is the last value that the field allows, as 1 is for an order."""
    unit: float | None
    """The change for a step of 1. None means that the coordinate is the logarithm."""
    is_order: bool = False
    has_range: bool = False
    """Whether the user gave both bounds."""

    @classmethod
    def of(
        cls, name: str, start: float, allowed: Range, low: float | None, high: float | None, *, is_order: bool
    ) -> "FreeNumber":
        """Combine what the field allows with the bounds that the user gave, which must lie within that."""
        has_range = low is not None and high is not None
        low, high = allowed.low if low is None else low, allowed.high if high is None else high
        is_positive = low > 0 or (low == allowed.low == 0 and not allowed.low_is_closed)
        unit = None
        if is_order:
            low, unit = low or min(_LOWEST_ORDER, start / 2), 0.25
        elif is_positive:
            low, high = low or start / _FARTHEST, high if math.isfinite(high) else start * _FARTHEST
        else:
            # A small start says little of the scale, if the number has a range.
            least = min((high - low) / 20, 0.25) if high - low < math.inf else 0
            unit = min((high - low) / 4, max(abs(start) / 2 or math.inf, least))
        return cls(
            name=name,
            start=start,
            low=low,
            high=high,
            low_is_limit=allowed.low_is_closed and low == allowed.low,
            high_is_limit=allowed.high_is_closed and high == allowed.high,
            unit=1.0 if unit == math.inf else unit,
            is_order=is_order,
            has_range=has_range,
        )

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The coordinates of `low` and `high`."""
        return self.coordinate(self.low), self.coordinate(self.high)

    def coordinate(self, value: float) -> float:
        return math.log(value / self.start) if self.unit is None else (value - self.start) / self.unit

    def value(self, coordinate: float) -> float:
        """Give the value at a coordinate. At a bound, it is that bound without any rounding."""
        for bound in (self.low, self.high):
            if coordinate == self.coordinate(bound):
                return bound
        return self.start * math.exp(coordinate) if self.unit is None else self.start + self.unit * coordinate

    def range_of_starts(self) -> tuple[float, float]:
        """Give the coordinates between which the further starts are drawn."""
        low, high = self.bounds
        if self.has_range and (self.unit is not None or self.low > self.start / _FARTHEST):
            return low, high
        reach = _SPREAD_OF_STARTS if self.unit is None else 1.5 if self.is_order else 1.0
        return max(low, -reach), min(high, reach)


def starting_point(free: Sequence[FreeNumber], index: int, count: int, seed: int) -> Floats:
    """Give the coordinates of one of `count` starts: the user's own, and then a Latin hypercube."""
    if index == 0:
        return np.zeros(len(free))
    random = np.random.default_rng(seed)
    shares = [(random.permutation(count - 1) + random.random(count - 1))[index - 1] for _ in free]
    lows, highs = np.array([number.range_of_starts() for number in free]).T
    return np.asarray(lows + (highs - lows) * shares / (count - 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """One recorded trace, cut down to the samples that lie in its window or in its baseline."""

    name: str
    """What a warning calls it."""
    setup: int
    """The index of the problem that it was recorded in."""
    site: int
    """Its place in the list of that problem's probes and then its clamps."""
    is_current: bool
    times: Floats
    values: Floats
    """With a baseline, these are the departures from its mean."""
    in_window: Mask
    """Which samples count in the cost. Like `times`, `values` and `in_baseline`, it is indexed [sample]."""
    in_baseline: Mask
    weight: float

    @property
    def has_baseline(self) -> bool:
        return bool(self.in_baseline.any())

    def thinned(self, most: int) -> Self:
        """Keep at most this many of the window's samples, spread evenly, with the same weight in all."""
        counted = np.flatnonzero(self.in_window)
        kept = counted[:: -(-len(counted) // most)]
        if self.has_baseline:
            kept = np.union1d(kept, self.in_baseline.argmax())
        return replace(
            self,
            times=self.times[kept],
            values=self.values[kept],
            in_window=self.in_window[kept],
            in_baseline=self.in_baseline[kept],
            weight=self.weight * len(counted) / self.in_window[kept].sum(),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class FitTask:
    """A fit that has been checked, and is ready to run."""

    free: list[FreeNumber]
    observations: list[Observation]
    problem_at: Callable[[int, list[float]], Problem]
    """Gives a setup's problem for these values of the free numbers, or raises `ValueError`."""
    starts: int
    seed: int
    limits: Limits
    weights_by_noise: bool = False
    shared: dict[str, Any] = field(default_factory=dict, init=False)
    """What the starts and the conclusion need work out only once, if they run in one process."""

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest coordinates, as [2, free]."""
        return np.array([number.bounds for number in self.free]).T

    @property
    def is_order(self) -> Mask:
        return np.array([number.is_order for number in self.free])

    @property
    def points_at_once(self) -> int:
        """How many points are worth remembering: those of a Jacobian, and a few to compare with."""
        return 2 * len(self.free) + 6

    def values(self, point: Floats) -> list[float]:
        return [number.value(place) for number, place in zip(self.free, point.tolist(), strict=True)]

    def values_at(self, points: Points) -> Floats:
        """Give the values [point, free] at once. At a bound they may be off by a rounding error."""
        starts, units = self._scales
        return np.asarray(np.where(units, starts + units * points, starts * np.exp((units == 0) * points)))

    @cached_property
    def _scales(self) -> Floats:
        return np.array([[number.start, number.unit or 0] for number in self.free]).T

    def classical(self, point: Floats) -> Floats:
        """Move every free order of a point to 1."""
        ones = [number.coordinate(1) if number.is_order else 0.0 for number in self.free]
        return np.where(self.is_order, ones, point)
