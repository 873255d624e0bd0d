"""An input's history: y(t) = the integral of exp(s (t - r)) input(r) dr from 0 to t, for each s."""

import numpy as np

from solver.arrays import EPSILON, Complexes, Floats, Indices, chunks, ranges
from solver.contour.exponentials import accumulate, decays, moments
from solver.inputs.piecewise import Piecewise

_CACHE_VALUES = 2**17
_SHORTEST_EVEN_RUN = 24


class History:
    """Carries the history of one signal from each time that is asked for to the next, later one."""

    def __init__(self, signal: Piecewise, s: Complexes) -> None:
        self._signal, self._s = signal, s
        self._time = 0.0
        self._is_impulse = not signal.coefficients.any()
        self._state = np.multiply.outer(signal.impulse, np.ones_like(s))

    def advance(self, times: Floats) -> Complexes:
        """Give the history at each of these times, as [time, term, s]."""
        if self._is_impulse:
            return decays(times, self._s)[:, None, :] * self._state
        starts = np.append(self._time, times[:-1])
        kicks = integrate(self._signal, self._s, starts, times)
        durations, which = np.unique(times - starts, return_inverse=True)
        states = accumulate(self._state, decays(durations, self._s)[which], kicks)
        self._time, self._state = times[-1], states[-1]
        return states


def integrate(signal: Piecewise, s: Complexes, starts: Floats, ends: Floats) -> Complexes:
    """Give what each interval alone adds to the history at its end, as [interval, term, s]."""
    total = np.zeros((len(starts), signal.terms, len(s)), complex)
    last = signal.panels_before(ends)
    first = np.minimum(np.searchsorted(signal.edges, starts, side="right") - 1, last)
    counts, skipped = last - first + 1, np.zeros_like(first)
    for interval in np.flatnonzero(counts >= _SHORTEST_EVEN_RUN + 2):
        whole = slice(first[interval] + 1, last[interval])
        run = _even_run(signal, s, whole, ends[interval])
        if run is not None:
            total[interval], skipped[interval] = run, counts[interval] - 2

    owners, steps = ranges(counts - skipped)
    panels = first[owners] + steps * (1 + skipped[owners])
    for chunk in chunks(len(panels), _CACHE_VALUES // (len(s) * max(signal.terms, signal.powers))):
        owner = owners[chunk]
        kicks = _pieces(signal, s, panels[chunk], starts[owner], ends[owner])
        if len(owner) > owner[-1] - owner[0] + 1:
            kicks = np.add.reduceat(kicks, np.flatnonzero(np.diff(owner, prepend=-1)))
        total[owner[0] : owner[-1] + 1] += kicks
    return total


def _pieces(signal: Piecewise, s: Complexes, panels: Indices, starts: Floats, ends: Floats) -> Complexes:
    """Integrate the part of each panel that lies in its interval, as seen from that interval's end."""
    closes = np.minimum(signal.edges[panels + 1], ends)
    widths = closes - np.maximum(signal.edges[panels], starts)
    distinct, which = np.unique(widths, return_inverse=True)
    table = np.ascontiguousarray(moments(distinct, s, signal.powers))[which]
    kicks: Complexes = (signal.expansions(closes, widths, panels).swapaxes(1, 2) @ table.view(float)).view(
        complex
    )
    earlier = closes < ends
    kicks[earlier] *= decays((ends - closes)[earlier], s)[:, None, :]
    return kicks


def _even_run(signal: Piecewise, s: Complexes, panels: slice, end: float) -> Complexes | None:
    """Integrate whole panels of one width in two matrix products, or give None if the widths differ."""
    edges = signal.edges[panels.start : panels.stop + 1]
    count = len(edges) - 1
    width = (edges[-1] - edges[0]) / count
    if abs(edges - edges[0] - width * np.arange(count + 1)).max() > 8 * EPSILON * edges[-1]:
        return None
    size = int(count**0.5)
    blocks = -(-count // size)
    newest_first = np.zeros((signal.terms, blocks * size, signal.powers))
    newest_first[:, :count] = signal.coefficients[panels][::-1].transpose(2, 0, 1)
    table = decays(width * np.arange(size), s)[:, None, :] * moments(np.array([width]), s, signal.powers)
    sums = newest_first.reshape(signal.terms, blocks, -1) @ table.reshape(-1, len(s)).view(float)
    ages = end - edges[-1] + width * size * np.arange(blocks)
    return np.asarray((sums.view(complex) * decays(ages, s)).sum(axis=1))
