"""Spikes: the times at which a trace rises through a threshold, and how far two runs agree on them."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from solver.arrays import Floats, Indices

_LAGS = np.linspace(1, 0, 17)
_HARMLESS_MS = 1e-3
_REARM_MV = 1e-3
"""A trace must fall this far below the threshold between spikes, so that rounding alone makes none."""


@dataclass(frozen=True)
class SpikeTrain:
    """The spikes of one trace."""

    times: Floats
    steepest: float
    """The trace's largest slope, in mV/ms. It turns an error in time into one in voltage."""


@dataclass(frozen=True)
class Activity:
    """What a run with channels or synapses records, beside u."""

    trains: dict[str, SpikeTrain]
    """By the name of the probe."""
    currents: dict[str, Floats]
    """The current of each synapse that has a name, in nA, at every level."""

    @property
    def spikes(self) -> dict[str, Floats]:
        return {name: train.times for name, train in self.trains.items()}


class Agreement:
    """How two runs of one problem differ in their spikes and their synaptic currents."""

    def __init__(self, first: Activity, second: Activity) -> None:
        pairs = {name: (train.times, second.trains[name].times) for name, train in first.trains.items()}
        self.miscounted = {name: (len(a), len(b)) for name, (a, b) in pairs.items() if len(a) != len(b)}
        """The two counts of spikes, for each probe at which they differ."""
        self.shifts = {
            name: float(abs(a - b).max(initial=0)) for name, (a, b) in pairs.items() if len(a) == len(b)
        }
        """The largest difference in a spike's time, for each of the other probes."""
        self.current_gaps = {
            name: float(abs(values - second.currents[name]).max()) for name, values in first.currents.items()
        }
        self.excused = 2 * max(
            (min(shift, _HARMLESS_MS) * first.trains[name].steepest for name, shift in self.shifts.items()),
            default=0.0,
        )
        """A gap in voltage that comes of nothing worse than a spike that is a microsecond early or late."""

    def warnings(self, remedy: str) -> list[str]:
        return [
            f"the count of spikes at probe {name!r} is not certain: this run has {own}, and a more accurate "
            f"one {other}. The cell is near its threshold, or a spike is near the end of the run. Change the "
            f"input a little, or {remedy}"
            for name, (own, other) in list(self.miscounted.items())[:3]
        ]


class SpikeDetector:
    """Finds the spikes of some traces, which arrive a stretch of time after another."""

    def __init__(self, threshold: float, traces: int) -> None:
        self._threshold = threshold
        self._times: list[list[float]] = [[] for _ in range(traces)]
        self._is_armed, self._steepest = np.zeros(traces, bool), np.zeros(traces)

    def add(self, edges: Floats, coefficients: Floats) -> None:
        """Take some steps' polynomials as `Piecewise` has them: powers [step, power, trace] of the lag."""
        widths = np.diff(edges)
        values = np.vander(_LAGS, coefficients.shape[1], increasing=True) @ coefficients
        rises = abs(np.diff(values, axis=1)).max(axis=1) / (widths[:, None] * _LAGS[-2])
        self._steepest = np.maximum(self._steepest, rises.max(axis=0))
        for trace, flat in enumerate(values.reshape(-1, values.shape[2]).T):
            steps, samples = np.divmod(self._first_above(trace, flat), len(_LAGS))
            if len(steps):
                lags = self._roots(coefficients[steps, :, trace].T, samples)
                self._times[trace] += (edges[steps + 1] - widths[steps] * lags).tolist()

    def add_samples(self, times: Floats, values: Floats) -> None:
        """Take whole traces [trace, time], sampled so closely that straight lines join them."""
        for trace, row in enumerate(values):
            slopes, after = np.diff(row) / np.diff(times), self._first_above(trace, row)
            self._steepest[trace] = abs(slopes).max()
            self._times[trace] += (times[after] - (row[after] - self._threshold) / slopes[after - 1]).tolist()

    def trains(self) -> list[SpikeTrain]:
        return [
            SpikeTrain(np.array(times), slope)
            for times, slope in zip(self._times, self._steepest, strict=True)
        ]

    def _first_above(self, trace: int, values: Floats) -> Indices:
        """Find the first of each run of values that has risen through the threshold."""
        clear = np.flatnonzero((values >= self._threshold) | (values < self._threshold - _REARM_MV))
        is_below = np.append(self._is_armed[trace], values[clear] < self._threshold)
        self._is_armed[trace] = is_below[-1]
        return np.asarray(clear[is_below[:-1] & ~is_below[1:]])

    def _roots(self, coefficients: Floats, samples: Indices) -> Floats:
        """Bisect each polynomial [power, spike] between the sample that is above and the one before it."""
        below, above = _LAGS[np.maximum(samples - 1, 0)], _LAGS[samples]
        for _ in range(40):
            middle = (below + above) / 2
            is_below = polynomial.polyval(middle, coefficients, tensor=False) < self._threshold
            below, above = np.where(is_below, middle, below), np.where(is_below, above, middle)
        return np.asarray(above)
