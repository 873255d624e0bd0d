"""Initial data and steady inputs, the commonest of all, whose history has a closed form.

An impulse a at t = 0 and a constant c after it have the history (a + c/s) exp(s t) - c/s.
"""

import math

import numpy as np

from solver.arrays import Complexes, Floats, are_even, chunks, real_pairs
from solver.inputs.piecewise import Piecewise
from solver.problem.levels import Levels
from solver.progress import Progress
from solver.schemes.contour.exponentials import decays
from solver.schemes.contour.quadrature import Quadrature

_FEWEST_EVEN_TIMES = 64
_VALUES_AT_ONCE = 2**19


def is_constant(signal: Piecewise) -> bool:
    """Tell whether a signal keeps one value for all t above 0."""
    return signal.coefficients.shape[:2] == (1, 1)


def _amplitudes(signal: Piecewise, s: Complexes) -> tuple[Complexes, Complexes]:
    """Give the factor of exp(s t) in the history, and the part that lasts, each as [term, s]."""
    lasting = -signal.coefficients[0, 0][:, None] / s
    return signal.impulse[:, None] - lasting, lasting


def _factored_decays(first: float, step: float, count: int, s: Complexes) -> tuple[Complexes, Complexes]:
    """Factor exp(s t) at the times first + (i n + j) step, where n is about sqrt(count).

    It gives the tables [i, s] and [j, s], which take 2 sqrt(count) exponentials in place of `count`.
    """
    size = math.isqrt(count - 1) + 1
    lags = step * np.arange(size)
    both = decays(np.concatenate([first + size * lags[: -(-count // size)], lags]), s)
    return both[:-size], both[-size:]


class ConstantHistory:
    """The `History` of a constant signal."""

    def __init__(self, signal: Piecewise, s: Complexes) -> None:
        self._s, (self._fading, self._lasting) = s, _amplitudes(signal, s)

    def advance(self, times: Floats) -> Complexes:
        """Give the history at each of these times, as [time, term, s]."""
        if len(times) < _FEWEST_EVEN_TIMES or not are_even(times):
            histories = decays(times, self._s)[:, None] * self._fading
        else:
            step = (times[-1] - times[0]) / (len(times) - 1)
            starts, within = _factored_decays(times[0], step, len(times), self._s)
            blocks = (starts[:, None] * self._fading)[:, None] * within[:, None]
            histories = blocks.reshape(-1, *self._fading.shape)[: len(times)]
        if self._lasting.any():
            histories += self._lasting
        return histories


class ConstantFilter:
    """Does the work of a `TraceFilter` for a constant signal, in one matrix product."""

    def __init__(self, signal: Piecewise, quadrature: Quadrature, levels: Levels) -> None:
        self._signal, self._quadrature, self._count = signal, quadrature, levels.count
        self._fading, self._lasting = _amplitudes(signal, quadrature.wide)
        self._starts, within = _factored_decays(levels.step, levels.step, levels.count, quadrature.wide)
        self._within = real_pairs(within.conj()).T
        self.values = 2 * self._within.size

    def keep(self) -> None:
        """Do nothing: unlike a `TraceFilter`, it has no work to save for the next mesh."""

    def add_to(self, traces: Floats, gains: Complexes, instant: Floats, progress: Progress) -> None:
        quadrature = self._quadrature
        wide = gains[:, :, : len(quadrature.wide)] * quadrature.wide_weights
        fading = (wide * self._fading[:, None]).sum(axis=0)
        recent = instant + (gains @ quadrature.recent[:1].sum(axis=0)).real
        lasting = self._signal.coefficients[0, 0] @ recent + np.einsum("tps,ts->p", wide, self._lasting).real
        for probes in chunks(len(traces), _VALUES_AT_ONCE // max(self._count, self._starts.size)):
            outputs = real_pairs(fading[probes, None] * self._starts) @ self._within
            outputs += lasting[probes, None, None]
            traces[probes, 1:] += outputs.reshape(len(outputs), -1)[:, : self._count]
            progress(probes.stop / len(traces))
