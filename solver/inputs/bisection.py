"""Adaptive bisection: the bookkeeping of cutting intervals until a function is resolved on each."""

from collections.abc import Iterator, Sequence

import numpy as np

from solver.arrays import Floats, Numbers


class Bisection:
    """Panels that are halved in rounds. The caller decides which of them are not yet good enough.

    Iterating gives the starts and the ends of each round's panels, and the caller answers with `record`. It
    ends when no panel is to be split, or when that would take more than `most_splits` in all.
    """

    def __init__(self, starts: Floats, ends: Floats, most_splits: int) -> None:
        self._starts, self._ends, self._splits_left = starts, ends, most_splits
        self._accepted: list[list[Numbers]] = []
        self.accepted_mass = 0.0
        """The integral of |f| over the panels that earlier rounds accepted."""

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        while len(self._starts):
            yield self._starts, self._ends

    def record(self, split: Numbers, masses: Floats, *data: Numbers, cuts: Sequence[Floats] = ()) -> None:
        """Halve the panels in the mask `split`, and accept the others with their rows of `data`.

        `masses` has each panel's integral of |f|. `cuts` are further places inside the halved panels.
        """
        columns: list[Numbers] = [self._starts, self._ends, masses, *data]
        count = int(split.sum())
        self._splits_left -= count
        if self._splits_left < 0 or not count:
            self._accepted.append(columns)
            self._starts = self._starts[:0]
            return
        kept, starts, ends = ~split, self._starts[split], self._ends[split]
        self._accepted.append([column[kept] for column in columns])
        self.accepted_mass += masses[kept].sum()
        inner = np.concatenate([(starts + ends) / 2, *cuts])
        self._starts, self._ends = np.sort(np.append(starts, inner)), np.sort(np.append(inner, ends))

    def accepted(self) -> list[Numbers]:
        """Give the final panels from left to right: their starts, ends and masses, and then their `data`."""
        if len(self._accepted) == 1:
            return self._accepted[0]
        columns = [np.concatenate(column) for column in zip(*self._accepted, strict=True)]
        order = np.argsort(columns[0])
        return [column[order] for column in columns]
