"""One trace's residuals and derivatives, averaged into about a hundred bins for the study of its noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Floats, Indices

_BINS = 150
_DENSEST = 8.0
"""Where the constants act most, bins are up to this many times as narrow as elsewhere."""
_GAP = 10
"""A pause of this many usual steps ends a bin."""
_MOST_GAPS = 20


@dataclass(frozen=True, kw_only=True)
class BinnedTrace:
    """What is kept of a trace. A direction is a change of the model, such as its derivative by a constant."""

    starts: Floats
    ends: Floats
    counts: Floats
    residuals: Floats
    """Each bin's mean of data less model."""
    directions: Floats
    """Each bin's mean of each direction, as [bin, direction]."""
    pulls: Floats
    """What a unit of noise throughout a bin adds to the weighted sum of noise times direction."""
    scatter: Floats
    """The products [bin, direction, direction] of the samples' pulls, about each bin's mean."""
    misfits: Floats
    """The means [bin, shape] of some shapes that a wrong model would leave in the residuals."""
    has_baseline: bool
    weight: float
    fast_variance: float
    """Half the mean square of the step from one residual to the next."""


def bin_trace(
    times: Floats,
    residuals: Floats,
    directions: Floats,
    misfits: Floats,
    *,
    in_window: NDArray[np.bool_],
    in_baseline: NDArray[np.bool_],
    weight: float,
) -> BinnedTrace:
    """Average `residuals[sample]`, `directions[direction, sample]` and `misfits[shape, sample]`."""
    pulls = directions * (weight * in_window)
    firsts = _first_samples(times, pulls)
    if in_baseline.any():
        # The baseline's mean is subtracted from every sample, and its noise with it.
        pulls -= np.outer(pulls.sum(axis=1), in_baseline / in_baseline.sum())
    counts = np.diff(firsts, append=len(times))

    def means(rows: Floats) -> Floats:
        return np.asarray(np.add.reduceat(rows, firsts, axis=-1) / counts)

    mean_pulls = means(pulls)
    pulls -= np.repeat(mean_pulls, counts, axis=1)
    return BinnedTrace(
        starts=times[firsts],
        ends=times[firsts + counts - 1],
        counts=counts.astype(float),
        residuals=means(residuals),
        directions=means(directions).T,
        pulls=(mean_pulls * counts).T,
        scatter=np.array([part @ part.T for part in np.split(pulls, firsts[1:], axis=1)]),
        misfits=means(misfits).T,
        has_baseline=bool(in_baseline.any()),
        weight=weight,
        fast_variance=float(np.square(np.diff(residuals)).sum() / (2 * len(times))),
    )


def _first_samples(times: Floats, pulls: Floats) -> Indices:
    """Cut the samples into bins, and give the first sample of each."""
    if len(times) <= _BINS:
        return np.arange(len(times))
    squares = np.square(pulls)
    leverage = (squares / (squares.mean(axis=1, keepdims=True) + np.finfo(float).tiny)).mean(axis=0)
    reached = np.cumsum(np.minimum(1 + np.sqrt(leverage), _DENSEST))
    cuts = np.searchsorted(reached, reached[-1] * np.arange(_BINS) / _BINS)
    steps = np.diff(times)
    pauses = np.flatnonzero(steps > _GAP * np.median(steps))
    return np.union1d(cuts, 1 + pauses[np.argsort(steps[pauses], kind="stable")[-_MOST_GAPS:]])
