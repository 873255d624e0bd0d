"""Radau IIA with five stages: its nodes, its eigenvectors, and its polynomial.

A step from t to t + h seeks the polynomial of degree 5 that starts at x(t) and meets the equation at the
times t + c_i h. Its derivative there is D (X - x(t)) / h, where X holds the five stage values. In the
eigenvectors of D, that derivative is a multiplication by s = eigenvalue / h, just as in Laplace space. One
eigenvalue is real and the others are two conjugate pairs, so three complex modes stand for the five stages.

From E. Hairer and G. Wanner, Solving Ordinary Differential Equations II, sections IV.5 and IV.8.
"""

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import Complexes, Floats

STAGES = 5
POWERS = np.arange(STAGES + 1)

NODES: Floats = (1 + np.sort(legendre.legroots([0, 0, 0, 0, -1, 1]))) / 2
NODES[-1] = 1
_WITH_START = np.append(0.0, NODES)
_GAPS = _WITH_START[:, None] - _WITH_START + np.eye(STAGES + 1)
_DIVIDED = 1 / _GAPS.prod(axis=1)
"""The weights of the highest divided difference, on the start and the stages."""

DERIVATIVE: Floats = _DIVIDED / _DIVIDED[:, None] / _GAPS
DERIVATIVE -= np.diag(DERIVATIVE.sum(axis=1))
DERIVATIVE = DERIVATIVE[1:, 1:].copy()


def _modes() -> tuple[Complexes, Floats, Floats]:
    values, vectors = np.linalg.eig(DERIVATIVE)
    kept = np.argsort(values.imag)[2:]
    forwards = np.ascontiguousarray(np.linalg.inv(vectors)[kept].T).view(float)
    backwards = np.ascontiguousarray((vectors[:, kept] * [1, 2, 2]).conj()).view(float)
    return np.asarray(values[kept], complex), forwards, backwards


EIGENVALUES, _TO_MODES, _TO_STAGES = _modes()


def to_modes(stages: Floats) -> Complexes:
    """Turn values [stage, k] into [k, mode]."""
    parts: Floats = np.dot(stages.T, _TO_MODES)
    return parts.view(complex)


def to_stages(modes: Complexes) -> Floats:
    """Turn values [k, mode] into [stage, k]."""
    stages: Floats = np.dot(_TO_STAGES, modes.view(float).T)
    return stages


CONSTANT: Complexes = to_modes(np.ones((STAGES, 1)))[0]
"""The modes of a value that is 1 at every stage."""
AT_END: Complexes = _TO_STAGES[-1].view(complex).conj()
"""The last stage is the real part of this times the modes."""

TO_LAGS: Floats = np.linalg.inv((1 - _WITH_START[:, None]) ** POWERS)
"""Turns the start and the stages into coefficients of powers of the lag, which is 0 at the step's end."""
FROM_STAGES: Floats = np.linalg.solve((NODES ** POWERS[:STAGES, None]), np.eye(STAGES)[0])
"""Extrapolates the stages alone back to the start."""

_SAMPLES = np.linspace(0, 1, 201)[:, None]
_LARGEST_ERROR = float(abs((_SAMPLES - _WITH_START).prod(axis=1)).max())
ERROR_OF_STAGES: Floats = (_DIVIDED * _WITH_START)[1:] / 128
"""A cautious estimate of the error from the stages alone: their distance from the nearest cubic."""


def error_weights(earlier: float) -> Floats:
    """Give the weights on an earlier value, the start and the stages that estimate the polynomial's error.

    `earlier` is the time of that value, in steps from the start. One more point adds the term
    u[earlier, 0, c_1 ... c_5] x (x - c_1) ... (x - c_5) to the polynomial, and this gives its largest size.
    """
    weights = np.empty(STAGES + 2)
    weights[1:] = _LARGEST_ERROR * _DIVIDED / (_WITH_START - earlier)
    weights[0] = -weights[1:].sum()
    return weights


class Step:
    """One step in time."""

    def __init__(self, start: float, end: float) -> None:
        self.start, self.end, self.width = start, end, end - start
        self.times: Floats = start + self.width * NODES
        """The times of the stages. The last is just before the end, so that it misses a switch there."""
        self.times[-1] = end - min(1e-14 * end, 1e-3 * self.width)
        self.s: Complexes = EIGENVALUES / self.width
        """What a derivative multiplies each mode by."""

    @property
    def derivative(self) -> Floats:
        """The matrix that turns the stages, less the value at the start, into their derivatives."""
        return DERIVATIVE / self.width

    def weights(self, times: Floats) -> Floats:
        """Give the weights [time, 6] on the start and the stages that make the polynomial at these times."""
        weights: Floats = np.dot(((self.end - times) / self.width)[:, None] ** POWERS, TO_LAGS)
        return weights
