"""What a fit is given: the problems, the numbers that are free in them, and the recorded traces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Floats
from solver.fitting.free import FreeNumber
from solver.limits import Limits
from solver.validation import Problem

Mask = NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """One recorded trace, cut down to the samples that lie in its window or in its baseline."""

    name: str
    """What a warning calls it."""
    setup: int
    """Which of the task's problems it was recorded in."""
    site: int
    """Its place in the list of that problem's probes and then its clamps."""
    is_current: bool
    times: Floats
    values: Floats
    """With a baseline, these are the departures from its mean."""
    in_window: Mask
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
    """A fit that has been checked. A point is an array of the free numbers' coordinates."""

    free: list[FreeNumber]
    observations: list[Observation]
    problem_at: Callable[[int, list[float]], Problem]
    """Gives a setup's problem for these values of the free numbers, or raises `ValueError`."""
    starts: int
    seed: int
    limits: Limits

    @property
    def bounds(self) -> Floats:
        """The lowest point and the highest."""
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

    def classical(self, point: Floats) -> Floats:
        """Move every free order of a point to 1."""
        ones = [number.coordinate(1) if number.is_order else 0.0 for number in self.free]
        return np.where(self.is_order, ones, point)
