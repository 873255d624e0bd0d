"""Reading a response at very many times, from its values at a few.

Between two edges of the inputs a response is analytic, with its nearest singularity at the earlier edge. So
on spans that double in length from each edge, a polynomial of modest degree gives it to rounding.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from solver.arrays import ROUNDING, Floats, Indices, chunks
from solver.inputs.piecewise import Piecewise

_POINTS = chebyshev.chebpts1(18)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_LEAST_SAVING = 4
_TIMES_AT_ONCE = 2**13
_MOST_KEPT = 2**20
"""Values of the polynomials."""


class Interpolation:
    """Turns values at `nodes` into values at `times`. In a span with few times, those are the nodes."""

    def __init__(self, times: Floats, firsts: Indices, room: int) -> None:
        self._times, self._kept = times, dict[int, Floats]()
        self._keeps = len(times) * len(_POINTS) <= min(room, _MOST_KEPT)
        self._spans = [slice(*ends) for ends in zip(firsts, [*firsts[1:], len(times)], strict=True)]
        self._nodes = [self._nodes_in(times[span]) for span in self._spans]
        self.nodes = np.concatenate(self._nodes)

    @classmethod
    def if_cheaper(cls, signals: Sequence[Piecewise], times: Floats, room: int) -> "Interpolation | None":
        if sum(len(signal.edges) for signal in signals) * _LEAST_SAVING > len(times):
            return None
        edges = np.unique(np.concatenate([signal.edges[:-1] for signal in signals]))
        latest = np.searchsorted(edges, times * (1 - 2 * ROUNDING)) - 1
        # A time that is a rounding error from an edge stands alone, so that the edge may be moved onto it.
        is_on_edge = np.searchsorted(edges, times * (1 + 2 * ROUNDING)) - 1 > latest
        octaves = np.where(is_on_edge, np.inf, np.frexp(times - edges[latest])[1])
        firsts = np.flatnonzero(np.append(True, (latest[1:] != latest[:-1]) | (octaves[1:] != octaves[:-1])))
        nodes = np.minimum(np.diff(firsts, append=len(times)), len(_POINTS)).sum()
        return cls(times, firsts, room) if nodes * _LEAST_SAVING <= len(times) else None

    def __call__(self, at_nodes: Floats) -> Floats:
        """Turn values [row, node] into values [row, time]."""
        found, first = np.empty((len(at_nodes), len(self._times))), 0
        for span, nodes in zip(self._spans, self._nodes, strict=True):
            values, target = at_nodes[:, first : first + len(nodes)], found[:, span]
            first += len(nodes)
            if len(nodes) == target.shape[1]:
                target[...] = values
                continue
            series = values @ _TO_SERIES.T
            for chunk in chunks(target.shape[1], _TIMES_AT_ONCE):
                target[:, chunk] = series @ self._polynomials(span, chunk)
        return found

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
