"""The levels: the evenly spaced times, from 0 to the end of the run, at which probes are recorded."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import ROUNDING, Floats, Numbers


@dataclass(frozen=True)
class Levels:
    """The `nt` equal steps from 0 to `t_end`, each cut into `parts`."""

    t_end: float
    nt: int
    parts: int = 1

    @property
    def count(self) -> int:
        """The number of steps, which is one less than the number of levels."""
        return self.nt * self.parts

    @property
    def step(self) -> float:
        return self.t_end / self.count

    def divided(self, parts: int) -> "Levels":
        return Levels(self.t_end, self.nt, parts)

    def times(self, numbers: Numbers) -> Floats:
        """Give the times of these levels. Cutting the steps into parts does not change them by a bit."""
        times = np.array(numbers if self.parts == 1 else numbers / self.parts, dtype=float)
        times *= self.t_end
        times /= self.nt
        times[numbers == self.count] = self.t_end
        return times

    def all_times(self) -> Floats:
        return self.times(np.arange(self.count + 1))

    def numbers(self, times: Floats) -> Floats:
        """Give the number of the level nearest to each time."""
        return np.rint(times / self.step)

    def nearest(self, times: Floats) -> Floats:
        return self.times(self.numbers(times))

    def snap(self, times: Floats) -> Floats:
        """Move each time that is a rounding error from a level onto it."""
        nearest = self.nearest(times)
        return np.where(abs(nearest - times) <= ROUNDING * times, nearest, times)
