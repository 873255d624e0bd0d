"""Picking parts of large arrays: the frames that a `Selection` names, and few points that keep the peaks."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fracable.errors import InputError
from fracable.results.models import Selection
from fracable.results.solutions import Solution
from solver.arrays import Floats, Indices

_BLOCK_VALUES = 1 << 21
_MOST_FRAMES = 20_000_000


def peak_indices(lines: Iterable[Floats], length: int, most: int) -> Indices:
    """Pick at most `most` (4 or more) increasing indices along the axis that `lines` share.

    They are both ends; each line's highest and lowest point, as far as half of `most` allows;
    and in every stretch of the axis, the extremes of the line that moves most there.
    """
    if length <= most:
        return np.arange(length)
    spare = most - 2
    stretches = spare // 4
    width = -(-length // max(stretches, 1))
    starts = np.arange(0, length, width)
    extremes: list[int] = []
    greatest_move = np.full(len(starts), -1.0)
    local = np.zeros((2, len(starts)), dtype=np.intp)
    for line in lines:
        if np.isnan(line[0]):
            continue
        extremes += [int(line.argmax()), int(line.argmin())]
        pieces = np.pad(line, (0, len(starts) * width - length), mode="edge").reshape(-1, width)
        move = np.ptp(pieces, axis=1) / (np.ptp(line) or 1.0)
        wins = move > greatest_move
        greatest_move[wins] = move[wins]
        local[:, wins] = (starts + np.stack([pieces.argmax(axis=1), pieces.argmin(axis=1)]))[:, wins]
    chosen = np.union1d([0, length - 1, *extremes[: spare - 2 * stretches]], local[:, :stretches])
    # What is left over fills in evenly, so that smooth curves stay smooth.
    even = np.linspace(0, length - 1, most - len(chosen) + 2).round().astype(np.intp)
    return np.union1d(chosen, even)


def frame_indices(frames: str | None, count: int) -> Indices:
    if frames is None:
        return np.arange(count)
    if not count:
        raise InputError("the result has no frames; on a tree, give output.times to store some", ("frames",))
    ranges = [_frame_range(item, count) for item in frames.split(",")]
    if not 0 < sum(map(len, ranges)) <= _MOST_FRAMES:
        amount = "too many" if any(ranges) else "none"
        raise InputError(f"this selects {amount} of the {count:,} stored frames", ("frames",))
    return np.concatenate([np.arange(chosen.start, chosen.stop, chosen.step) for chosen in ranges])


def _frame_range(item: str, count: int) -> range:
    numbers = [int(part) if part.strip() else None for part in item.split(":")]
    if numbers[2:] == [0]:
        raise InputError("the step of a slice cannot be 0", ("frames",))
    if len(numbers) > 1:
        return range(count)[slice(*numbers)]
    index = int(item)
    if not -count <= index < count:
        raise InputError(f"there is no frame {index}; the frames are 0 to {count - 1}", ("frames",))
    return range(index % count, index % count + 1)


@dataclass(frozen=True)
class Slab:
    """Some frames of a solution, at every `stride`-th node."""

    solution: Solution
    frames: Indices
    stride: int

    @classmethod
    def select(cls, solution: Solution, selection: Selection) -> "Slab":
        return cls(solution, frame_indices(selection.frames, len(solution.t)), selection.stride)

    @property
    def axes(self) -> list[Floats]:
        """The points along time, y in 2D, and x."""
        space = (axis[:: self.stride] for axis in (self.solution.y, self.solution.x) if axis is not None)
        return [self.solution.t[self.frames], *space]

    @property
    def shape(self) -> list[int]:
        return [len(axis) for axis in self.axes]

    def read(self) -> Floats:
        return np.concatenate([np.empty((0, *self.shape[1:])), *self._blocks()])

    def thinned(self, most: int) -> tuple[list[Floats], Floats]:
        """Return the axes and the values, with at most `most` points along each axis."""
        if max(self.shape) <= most:
            return self.axes, self.read()
        kept = [peak_indices(lines, len(lines[0]), most) for lines in self._outlines()]
        fewer_frames = Slab(self.solution, self.frames[kept[0]], self.stride)
        values = np.concatenate(
            [block[np.ix_(np.arange(len(block)), *kept[1:])] for block in fewer_frames._blocks()]
        )
        return [axis[indices] for axis, indices in zip(self.axes, kept, strict=True)], values

    def with_fewer_frames(self, most: int) -> tuple[list[Floats], Floats]:
        """Return the axes and the values of at most `most` whole frames."""
        slab = self
        if len(self.frames) > most:
            kept = peak_indices(self._outlines()[0], len(self.frames), most)
            slab = Slab(self.solution, self.frames[kept], self.stride)
        return slab.axes, slab.read()

    def _outlines(self) -> list[tuple[Floats, Floats]]:
        """Return, for each axis, the highest and the lowest value across the others."""
        outlines = [(np.full(length, -np.inf), np.full(length, np.inf)) for length in self.shape]
        start = 0
        for block in self._blocks():
            for axis, (highest, lowest) in enumerate(outlines):
                others = tuple(other for other in range(block.ndim) if other != axis)
                part = slice(start, start + len(block)) if axis == 0 else slice(None)
                highest[part] = np.maximum(highest[part], block.max(axis=others))
                lowest[part] = np.minimum(lowest[part], block.min(axis=others))
            start += len(block)
        return outlines

    def _blocks(self) -> Iterator[Floats]:
        """Yield the frames in blocks. Evenly spaced frames take one read."""
        longest = max(1, _BLOCK_VALUES // math.prod(self.shape[1:]))
        steps = np.diff(self.frames)
        breaks = np.flatnonzero((steps <= 0) | (steps != np.concatenate([steps[:1], steps[:-1]]))) + 1
        for first, end in itertools.pairwise([0, *breaks.tolist(), len(self.frames)]):
            for start in range(first, end, longest):
                run = self.frames[start : min(start + longest, end)]
                step = int(run[1] - run[0]) if len(run) > 1 else 1
                yield self.solution.frames(slice(int(run[0]), int(run[-1]) + 1, step), self.stride)
