"""One input's response at the probes, at every level.

On even steps the history is a linear filter. Steps go in blocks: within a block the response is a small
Toeplitz product, and the history is formed only from one block to the next. So the work is matrix products,
and the half of it that depends on the signal alone serves every mesh.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import as_strided

from solver.arrays import Complexes, Floats, Indices, chunks, real_pairs
from solver.inputs.piecewise import Piecewise
from solver.problem.levels import Levels
from solver.progress import Progress
from solver.schemes.contour import uneven
from solver.schemes.contour.exponentials import accumulate, decays, moments
from solver.schemes.contour.history import integrate
from solver.schemes.contour.quadrature import Quadrature

_LONGEST_BLOCK = 64
_LARGEST_TABLE = 2**21
_CACHE_VALUES = 2**17
FEW_PANELS = 64
_STEPS_FOR_A_BROKEN_ONE = 16
"""A step with an edge inside it costs about as much as this many steps of `_UnevenFilter`."""


def trace_filter(signal: Piecewise, quadrature: Quadrature, levels: Levels, probes: int) -> "TraceFilter":
    """Choose the filter for this signal, and the steps on which it works."""
    panels = len(signal.widths)
    if panels <= FEW_PANELS:
        return _PolynomialFilter(signal, quadrature, levels, probes)
    # Parts of the levels' steps may put the samples of an even recording on them.
    most_parts = 8 * (panels + levels.count) // levels.count
    parts = Fraction(signal.widths[panels // 2] / levels.step).limit_denominator(most_parts).denominator
    steps, some = levels.divided(parts), signal.edges[:: panels // FEW_PANELS]
    if np.mean(abs(steps.nearest(some) - some) < 1e-6 * steps.step) > 0.9:
        on_steps = signal.snapped(steps.nearest(signal.edges)) if parts > 1 else signal
        return _PolynomialFilter(on_steps, quadrature, steps, probes)
    if uneven.has_many_samples(signal) and panels * _STEPS_FOR_A_BROKEN_ONE > levels.count:
        parts = max(1, int(min(panels / levels.count / 2, levels.step / quadrature.window)))
        return _UnevenFilter(signal, quadrature, levels.divided(parts), probes)
    return _PolynomialFilter(signal, quadrature, levels, probes)


@dataclass(kw_only=True)
class _Stretch:
    """Some consecutive blocks of steps, with the tables that depend on the signal but not on the mesh."""

    steps: slice
    coefficients: Floats
    """The signal on each step, as [step, j, term]. Zeros fill the last block."""
    entering: Floats
    """The history with which each block starts, as [block, real and imaginary parts of (term, s)]."""
    broken: list[tuple[Indices, Complexes, Floats]] = field(default_factory=list)
    """The steps that have an edge of the signal inside them, in batches.

    A batch has their numbers, what they add to the history [step, term, s], and the signal's polynomial over
    the window before their ends [step, j, term].
    """
    near: uneven.Readings | None = None


class TraceFilter(ABC):
    """Turns the responses of probes into their traces, for one signal.

    On step n, of length h, the signal has coefficients c[n, j], and the history y[s] obeys

        y[n + 1] = exp(s h) y[n] + sum_j c[n, j] table[j, s]

    A trace is Re sum_s w[s] H[s] y[n, s], plus the response to the last window. Subclasses say what the
    coefficients are, and give `table`.
    """

    def __init__(
        self, signal: Piecewise, quadrature: Quadrature, steps: Levels, probes: int, table: Complexes
    ) -> None:
        self._signal, self._quadrature, self._steps, self._probes = signal, quadrature, steps, probes
        s, powers = quadrature.wide, len(table)
        per_lag = signal.terms * probes * max(powers * _LONGEST_BLOCK, 2 * len(s))
        self._size = size = max(1, min(_LONGEST_BLOCK, _LARGEST_TABLE // per_lag, int(steps.count**0.5) + 1))
        self._table, self._decays = table, decays(np.arange(size + 1, dtype=float) * steps.step, s)
        self._kept: list[_Stretch] | None = None
        self.values = 2 * self._decays.size + signal.terms * steps.count * (powers + 2 * len(s) // size)
        """About how many numbers it holds if it keeps its stretches."""

    def keep(self) -> None:
        """Work through the signal now, once for all the calls of `add_to`."""
        self._kept = list(self._stretches())

    def add_to(self, traces: Floats, gains: Complexes, instant: Floats, progress: Progress) -> None:
        """Add to `traces[probe, level]`, given the probes' responses [term, probe, s] and [term, probe]."""
        size, probes, parts = self._size, self._probes, self._steps.parts
        wide = gains[:, :, : len(self._quadrature.wide)] * self._quadrature.wide_weights
        # From a history [term, s] to the outputs [lag, probe] that follow it.
        echoes = real_pairs((self._decays[:, None, None, :] * wide.swapaxes(0, 1)).conj())
        kernel = echoes[:size] @ real_pairs(self._table).T
        recent = self._recent(gains, instant, kernel)
        toeplitz, from_history = _toeplitz(kernel), echoes.reshape((size + 1) * probes, -1).T
        for stretch in self._kept or self._stretches():
            outputs = stretch.coefficients.reshape(len(stretch.entering), -1) @ toeplitz
            outputs += stretch.entering @ from_history[:, probes:]
            start, stop = stretch.steps.start, stretch.steps.stop
            self._complete(stretch, outputs, recent, from_history)
            at_levels = outputs.reshape(-1, probes)[(-start - 1) % parts : stop - start : parts]
            traces[:, start // parts + 1 : stop // parts + 1] += at_levels.T
            progress(stop / self._steps.count)

    def _stretches(self) -> Iterator[_Stretch]:
        terms, size, count = self._signal.terms, self._size, len(self._quadrature.wide)
        state = np.multiply.outer(self._signal.impulse, np.ones(count, complex))
        gather = real_pairs(self._decays[size - 1 :: -1, None, :] * self._table).reshape(-1, 2 * count)
        widest = max(terms * max(len(gather), 2 * count), self._probes * size)
        for steps in chunks(self._steps.count, size * max(1, _CACHE_VALUES // widest)):
            blocks = -(-(steps.stop - steps.start) // size)
            coefficients = np.zeros((blocks * size, len(self._table), terms))
            stretch = _Stretch(steps=steps, coefficients=coefficients, entering=np.empty(0))
            self._describe(stretch, self._steps.times(np.arange(steps.start, steps.stop + 1)))
            by_term = coefficients.reshape(blocks, -1, terms).swapaxes(1, 2).reshape(-1, len(gather))
            kicks = (by_term @ gather).view(complex).reshape(blocks, terms, -1)
            for broken, added, _ in stretch.broken:
                np.add.at(kicks, broken // size, added * self._decays[size - 1 - broken % size, None])
            states = accumulate(state, np.broadcast_to(self._decays[size], (blocks, count)), kicks)
            stretch.entering = real_pairs(np.concatenate([state[None], states[:-1]])).reshape(blocks, -1)
            state = states[-1]
            yield stretch

    @abstractmethod
    def _describe(self, stretch: _Stretch, times: Floats) -> None:
        """Fill in the signal on the steps between these times."""

    @abstractmethod
    def _recent(self, gains: Complexes, instant: Floats, kernel: Floats) -> Floats:
        """Tabulate the response at the short lags that the history does not cover, for `_complete`.

        What is the same on every step may be added to kernel[lag, probe, term, j] instead.
        """

    @abstractmethod
    def _complete(self, stretch: _Stretch, outputs: Floats, recent: Floats, from_history: Floats) -> None:
        """Add to outputs [block, step and probe] the part of the signal that is not in the coefficients."""


def _toeplitz(kernel: Floats) -> Floats:
    """Spread kernel[lag, probe, term, j] into the matrix from a block's coefficients to its outputs."""
    size, probes, terms, powers = kernel.shape
    by_lag = np.zeros((powers * terms, (2 * size - 1) * probes))
    causal = by_lag[:, (size - 1) * probes :]
    causal[:] = kernel.transpose(3, 2, 0, 1).reshape(len(by_lag), -1)
    strides = (-probes * by_lag.itemsize, *by_lag.strides)
    return np.ascontiguousarray(as_strided(causal, (size, *causal.shape), strides)).reshape(-1, size * probes)


def _panels_of_steps(signal: Piecewise, times: Floats) -> Indices:
    """Give the panel in which each step ends. A recording's panels are often the steps themselves."""
    first, last = signal.panels_before(times[[1, -1]])
    if np.array_equal(signal.edges[first + 1 : last + 2], times[1:]):
        return np.arange(first, last + 1)
    return signal.panels_before(times[1:])


class _PolynomialFilter(TraceFilter):
    """The signal is a polynomial on most steps. A step with an edge inside is integrated piece by piece."""

    def __init__(self, signal: Piecewise, quadrature: Quadrature, steps: Levels, probes: int) -> None:
        table = moments(np.array([steps.step]), quadrature.wide, signal.powers)[0]
        super().__init__(signal, quadrature, steps, probes, table)
        off_steps = np.count_nonzero(steps.nearest(signal.edges) != signal.edges)
        self.values += min(int(off_steps), steps.count) * signal.terms * 2 * len(quadrature.wide)

    def _describe(self, stretch: _Stretch, times: Floats) -> None:
        signal, s = self._signal, self._quadrature.wide
        panels = _panels_of_steps(signal, times)
        stretch.coefficients[: len(panels)] = signal.expansions(times[1:], self._steps.step, panels)
        broken = np.flatnonzero(signal.edges[panels] > times[:-1])
        stretch.coefficients[broken] = 0
        widest = max(2 * signal.terms * len(s), self._size * self._probes)
        for chunk in chunks(len(broken), 4 * _CACHE_VALUES // widest):
            steps = broken[chunk]
            added = integrate(signal, s, times[steps], times[steps + 1])
            stretch.broken.append(
                (steps, added, signal.expansions(times[steps + 1], self._quadrature.window))
            )

    def _recent(self, gains: Complexes, instant: Floats, kernel: Floats) -> Floats:
        recent: Floats = (gains @ self._quadrature.recent[: self._signal.powers].T).real.transpose(2, 0, 1)
        recent[0] += instant
        kernel[0] += recent.T * (self._quadrature.window / self._steps.step) ** np.arange(len(recent))
        return recent

    def _complete(self, stretch: _Stretch, outputs: Floats, recent: Floats, from_history: Floats) -> None:
        size, probes = self._size, self._probes
        for steps, added, expansions in stretch.broken:
            echoes = real_pairs(added).reshape(len(steps), -1) @ from_history
            echoes[:, :probes] += expansions.reshape(len(steps), -1) @ recent.reshape(-1, probes)
            blocks, places = np.divmod(steps, size)
            for place in set(places.tolist()):
                here = places == place
                outputs[blocks[here], place * probes :] += echoes[here, : (size - place) * probes]


class _UnevenFilter(TraceFilter):
    """The filter for many uneven samples, which put an edge inside most steps.

    A step's coefficients are the moments of the signal over the step two before it, as `uneven` explains.
    The two latest steps are added sample by sample.
    """

    def __init__(self, signal: Piecewise, quadrature: Quadrature, steps: Levels, probes: int) -> None:
        self._reach = uneven.NEAR_CELLS * steps.step
        table = uneven.cell_table(np.array([self._reach]), np.array([steps.step]), quadrature.wide)[0]
        super().__init__(signal, quadrature, steps, probes, table)
        self._near = uneven.NearLags(signal, quadrature, self._reach)
        self.values += 4 * (uneven.NEAR_CELLS * len(signal.widths) // steps.parts + 2 * steps.nt)

    def _describe(self, stretch: _Stretch, times: Floats) -> None:
        ends, parts = times[1:], self._steps.parts
        widths = np.full(len(ends), self._steps.step)
        found = uneven.cell_moments(self._signal, ends - self._reach, widths, np.zeros(len(ends)))
        stretch.coefficients[: len(ends), :, 0] = found
        stretch.near = self._near.readings(ends[(-stretch.steps.start - 1) % parts :: parts])

    def _recent(self, gains: Complexes, instant: Floats, kernel: Floats) -> Floats:
        return self._near.table(gains[0], instant[0])

    def _complete(self, stretch: _Stretch, outputs: Floats, recent: Floats, from_history: Floats) -> None:
        assert stretch.near is not None
        parts = self._steps.parts
        at_levels = outputs.reshape(-1, self._probes)[(-stretch.steps.start - 1) % parts :: parts]
        at_levels += self._near.respond(recent, stretch.near, len(at_levels)).T
