"""The time side of a fit: from the responses at the points s to the model at the data's own times."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from solver.arrays import ROUNDING, Complexes, Floats, chunks, real_pairs
from solver.fitting.interpolation import Interpolation
from solver.inputs.piecewise import Piecewise
from solver.levels import Levels
from solver.progress import Progress
from solver.schemes.contour.convolution import Convolution

Gains = list[tuple[Complexes, Floats]]
"""For each signal, the responses [term, row, s], and what follows its value at once, [term, row]."""

_LEVELS_PER_SAMPLE = 8
_FEW_LEVELS = 10_000
_VALUES_AT_ONCE = 2**22


class Readout:
    """Convolves some signals with any responses, and reads the result at `times`, which rise and are above 0.

    It takes the cheapest of three ways. Where the signals have few edges, the result is smooth between
    them and is interpolated. Times on an even grid go through the filter that a solve uses. Any others
    get a weight for each s, which is kept if there is `room` for that many values.
    """

    def __init__(self, signals: Sequence[Piecewise], times: Floats, room: int) -> None:
        self.signals, self._room = signals, room
        signals = list(map(_with_fewer_edges, signals))
        self._interpolation = Interpolation.if_cheaper(signals, times, room)
        self._times = self._interpolation.nodes if self._interpolation else times
        self._levels = None if self._interpolation else _even_levels(times)
        levels = self._levels or Levels(float(times[-1]), 1)
        self._convolution = Convolution(signals, levels, times[-1:] if self._levels else self._times)
        self.s = self._convolution.s

    def serves(self, signals: Sequence[Piecewise]) -> bool:
        return len(signals) == len(self.signals) and all(map(_are_equal, signals, self.signals))

    def read(self, gains: Gains, tick: Callable[[], None]) -> Floats:
        """Give u - rest at [row, time]. `tick` is called now and then, and may raise."""
        if self._levels:
            return self._filtered(gains, self._levels, tick)
        rows = gains[0][1].shape[1]
        responses = np.hstack(
            [
                part.reshape(rows, -1)
                for at_s, instant in gains
                for part in (real_pairs(at_s.swapaxes(0, 1).conj()), instant.T)
            ]
        )
        found = np.empty((rows, len(self._times)))
        for block, weights in self._kept_weights or self._weights():
            found[:, block] = responses @ weights.T
            tick()
        return self._interpolation(found) if self._interpolation else found

    def _filtered(self, gains: Gains, levels: Levels, tick: Callable[[], None]) -> Floats:
        numbers = levels.numbers(self._times).astype(np.intp)
        found = np.empty((gains[0][1].shape[1], len(numbers)))
        for rows in chunks(len(found), _VALUES_AT_ONCE // levels.count):
            some = ((at_s[:, rows], instant[:, rows]) for at_s, instant in gains)
            found[rows] = self._convolution.traces(some, len(found[rows]), Progress(lambda _: tick()))[
                :, numbers
            ]
        return found

    @cached_property
    def _kept_weights(self) -> list[tuple[slice, Floats]] | None:
        size = len(self._times) * (2 * len(self.s) + 1) * sum(signal.terms for signal in self.signals)
        return list(self._weights()) if size <= self._room else None

    def _weights(self) -> Iterator[tuple[slice, Floats]]:
        for block, weights in self._convolution.weights(self._times, self._convolution.histories()):
            parts = [
                part.reshape(len(part), -1)
                for at_s, values in zip(*weights, strict=True)
                for part in (real_pairs(at_s), values)
            ]
            yield block, np.hstack(parts)


def _with_fewer_edges(signal: Piecewise) -> Piecewise:
    """Join neighbouring panels that hold the same constant, as most of a sampled command's do."""
    rows = signal.coefficients
    is_flat = np.asarray(~rows[:, 1:].any(axis=(1, 2)))
    kept = np.append(True, ~(is_flat[1:] & is_flat[:-1] & (rows[1:, 0] == rows[:-1, 0]).all(axis=1)))
    return (
        signal if kept.all() else Piecewise(signal.edges[np.append(kept, True)], rows[kept], signal.impulse)
    )


def _even_levels(times: Floats) -> Levels | None:
    """Find even steps from 0 that hold all the times, and are not many more."""
    count = round(times[-1] / np.median(np.diff(times, prepend=0)))
    if count > _LEVELS_PER_SAMPLE * len(times) + _FEW_LEVELS:
        return None
    levels = Levels(float(times[-1]), count)
    return levels if (abs(levels.nearest(times) - times) <= ROUNDING * times).all() else None


def _are_equal(first: Piecewise, second: Piecewise) -> bool:
    return first is second or all(
        np.array_equal(getattr(first, name), getattr(second, name))
        for name in ("edges", "coefficients", "impulse")
    )
