"""The even times at which a run is recorded."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Floats, Numbers
from solver.document import Problem
from solver.document.checks import ROUNDING


@dataclass(frozen=True)
class Levels:
    """The problem's `nt` steps, each cut into `parts`."""

    t_end: float
    nt: int
    parts: int = 1

    @classmethod
    def of(cls, problem: Problem) -> "Levels":
        return cls(problem.domain.t_end, problem.grid.nt)

    @property
    def count(self) -> int:
        """Of steps. There is one more level."""
        return self.nt * self.parts

    @property
    def step(self) -> float:
        return self.t_end / self.count

    def divided(self, parts: int) -> "Levels":
        return Levels(self.t_end, self.nt, parts)

    def times(self, levels: Numbers) -> Floats:
        """A level that is also one of the problem's has that one's time, to the last bit."""
        return np.where(levels == self.count, self.t_end, levels / self.parts * self.t_end / self.nt)

    def all_times(self) -> Floats:
        return self.times(np.arange(self.count + 1))

    def numbers(self, times: Floats) -> Floats:
        """Of the nearest levels."""
        return np.rint(times / self.step)

    def nearest(self, times: Floats) -> Floats:
        return self.times(self.numbers(times))

    def snap(self, times: Floats) -> Floats:
        """Move each time that is a rounding error from a level onto it."""
        nearest = self.nearest(times)
        return np.where(abs(nearest - times) <= ROUNDING * times, nearest, times)
