"""What a stimulus does in one sweep: its holding level, its onset, its steps and its size."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fracable.errors import InputError
from solver import Samples
from solver.arrays import Floats, Indices
from solver.expressions import evaluate, parse_valid

_MOST_EXACT_STEPS = 1000
_MOST_NOISY_STEPS = 64
_EDGE_MS = 0.3
"""A recorded step is over within this time, or within four samples."""
_LEAST_STEP = 0.02
"""A change in a recorded stimulus is drift, not a step, if it is below this share of its range."""
_SIGNIFICANT = 8.0
"""How many standard errors a change must reach to count. It is high, as a rig's noise is not white."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Stimulus:
    """A stimulus as its change from the holding level, on the file's clock."""

    change: Samples | str
    holding: float
    values: Floats
    """The change at the times of the response."""
    onset: float
    """The last time at which the stimulus is certainly still at its holding level."""
    end: float
    """The time of its last change."""
    edges: Floats | None = None
    """The times of its steps, if it is made of steps."""

    @cached_property
    def size(self) -> float:
        """Its largest change, with the sign."""
        return float(self.values[np.abs(self.values).argmax()])

    @property
    def stays_on(self) -> bool:
        return bool(abs(self.values[-1]) > 0.1 * abs(self.size))

    def repeats(self, other: "Stimulus") -> bool:
        """Tell whether two stimuli are the same, but for the noise with which they were measured."""
        slack = 0 if self.edges is None else _LEAST_STEP * abs(self.size)
        if self.values.shape != other.values.shape or abs(self.size - other.size) > slack:
            return False
        return bool(np.abs(self.values - other.values).max() <= slack)

    def delayed(self, delay: float) -> Samples | str:
        """Return `change` on a clock that runs `delay` ahead."""
        change = self.change
        if not delay:
            return change
        if isinstance(change, str):
            return re.sub(r"\bt\b", f"(t - {delay!r})", change)
        return Samples(times=change.times + delay, values=change.values, interpolation=change.interpolation)


def from_expression(text: str, sweep: int, times: Floats) -> Stimulus:
    """Look at an expression at the times of the response. What it gives at the first is the holding level."""
    text = re.sub(r"\bsweep\b", str(sweep), text)
    values = np.broadcast_to(evaluate(parse_valid(text), {"t": times}), times.shape)
    if not np.isfinite(values).all():
        raise InputError(f"it is not finite at t = {times[np.isfinite(values).argmin()]:g}", ("stimulus",))
    holding, changes = float(values[0]), _changes(values)
    onset, end = (times[changes[0] - 1], times[changes[-1]]) if changes.size else (times[-1], times[-1])
    return Stimulus(
        change=f"({text}) - ({holding!r})" if holding else text,
        holding=holding,
        values=values - holding,
        onset=float(onset),
        end=float(end),
        edges=times[changes] if _are_few(changes, values) else None,
    )


def from_samples(samples: Samples, times: Floats) -> Stimulus:
    """Take a command or a recorded stimulus. Steps are freed of their noise, which the cell never got."""
    own, values = samples.times, samples.values
    is_sparse = len(own) < len(times) / 2  # a list of levels, not a trace
    if is_sparse and own[0] > times[0]:
        own, values = np.r_[times[0], own[0], own], np.r_[0, 0, values]
    changes = _changes(values)
    if is_sparse:
        is_exact = samples.interpolation == "previous" or (own[changes] == own[changes - 1]).all()
        starts = np.r_[0, changes]
        steps = (starts, values[starts]) if is_exact else None
    else:
        steps = steps_of(own, values)

    if steps is None:
        noise = 0.0 if is_sparse or values[1] == values[0] == values[2] else noise_of(values)
        first = values[0] if not noise else np.median(values[: max(3, len(values) // 100)])
        is_active = np.abs(values - first) > 6 * noise
        quiet = max(1, int(is_active.argmax())) if is_active.any() else len(values)
        holding = float(values[:quiet].mean() if noise else first)
        change = np.r_[np.zeros(quiet), values[quiet:] - holding]
        return Stimulus(
            change=Samples(times=own, values=change, interpolation=samples.interpolation),
            holding=holding,
            values=np.interp(times, own, change),
            onset=float(own[quiet - 1]),
            end=float(own[len(own) - 1 - is_active[::-1].argmax()]),
        )

    starts, levels = steps
    at, change, last = own[starts], levels - levels[0], max(own[-1], times[-1])
    before = times[times < at[1]] if len(at) > 1 else times
    return Stimulus(
        change=Samples(times=np.r_[at, last], values=np.r_[change, change[-1]], interpolation="previous"),
        holding=float(levels[0]),
        values=change[(np.searchsorted(at, times, "right") - 1).clip(min=0)],
        onset=float(before[-1] if before.size else at[1]),
        end=float(at[-1]),
        edges=at[1:],
    )


def steps_of(times: Floats, values: Floats) -> tuple[Indices, Floats] | None:
    """Return the first sample and the height of each level, or None if the signal is not made of steps.

    A noisy signal is cut in two where that removes the most variance, and so on (binary segmentation). It is
    made of steps if each cut is a sharp edge, and only noise is left between the edges.
    """
    changes = _changes(values)
    if _are_few(changes, values) and not (np.diff(changes) == 1).sum() > 2:
        starts = np.r_[0, changes]
        return starts, values[starts]
    width = max(4, int(np.ceil(_EDGE_MS * (len(times) - 1) / (np.ptp(times) or 1))))
    noise, cuts = noise_of(values, width), [0, len(values)]
    pending = [(0, len(values))]
    while pending:
        start, stop = pending.pop()
        inner = slice(start + width * bool(start), stop - width * (stop < len(values)))
        if cut := _best_cut(values[inner], width, noise, _LEAST_STEP * float(np.ptp(values))):
            cuts.append(inner.start + cut)
            pending += [(start, cuts[-1]), (cuts[-1], stop)]
        if len(cuts) > _MOST_NOISY_STEPS:
            return None
    bounds = np.sort(cuts)
    middles = [
        values[a + width : b - width] if b - a > 2 * width else values[a:b] for a, b in pairwise(bounds)
    ]
    levels = np.array([middle.mean() for middle in middles])
    for cut, step in zip(bounds[1:-1], np.diff(levels), strict=True):
        jump = values[cut : cut + 2 * width].mean() - values[max(0, cut - 2 * width) : cut].mean()
        if abs(jump - step) > 0.3 * abs(step) + 3 * noise / np.sqrt(width):
            return None
    # A brief level is a pulse if it returns to where it came from. Otherwise it is part of a transient.
    is_brief, gains = np.diff(bounds)[1:-1] <= 4 * width, np.abs(levels[2:] - levels[:-2])
    if (gains[is_brief] > 0.005 * np.ptp(levels) + noise).any():
        return None
    scatter = max(np.abs(middle - level).max() for middle, level in zip(middles, levels, strict=True))
    return (bounds[:-1], levels) if scatter <= 7 * noise + 0.05 * np.ptp(levels) else None


def noise_of(values: Floats, lag: int = 4) -> float:
    """Estimate the noise's standard deviation from differences, so that steps and drift hardly count."""
    differences = np.abs(values[lag:] - values[:-lag])
    # The upper quartile, as the median is 0 where the digitizer is coarse.
    return float(np.quantile(differences, 0.75) / 1.627) if differences.size else 0.0


def _best_cut(values: Floats, width: int, noise: float, least: float) -> int | None:
    count = len(values)
    if count < 2 * width:
        return None
    left = np.arange(width, count - width + 1)
    weight = left * (count - left) / count
    steps = np.abs(np.cumsum(values - values.mean())[left - 1]) / weight
    best = int((steps**2 * weight).argmax())
    # A short pulse hardly moves the mean of a long stretch, so the step is measured close by as well.
    cut = int(left[best])
    close = abs(values[cut : cut + width].mean() - values[cut - width : cut].mean())
    is_clear = steps[best] * np.sqrt(weight[best] / width) > _SIGNIFICANT * noise and steps[best] > least
    return cut if is_clear or close > max(least, _SIGNIFICANT * noise) else None


def _changes(values: Floats) -> Indices:
    return np.flatnonzero(values[1:] != values[:-1]) + 1


def _are_few(changes: Indices, values: Floats) -> bool:
    return len(changes) <= min(_MOST_EXACT_STEPS, max(2, len(values) // 10))
