"""Sampled waveforms. They are piecewise linear or constant already, so nothing is approximated."""

import numpy as np

from solver.arrays import ROUNDING, Floats
from solver.inputs.piecewise import Piecewise
from solver.problem import Samples


def sampled(samples: Samples, t_end: float, offset: float = 0.0) -> Piecewise:
    """Turn the waveform, less `offset`, into polynomials on panels."""
    times, values = samples.times, samples.values
    first, last = np.searchsorted(times, 0.0, side="right"), np.searchsorted(times, t_end)
    edges = np.concatenate([[0.0], times[first:last], [t_end]])
    # Panel i follows sample first + i - 1. Padding gives 0 before the first sample, and holds the last.
    before = np.concatenate([[0.0], values])[first : last + 1]
    if samples.interpolation == "previous":
        coefficients = (before - offset)[:, None]
    else:
        after = np.concatenate([[0.0], values[1:], values[-1:]])[first : last + 1]
        known = np.concatenate([[min(times[0], 0) - t_end], times, [max(times[-1], 0) + t_end]])[
            first : last + 2
        ]
        spans = np.maximum(np.diff(known), np.finfo(float).tiny)
        at_end = after + (before - after) * ((known[1:] - edges[1:]) / spans)
        coefficients = np.stack([at_end - offset, (before - after) * (np.diff(edges) / spans)], axis=1)
    kept = edges[1:] > edges[:-1]  # a repeated time is a jump
    if not kept.all():
        edges, coefficients = edges[np.append(True, kept)], coefficients[kept]
    return Piecewise(edges, coefficients[:, :, None], np.zeros(1))


def values_at(samples: Samples, times: Floats) -> Floats:
    """Evaluate the waveform. At a jump it gives the value after it."""
    if samples.interpolation == "linear":
        return np.interp(times, samples.times, samples.values, left=0.0)
    return np.append(0.0, samples.values)[np.searchsorted(samples.times, times, side="right")]


def coverage_warning(name: str, samples: Samples, t_end: float) -> str | None:
    first, last = samples.times[0], samples.times[-1]
    gaps = []
    if first > ROUNDING * t_end:
        gaps.append(f"it is taken as 0 before t = {first:.6g}")
    # A sweep of 1,000 ms at 20 kHz has its last sample at 999.95 ms, which stands for the rest.
    last_step = min(last - samples.times[-2], 0.01 * t_end) if len(samples.times) > 1 else 0.0
    if last + last_step < t_end * (1 - ROUNDING):
        gaps.append(f"its last value, {samples.values[-1]:.6g}, is held after t = {last:.6g}")
    return (
        f"{name}: the samples do not cover the run, 0 to {t_end:.6g}; {' and '.join(gaps)}" if gaps else None
    )
