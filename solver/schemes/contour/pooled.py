"""The traces of many signals at once, summed over the signals before the history is formed.

On step n, signal k is a polynomial with coefficients c[n, j, k]. A probe with the responses H[k, s] sees only

    G[n, j, s] = sum_k c[n, j, k] H[k, s],    y[n + 1, s] = exp(s h) y[n, s] + sum_j G[n, j, s] table[j, s]

so one history serves all signals. Nor is c needed on every step. As in a segment tree, the steps of a panel
are a few runs of 1, 2, 4, ... steps. The sum is taken on those runs, and then handed down from each to its
two halves. The parts of panels that cover less than a step are integrated one by one.
"""

import math
from collections.abc import Sequence

import numpy as np

from solver.arrays import Complexes, Floats, Indices, chunks, ranges, real_pairs
from solver.inputs.piecewise import Piecewise
from solver.problem.levels import Levels
from solver.progress import Progress
from solver.schemes.contour.exponentials import accumulate, decays, moments
from solver.schemes.contour.history import panel_kicks
from solver.schemes.contour.quadrature import Quadrature

_DEPTH = 6
_BLOCK = 2**_DEPTH
"""The steps in the longest run. The runs of a block count from 1, and run i has the halves 2i and 2i + 1."""
_PARTS_AT_ONCE = 128


class PooledFilter:
    """Does the work of one `TraceFilter` for each of some signals, which have few panels."""

    def __init__(self, signals: Sequence[Piecewise], quadrature: Quadrature, levels: Levels) -> None:
        from scipy.sparse import csr_array

        self._quadrature, self._levels = quadrature, levels
        joined, terms = _joined(signals)
        self._impulses, self._powers = joined.impulse, joined.powers
        panels = np.flatnonzero(joined.coefficients.any(axis=(1, 2)))
        starts, ends, times = joined.edges[panels], joined.edges[panels + 1], levels.all_times()
        firsts, lasts = times.searchsorted(starts), times.searchsorted(ends, "right") - 1

        owners, runs, lengths, stops = _runs(firsts, lasts)
        series = joined.expansions(times[stops], np.asarray(lengths * levels.step, float), panels[owners])
        rows = runs[:, None] * self._powers + np.arange(self._powers)
        shape = 2 * _BLOCK * math.ceil(levels.count / _BLOCK) * self._powers, len(self._impulses)
        columns = np.repeat(terms[panels[owners]], self._powers)
        self._on_runs = csr_array((series.ravel(), (rows.ravel(), columns)), shape)
        """From a number for each term to the polynomial on each run, as [(block, run, j), term]."""

        heads, tails = times[firsts] > starts, (times[lasts] < ends) & (lasts >= firsts)
        steps, parts = np.append(firsts[heads] - 1, lasts[tails]), np.append(panels[heads], panels[tails])
        order = steps.argsort(kind="stable")
        self._steps, parts = steps[order], parts[order]
        self._terms, closes = terms[parts], times[self._steps + 1]
        self._kicks = np.empty((len(parts), len(quadrature.wide)), complex)
        for some in chunks(len(parts), _PARTS_AT_ONCE):
            opens = times[self._steps[some]]
            self._kicks[some] = panel_kicks(joined, quadrature.wide, parts[some], opens, closes[some])[:, 0]
        reaches = joined.edges[parts + 1] >= closes
        self._windows = np.zeros((len(parts), self._powers))
        """The polynomial [part, j] over the window, for each part that reaches the end of its step."""
        self._windows[reaches] = joined.expansions(closes[reaches], quadrature.window, parts[reaches])[..., 0]

    def add_to(self, traces: Floats, gains: Complexes, instant: Floats, progress: Progress) -> None:
        """Add to `traces[probe, level]`, given the responses [term, probe, s] and [term, probe]."""
        for probe, trace in enumerate(traces):
            recent = (gains[:, probe] @ self._quadrature.recent[: self._powers].T).real
            recent[:, 0] += instant[:, probe]
            wide = gains[:, probe, : len(self._quadrature.wide)] * self._quadrature.wide_weights
            self._add(trace[1:], wide, recent, progress.part(probe / len(traces), (probe + 1) / len(traces)))

    def _add(self, trace: Floats, wide: Complexes, recent: Floats, progress: Progress) -> None:
        """Add to one trace, given the weighted responses [term, s] and those to the window [term, j]."""
        s, step, powers = self._quadrature.wide, self._levels.step, self._powers
        table, decay = moments(np.array([step]), s, powers)[0], decays(np.full(_BLOCK, step), s)
        trace += np.bincount(self._steps, (self._windows * recent[self._terms]).sum(axis=1), len(trace))
        columns = np.hstack(
            [real_pairs(wide), recent * (self._quadrature.window / step) ** np.arange(powers)]
        )
        state, halving, size = self._impulses @ wide, _halving(powers), 2 * _BLOCK * powers
        for number, block in enumerate(chunks(len(trace), _BLOCK)):
            sums = (self._on_runs[number * size : (number + 1) * size] @ columns).reshape(
                2 * _BLOCK, powers, -1
            )
            for first in 2 ** np.arange(_DEPTH):
                sums[2 * first : 4 * first] += (halving @ sums[first : 2 * first]).reshape(
                    2 * first, powers, -1
                )
            on_steps = sums[_BLOCK : _BLOCK + block.stop - block.start]
            kicks = np.einsum("njs,js->ns", on_steps[..., : 2 * len(s)].view(complex), table)
            parts = slice(*self._steps.searchsorted([block.start, block.stop]))
            steps, firsts = np.unique(self._steps[parts] - block.start, return_index=True)
            kicks[steps] += np.add.reduceat(self._kicks[parts] * wide[self._terms[parts]], firsts)
            states = accumulate(state, decay[: len(kicks)], kicks)
            trace[block] += states.real.sum(axis=1) + on_steps[..., 2 * len(s) :].trace(axis1=1, axis2=2)
            state = states[-1]
            progress(block.stop / len(trace))


def _joined(signals: Sequence[Piecewise]) -> tuple[Piecewise, Indices]:
    """Lay all terms end to end as one, with an empty panel after each. Give each panel's term too."""
    terms = [(signal, term) for signal in signals for term in range(signal.terms)]
    counts = [len(signal.edges) for signal, _ in terms]
    coefficients, first = np.zeros((sum(counts), max(signal.powers for signal in signals), 1)), 0
    for (signal, term), count in zip(terms, counts, strict=True):
        coefficients[first : first + count - 1, : signal.powers, 0] = signal.coefficients[:, :, term]
        first += count
    edges, impulses = [signal.edges for signal, _ in terms], [signal.impulse for signal in signals]
    joined = Piecewise(np.concatenate(edges), coefficients[:-1], np.concatenate(impulses))
    return joined, np.repeat(np.arange(len(terms)), counts)


def _runs(firsts: Indices, lasts: Indices) -> list[Indices]:
    """Cover the steps between each first and last level with runs.

    For each run it gives the index of its pair, its number over all blocks, its length and its last level.
    """
    owners, found = np.arange(len(firsts)), []
    for depth in range(_DEPTH + 1):
        is_open = firsts < lasts
        owners, firsts, lasts = owners[is_open], firsts[is_open], lasts[is_open]
        if depth < _DEPTH:
            at_first, at_last = np.flatnonzero(firsts % 2), np.flatnonzero(lasts % 2)
            picked, places = np.append(at_first, at_last), np.append(firsts[at_first], lasts[at_last] - 1)
        else:
            picked, offsets = ranges(lasts - firsts)
            places = firsts[picked] + offsets
        blocks, within = np.divmod(places, _BLOCK >> depth)
        runs = 2 * _BLOCK * blocks + (_BLOCK >> depth) + within
        found.append([owners[picked], runs, np.full(len(runs), 2**depth), (places + 1) << depth])
        firsts, lasts = (firsts + 1) // 2, lasts // 2
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def _halving(powers: int) -> Floats:
    """Give the matrix [(half, i), j] from a run's polynomial to those of its earlier and its later half."""
    earlier = [[math.comb(j, i) / 2**j for j in range(powers)] for i in range(powers)]
    return np.vstack([earlier, np.diag(0.5 ** np.arange(powers))])
