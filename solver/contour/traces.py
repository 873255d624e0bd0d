"""One input's response at the probes, at every level.

On even steps the history is a linear filter. Steps go in blocks: within a block the response is a small
Toeplitz product, and the history is formed only from one block to the next. So the work is matrix products.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from solver.arrays import Complexes, Floats, Indices, chunks, real_pairs
from solver.contour.exponentials import accumulate, decays, moments
from solver.contour.history import integrate
from solver.contour.quadrature import Quadrature
from solver.inputs.piecewise import Piecewise
from solver.levels import Levels
from solver.progress import Progress

_LONGEST_BLOCK = 64
_LARGEST_TABLE = 2**21
_CACHE_VALUES = 2**17
_FEW_PANELS = 64


def add_traces(
    traces: Floats,
    *,
    signal: Piecewise,
    gains: Complexes,
    instant: Floats,
    quadrature: Quadrature,
    levels: Levels,
    progress: Progress,
) -> None:
    """Add to `traces[probe, level]`, given the probes' responses [term, probe, s] and [term, probe]."""
    steps = _steps_that_fit(signal, levels)
    if steps != levels:
        signal = signal.snapped(steps.nearest(signal.edges))
    recent = np.einsum("js,tps->jtp", quadrature.recent[: signal.powers], gains).real
    recent[0] += instant
    wide_gains = gains[:, :, : len(quadrature.wide)] * quadrature.wide_weights
    for start, outputs in _Filter(signal, quadrature.wide, wide_gains, steps).run():
        skip = -start % steps.parts
        outputs = outputs[skip :: steps.parts]
        first = (start + skip) // steps.parts
        expansions = signal.expansions(
            levels.times(np.arange(first, first + len(outputs))), quadrature.window
        )
        traces[:, first : first + len(outputs)] += (outputs + np.tensordot(expansions, recent)).T
        progress((first + len(outputs) - 1) / levels.count)


def _steps_that_fit(signal: Piecewise, levels: Levels) -> Levels:
    """Cut the levels' steps into parts if that puts the samples of an even recording on them."""
    panels = len(signal.widths)
    if panels <= _FEW_PANELS:
        return levels
    most_parts = 8 * (panels + levels.count) // levels.count
    parts = Fraction(signal.widths[panels // 2] / levels.step).limit_denominator(most_parts).denominator
    finer = levels.divided(parts)
    some = signal.edges[:: panels // _FEW_PANELS]
    return finer if np.mean(abs(finer.nearest(some) - some) < 1e-6 * finer.step) > 0.9 else levels


class _Filter:
    def __init__(self, signal: Piecewise, s: Complexes, gains: Complexes, steps: Levels) -> None:
        self._signal, self._s, self._steps = signal, s, steps
        terms, self._probes, _ = gains.shape
        per_lag = terms * self._probes * max(signal.powers * _LONGEST_BLOCK, 2 * len(s))
        self._size = size = max(
            1, min(_LONGEST_BLOCK, _LARGEST_TABLE // per_lag, int((4 * steps.count) ** 0.5))
        )
        self._decays = decays(steps.step * np.arange(size + 1), s)
        step_moments = moments(np.array([steps.step]), s, signal.powers)[0]

        # From a history [term, s] to the outputs [lag, probe] that follow it.
        echoes = (self._decays[:, None, None, :] * gains.swapaxes(0, 1)).conj()
        self._echoes = real_pairs(echoes).reshape((size + 1) * self._probes, -1).T
        # From a block's polynomials [step, j] to its outputs [step, probe], and to its history.
        kernel = real_pairs(echoes[:size]) @ real_pairs(step_moments).T
        by_lag = np.zeros((signal.powers * terms, (2 * size - 1) * self._probes))
        by_lag[:, (size - 1) * self._probes :] = kernel.transpose(3, 2, 0, 1).reshape(len(by_lag), -1)
        windows = sliding_window_view(by_lag, size * self._probes, axis=1)[:, :: -self._probes]
        self._toeplitz = windows.swapaxes(0, 1).reshape(-1, size * self._probes).copy()
        self._gather = real_pairs(self._decays[size - 1 :: -1, None, :] * step_moments).reshape(
            -1, 2 * len(s)
        )

    def run(self) -> Iterator[tuple[int, Floats]]:
        """Yield runs of outputs [step, probe] at the steps' ends, each after its first step's number."""
        signal, size = self._signal, self._size
        state = np.multiply.outer(signal.impulse, np.ones_like(self._s))
        widest = max(signal.terms * max(signal.powers * size, 2 * len(self._s)), self._probes * size)
        for chunk in chunks(self._steps.count, size * max(1, _CACHE_VALUES // widest)):
            times = self._steps.times(np.arange(chunk.start, chunk.stop + 1))
            panels = signal.panels_before(times[1:])
            broken = signal.edges[panels] > times[:-1]
            blocks = -(-len(panels) // size)
            polynomials = np.zeros((blocks * size, signal.powers, signal.terms))
            polynomials[: len(panels)] = signal.expansions(times[1:], self._steps.step, panels)
            polynomials[: len(panels)][broken] = 0

            outputs = polynomials.reshape(blocks, -1) @ self._toeplitz
            by_term = (
                polynomials.reshape(blocks, -1, signal.terms).swapaxes(1, 2).reshape(-1, len(self._gather))
            )
            kicks = (by_term @ self._gather).view(complex).reshape(blocks, signal.terms, -1)
            self._add_broken_steps(times, np.flatnonzero(broken), outputs, kicks)
            states = accumulate(state, np.broadcast_to(self._decays[size], (blocks, len(self._s))), kicks)
            entering = np.concatenate([state[None], states[:-1]])
            outputs += real_pairs(entering).reshape(blocks, -1) @ self._echoes[:, self._probes :]
            state = states[-1]
            yield chunk.start + 1, outputs.reshape(-1, self._probes)[: len(panels)]

    def _add_broken_steps(self, times: Floats, broken: Indices, outputs: Floats, kicks: Complexes) -> None:
        """A step with an edge inside it is no polynomial, and is integrated piece by piece."""
        size = self._size
        for chunk in chunks(len(broken), 4 * _CACHE_VALUES // max(self._echoes.shape)):
            steps = broken[chunk]
            blocks, places = np.divmod(steps, size)
            added = integrate(self._signal, self._s, times[steps], times[steps + 1])
            echoes = real_pairs(added).reshape(len(steps), -1) @ self._echoes
            for place in np.unique(places):
                here = places == place
                outputs[blocks[here], place * self._probes :] += echoes[here, : (size - place) * self._probes]
                kicks[blocks[here]] += added[here] * self._decays[size - 1 - place]
