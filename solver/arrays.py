"""Array types and index helpers used throughout the solver."""

import zlib
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Numbers = NDArray[Any]
"""An array that may be real or complex."""

EPSILON = float(np.finfo(float).eps)

AT_ONCE = 3
"""The count of complex points s that a step in time works on together."""

ROUNDING = 1e-12
"""Two times or places closer than this, relatively, are meant to be the same."""

# Once a block this large has been freed, glibc keeps smaller ones for reuse. Until then it hands each
# temporary array back to the system, and a small solve spends a quarter of its time on page faults.
np.empty(2**24, np.uint8)

_SHORTEST_SHARED = 16
_shared: WeakValueDictionary[tuple[tuple[int, ...], int], Floats] = WeakValueDictionary()


def frozen(values: Floats) -> Floats:
    """Make a new, contiguous array read-only, or return an equal one that was frozen before and is in use.

    So a recording that is played at hundreds of electrodes is one object, which is held and stored once.
    """
    values.flags.writeable = False
    if values.size < _SHORTEST_SHARED:
        return values
    earlier = _shared.setdefault((values.shape, zlib.crc32(values.data)), values)
    return earlier if earlier is values or np.array_equal(earlier, values) else values


def chunks(count: int, size: int) -> list[slice]:
    """Slices that cover range(count), each at most `size` long but never empty."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def ranges(counts: Indices) -> tuple[Indices, Indices]:
    """Every pair (i, j) with j < counts[i], as two arrays."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def real_pairs(values: Complexes) -> Floats:
    """Real and imaginary parts side by side. Re(a @ b.T) is real_pairs(a) @ real_pairs(b.conj()).T."""
    return np.ascontiguousarray(values).view(np.float64)


def are_even(points: Floats) -> bool:
    """Tell whether increasing, positive points are evenly spaced, but for rounding."""
    spacing = (points[-1] - points[0]) / (len(points) - 1)
    return bool(abs(points - points[0] - spacing * np.arange(len(points))).max() <= 8 * EPSILON * points[-1])
