"""Choosing few points of many so that the peaks survive. The chosen points are real samples."""

from collections.abc import Iterable

import numpy as np

from solver.arrays import Floats, Indices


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
