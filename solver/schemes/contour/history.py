"""An input's history: y(t) = the integral of exp(s (t - r)) input(r) dr from 0 to t, for each s."""

import math

import numpy as np

from solver.arrays import EPSILON, Complexes, Floats, Indices, are_even, chunks, ranges
from solver.inputs.piecewise import Piecewise
from solver.schemes.contour.exponentials import accumulate, decays, moments
from solver.schemes.contour.uneven import distant_history, has_many_samples

_CACHE_VALUES = 2**17
_SHORTEST_EVEN_RUN = 24
_NEAR_PANELS = 2


class History:
    """Carries the history of one signal from each time that is asked for to the next, later one.

        y(t2) = exp(s (t2 - t1)) y(t1) + integral of exp(s (t2 - r)) g(r) dr from t1 to t2

    With `window`, many uneven samples are summed by their moments, which costs far less. The history is then
    right only once it is summed over a hyperbola that serves the lags from `window` on.
    """

    def __init__(self, signal: Piecewise, s: Complexes, window: float | None = None) -> None:
        self._signal, self._s = signal, s
        self._near_lags = math.inf
        if window and has_many_samples(signal) and not are_even(signal.edges[1:-1]):
            self._near_lags = max(window, _NEAR_PANELS * float(signal.widths.mean()))
        self._time = 0.0
        self._state = np.multiply.outer(signal.impulse, np.ones_like(s))

    def advance(self, times: Floats) -> Complexes:
        """Give the history at each of these times, as [time, term, s]."""
        starts = np.append(self._time, times[:-1])
        if (times - starts).max() > self._near_lags:
            kicks = integrate(self._signal, self._s, np.maximum(starts, times - self._near_lags), times)
            kicks[:, 0] += distant_history(self._signal, self._s, starts, times, self._near_lags)
        else:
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
    even_runs = _EvenRuns(signal, s)
    for interval in np.flatnonzero(counts >= _SHORTEST_EVEN_RUN + 2):
        whole = slice(first[interval] + 1, last[interval])
        run = even_runs.integrate(whole, ends[interval])
        if run is not None:
            total[interval], skipped[interval] = run, counts[interval] - 2

    owners, steps = ranges(counts - skipped)
    panels = first[owners] + steps * (1 + skipped[owners])
    for chunk in chunks(len(panels), _CACHE_VALUES // (len(s) * max(signal.terms, signal.powers))):
        owner = owners[chunk]
        kicks = panel_kicks(signal, s, panels[chunk], starts[owner], ends[owner])
        if len(owner) > owner[-1] - owner[0] + 1:
            kicks = np.add.reduceat(kicks, np.flatnonzero(np.diff(owner, prepend=-1)))
        total[owner[0] : owner[-1] + 1] += kicks
    return total


def panel_kicks(signal: Piecewise, s: Complexes, panels: Indices, starts: Floats, ends: Floats) -> Complexes:
    """Integrate the part of each panel that lies in its interval, as seen from that interval's end."""
    closes = np.minimum(signal.edges[panels + 1], ends)
    widths = closes - np.maximum(signal.edges[panels], starts)
    distinct, which = np.unique(widths, return_inverse=True)
    series = signal.expansions(closes, widths, panels)
    # Over a small part of a panel, the high powers are lost in rounding.
    matters = (abs(series) > EPSILON * abs(series).max(axis=1, keepdims=True)).any(axis=(0, 2))
    powers = 1 + int(np.flatnonzero(matters).max(initial=0))
    table = np.ascontiguousarray(moments(distinct, s, powers))[which]
    kicks: Complexes = (series[:, :powers].swapaxes(1, 2) @ table.view(float)).view(complex)
    earlier = closes < ends
    kicks[earlier] *= decays((ends - closes)[earlier], s)[:, None, :]
    return kicks


class _EvenRuns:
    """Integrates runs of whole panels of one width, as in a recording, in two matrix products each."""

    def __init__(self, signal: Piecewise, s: Complexes) -> None:
        self._signal, self._s = signal, s
        self._width, self._size = math.nan, 0

    def integrate(self, panels: slice, end: float) -> Complexes | None:
        """Give what these panels add to the history at `end`, or None if their widths differ."""
        signal, edges = self._signal, self._signal.edges[panels.start : panels.stop + 1]
        if not are_even(edges):
            return None
        count = len(edges) - 1
        fits = abs(edges[-1] - edges[0] - count * self._width) <= 8 * EPSILON * edges[-1]
        if not (fits and count <= self._size**2 <= 4 * count):
            self._tabulate((edges[-1] - edges[0]) / count, math.isqrt(count) + 2)
        newest_first = np.zeros((signal.terms, self._size**2, signal.powers))
        newest_first[:, :count] = signal.coefficients[panels][::-1].transpose(2, 0, 1)
        sums = (newest_first.reshape(signal.terms, self._size, -1) @ self._within_a_block).view(complex)
        return np.asarray((sums * self._of_blocks).sum(axis=1) * decays(np.array(end - edges[-1]), self._s))

    def _tabulate(self, width: float, size: int) -> None:
        """Make the tables for `size` blocks of `size` panels, which serve the following runs too."""
        self._width, self._size, lags = width, size, np.arange(size, dtype=float) * width
        table = decays(lags, self._s)[:, None, :] * moments(np.array([width]), self._s, self._signal.powers)
        self._within_a_block = table.reshape(-1, len(self._s)).view(float)
        self._of_blocks = decays(size * lags, self._s)
