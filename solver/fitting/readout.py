"""The time side of a fit: from the cell's transfer functions at `contour`'s nodes s to the data's own times.

The inverse Laplace transform is linear, so the model at time t is Re sum_k w_k(t) G(s_k). The gains G change
with every trial of the free numbers. The weights w depend only on the stimuli, and are worked out once.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from solver.arrays import ROUNDING, Complexes, Floats, Indices, chunks, real_pairs
from solver.inputs.piecewise import Piecewise
from solver.problem.levels import Levels
from solver.progress import Progress
from solver.schemes.contour.convolution import Convolution

_POINTS = chebyshev.chebpts1(18)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_LEAST_SAVING = 4
_TIMES_AT_ONCE = 2**13
_MOST_KEPT = 2**20
"""The most values of Chebyshev polynomials that one interpolation keeps."""

Gains = list[tuple[Complexes, Floats]]
"""For each signal, the transfer functions [term, row, s], and their instantaneous parts [term, row]."""

_LEVELS_PER_SAMPLE = 8
_FEW_LEVELS = 10_000
_VALUES_AT_ONCE = 2**22


class Interpolation:
    """Gives a response at very many `times` from its values at a few `nodes`.

    Between two edges of the inputs a response is analytic, with its nearest singularity at the earlier edge.
    So on spans that double in length from each edge, a polynomial through 18 Chebyshev points gives it to
    rounding. `firsts` holds the index of each span's first time. A span with few times has those as nodes.
    """

    def __init__(self, times: Floats, firsts: Indices, cache_size: int) -> None:
        self._times, self._kept = times, dict[int, Floats]()
        self._keeps = len(times) * len(_POINTS) <= min(cache_size, _MOST_KEPT)
        self._spans = [slice(*ends) for ends in zip(firsts, [*firsts[1:], len(times)], strict=True)]
        self._nodes = [self._nodes_in(times[span]) for span in self._spans]
        self.nodes = np.concatenate(self._nodes)

    @classmethod
    def if_cheaper(
        cls, signals: Sequence[Piecewise], times: Floats, cache_size: int
    ) -> "Interpolation | None":
        """Cut the times into spans, or give None if that would leave over a quarter as many nodes."""
        if sum(len(signal.edges) for signal in signals) * _LEAST_SAVING > len(times):
            return None
        edges = np.unique(np.concatenate([signal.edges[:-1] for signal in signals]))
        latest = np.searchsorted(edges, times * (1 - 2 * ROUNDING)) - 1
        # A time that is a rounding error from an edge stands alone, so that the edge may be moved onto it.
        is_on_edge = np.searchsorted(edges, times * (1 + 2 * ROUNDING)) - 1 > latest
        octaves = np.where(is_on_edge, np.inf, np.frexp(times - edges[latest])[1])
        firsts = np.flatnonzero(np.append(True, (latest[1:] != latest[:-1]) | (octaves[1:] != octaves[:-1])))
        nodes = np.minimum(np.diff(firsts, append=len(times)), len(_POINTS)).sum()
        return cls(times, firsts, cache_size) if nodes * _LEAST_SAVING <= len(times) else None

    def fill(self, found: Floats, at_nodes: Floats) -> None:
        """Turn values [row, node] into `found[row, time]`."""
        first = 0
        for span, nodes in zip(self._spans, self._nodes, strict=True):
            values, target = at_nodes[:, first : first + len(nodes)], found[:, span]
            first += len(nodes)
            if len(nodes) == target.shape[1]:
                target[...] = values
                continue
            series = values @ _TO_SERIES.T
            for chunk in chunks(target.shape[1], _TIMES_AT_ONCE):
                target[:, chunk] = series @ self._polynomials(span, chunk)

    def averaging(self, bins: Any) -> Floats:
        """Turn a sparse matrix [bin, time] that acts on the times into one [bin, node] for the nodes."""
        columns = []
        for span, nodes in zip(self._spans, self._nodes, strict=True):
            own = bins[:, span]
            if len(nodes) == own.shape[1]:
                columns.append(own.toarray())
            else:
                parts = chunks(own.shape[1], _TIMES_AT_ONCE)
                columns.append(
                    sum(own[:, part] @ self._polynomials(span, part).T for part in parts) @ _TO_SERIES
                )
        return np.hstack(columns)

    def _polynomials(self, span: slice, chunk: slice) -> Floats:
        key = span.start + chunk.start
        if key in self._kept:
            return self._kept[key]
        times = self._times[span]
        places = 2 * (times[chunk] - times[0]) / (times[-1] - times[0]) - 1
        table = np.asarray(chebyshev.chebvander(places, len(_POINTS) - 1).T, float)
        if self._keeps:
            self._kept[key] = table
        return table

    @staticmethod
    def _nodes_in(times: Floats) -> Floats:
        if len(times) <= len(_POINTS):
            return times
        return np.asarray(times[0] + (times[-1] - times[0]) * (_POINTS + 1) / 2)


class Readout:
    """Convolves some signals with any responses, and reads the result at `times`, which rise and are above 0.

    It takes the cheapest of three ways. Where the signals have few edges, the result is smooth between
    them and is interpolated. Times on an even grid go through the filter that a solve uses. Any others
    get a weight for each s, which is kept if there are at most `cache_size` of them. The responses must be
    analytic outside `sector`, as `Memory` gives it.
    """

    def __init__(
        self, signals: Sequence[Piecewise], times: Floats, cache_size: int, sector: float = 0.0
    ) -> None:
        self.signals, self._cache_size, self.sector = signals, cache_size, sector
        signals = list(map(_with_fewer_edges, signals))
        self.edges = np.unique(np.concatenate([signal.edges[:-1] for signal in signals]))
        """The times at which a signal jumps or bends."""
        self._interpolation = Interpolation.if_cheaper(signals, times, cache_size)
        self._times = self._interpolation.nodes if self._interpolation else times
        self._levels = None if self._interpolation else _even_levels(times)
        levels = self._levels or Levels(float(times[-1]), 1)
        self._convolution = Convolution(
            signals, levels, times[-1:] if self._levels else self._times, sector=sector
        )
        self.s, self.rate = self._convolution.s, self._convolution.rate

    def serves(self, signals: Sequence[Piecewise], sector: float) -> bool:
        is_same = len(signals) == len(self.signals) and all(map(_are_equal, signals, self.signals))
        return is_same and sector <= self.sector

    def fill(self, found: Floats, gains: Gains, tick: Callable[[], None]) -> None:
        """Put u - rest into `found[row, time]`. `tick` is called now and then, and may raise."""
        if self._levels:
            return self._filter(found, gains, self._levels, tick)
        if not self._interpolation:
            return self._weigh(found, gains, tick)
        self._weigh(at_nodes := np.empty((len(found), len(self._times))), gains, tick)
        return self._interpolation.fill(found, at_nodes)

    def averages(self, gains: Gains, bins: Any, tick: Callable[[], None]) -> Floats:
        """Give [row, bin], where the sparse matrix `bins[bin, time]` averages over the times."""
        count = gains[0][1].shape[1]
        if self._interpolation:
            self._weigh(at_nodes := np.empty((count, len(self._times))), gains, tick)
            return at_nodes @ self._interpolation.averaging(bins).T
        averages = np.empty((count, bins.shape[0]))
        for rows in chunks(count, _VALUES_AT_ONCE // len(self._times)):
            found = np.empty((rows.stop - rows.start, len(self._times)))
            self.fill(found, [(at_s[:, rows], instant[:, rows]) for at_s, instant in gains], tick)
            averages[rows] = found @ bins.T
        return averages

    def _weigh(self, found: Floats, gains: Gains, tick: Callable[[], None]) -> None:
        responses = np.hstack(
            [
                part.reshape(len(found), -1)
                for at_s, instant in gains
                for part in (real_pairs(at_s.swapaxes(0, 1).conj()), instant.T)
            ]
        )
        for block, weights in self._kept_weights or self._weights():
            found[:, block] = responses @ weights.T
            tick()

    def _filter(self, found: Floats, gains: Gains, levels: Levels, tick: Callable[[], None]) -> None:
        numbers = levels.numbers(self._times).astype(np.intp)
        for rows in chunks(len(found), _VALUES_AT_ONCE // levels.count):
            some = ((at_s[:, rows], instant[:, rows]) for at_s, instant in gains)
            traces = self._convolution.traces(some, len(found[rows]), Progress(lambda _: tick()))
            found[rows] = traces[:, numbers]

    @cached_property
    def _kept_weights(self) -> list[tuple[slice, Floats]] | None:
        size = len(self._times) * (2 * len(self.s) + 1) * sum(signal.terms for signal in self.signals)
        return list(self._weights()) if size <= self._cache_size else None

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
