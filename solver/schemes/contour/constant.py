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


def _even_decays(first: float, step: float, count: int, s: Complexes) -> Complexes:
    """Give exp(s t) as [time, s] at even times. Products of two short tables spare most exponentials."""
    size = math.isqrt(count - 1) + 1
    lags = step * np.arange(size)
    both = decays(np.concatenate([first + size * lags[: -(-count // size)], lags]), s)
    return (both[:-size, None] * both[-size:]).reshape(-1, len(s))[:count]


class ConstantHistory:
    """The `History` of a constant signal."""

    def __init__(self, signal: Piecewise, s: Complexes) -> None:
        self._s, (self._fading, self._lasting) = s, _amplitudes(signal, s)

    def advance(self, times: Floats) -> Complexes:
        """Give the history at each of these times, as [time, term, s]."""
        if len(times) < _FEWEST_EVEN_TIMES or not are_even(times):
            fades = decays(times, self._s)
        else:
            fades = _even_decays(times[0], (times[-1] - times[0]) / (len(times) - 1), len(times), self._s)
        histories = fades[:, None] * self._fading
        if self._lasting.any():
            histories += self._lasting
        return histories


class ConstantFilter:
    """Does the work of a `TraceFilter` for a constant signal, in one matrix product.

    The levels go in blocks of about sqrt(count), and exp(s t) is its value at the start of a block times that
    at the lag within it.
    """

    def __init__(self, signal: Piecewise, quadrature: Quadrature, levels: Levels) -> None:
        s, step, self._count = quadrature.wide, levels.step, levels.count
        fading, lasting = _amplitudes(signal, s)
        self._value, self._fading = signal.coefficients[0, 0], fading * quadrature.wide_weights
        self._lasting = self._value[:, None] * quadrature.recent[:1].sum(axis=0)
        self._lasting[:, : len(s)] += lasting * quadrature.wide_weights
        size = math.isqrt(self._count - 1) + 1
        self._starts = _even_decays(step, size * step, -(-self._count // size), s)
        self._within = real_pairs(_even_decays(0, step, size, s.conj())).T
        self.values = 2 * self._within.size

    def keep(self) -> None:
        """Do nothing: unlike a `TraceFilter`, it has no work to save for the next mesh."""

    def add_to(self, traces: Floats, gains: Complexes, instant: Floats, progress: Progress) -> None:
        fading = (gains[:, :, : self._fading.shape[1]] * self._fading[:, None]).sum(axis=0)
        lasting = self._value @ instant + (gains * self._lasting[:, None]).sum(axis=(0, 2)).real
        for probes in chunks(len(traces), _VALUES_AT_ONCE // max(self._count, self._starts.size)):
            outputs = real_pairs(fading[probes, None] * self._starts) @ self._within
            outputs += lasting[probes, None, None]
            traces[probes, 1:] += outputs.reshape(len(outputs), -1)[:, : self._count]
            progress(probes.stop / len(traces))
