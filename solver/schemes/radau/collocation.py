"""Radau IIA with five stages: its nodes, its eigenvectors, and its polynomial.

A step from t to t + h seeks the polynomial of degree 5 that starts at x(t) and meets the equation at the
times t + c_i h. Its derivative there is D (X - x(t)) / h, where X holds the five stage values. In the
eigenvectors of D, that derivative is a multiplication by s = eigenvalue / h, just as in Laplace space. One
eigenvalue is real and the others are two conjugate pairs, so three complex modes stand for the five stages.

From E. Hairer and G. Wanner, Solving Ordinary Differential Equations II, sections IV.5 and IV.8.
"""

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import AT_ONCE, Complexes, Floats
from solver.compiled import kernel, larger, vectors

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


def _modes() -> tuple[Complexes, Complexes, Floats]:
    values, columns = np.linalg.eig(DERIVATIVE)
    kept = np.argsort(values.imag)[2:]
    forwards = np.ascontiguousarray(np.linalg.inv(columns)[kept].T)
    backwards = np.ascontiguousarray((columns[:, kept] * [1, 2, 2]).conj()).view(float)
    return np.asarray(values[kept], complex), forwards, backwards


EIGENVALUES, _TO_MODES, _TO_STAGES = _modes()
CONSTANT: Complexes = _TO_MODES.sum(axis=0)
"""The modes of a value that is 1 at every stage."""
AT_END: Complexes = _TO_STAGES[-1].view(complex).conj()
"""The last stage is the real part of this times the modes."""

TO_LAGS: Floats = np.linalg.inv((1 - _WITH_START[:, None]) ** POWERS)
"""Turns the start and the stages into coefficients of powers of the lag, which is 0 at the step's end."""
FROM_STAGES: Floats = np.linalg.solve((NODES ** POWERS[:STAGES, None]), np.eye(STAGES)[0])
"""Extrapolates the stages alone back to the start."""

_SAMPLES = np.linspace(0, 1, 201)[:, None]
_LARGEST_ERROR = float(abs((_SAMPLES - _WITH_START).prod(axis=1)).max())


@kernel
def to_modes(stages: Floats) -> Complexes:
    """Turn values [stage, k] into [k, mode]."""
    modes = np.empty((stages.shape[1], AT_ONCE), np.complex128)
    found, of_stage = vectors(modes, AT_ONCE), vectors(_TO_MODES, AT_ONCE)
    for k in range(len(modes)):
        total = stages[0, k] * of_stage[0]
        for stage in range(1, STAGES):
            total += stages[stage, k] * of_stage[stage]
        found[k] = total
    return modes


@kernel
def to_stages(modes: Complexes, offset: float) -> Floats:
    """Turn values [k, mode] into [stage, k], and add an offset."""
    stages, parts = np.empty((STAGES, len(modes))), modes.reshape(-1).view(np.float64)
    for k in range(len(modes)):
        for stage in range(STAGES):
            total = 0.0
            for part in range(2 * AT_ONCE):
                total += _TO_STAGES[stage, part] * parts[2 * AT_ONCE * k + part]
            stages[stage, k] = total + offset
    return stages


@kernel
def carried_on(values: Floats, ratio: float) -> Complexes:
    """Follow the polynomial through a step's start and stages [6, k] into a next step `ratio` times as long.

    It gives the modes [k, mode] there.
    """
    weights, stages = np.zeros((STAGES, STAGES + 1)), np.empty((STAGES, values.shape[1]))
    for stage in range(STAGES):
        for known in range(STAGES + 1):
            for power in range(STAGES, -1, -1):
                weights[stage, known] = weights[stage, known] * -ratio * NODES[stage] + TO_LAGS[power, known]
        for k in range(values.shape[1]):
            total = 0.0
            for known in range(STAGES + 1):
                total += weights[stage, known] * values[known, k]
            stages[stage, k] = total
    return to_modes(stages)


@kernel
def polynomial_error(before: Floats, u: Floats, ratio: float, weights: Floats) -> float:
    """Estimate the largest error of a step's polynomial, times the points' `weights`.

    `u` [stage, point] is the step's, and `before` that of the step before, which was `ratio` times as long.
    Its last inner stage, at x = earlier, is one more point. The estimate is the largest size of the term that
    this adds to the polynomial, u[earlier, 0, c_1 ... c_5] x (x - c_1) ... (x - c_5).

    A ratio of 0 asks for a cautious estimate from the stages alone: their distance from the nearest cubic.
    """
    earlier, of_known, of_earlier = (NODES[-2] - 1) * ratio, np.zeros(STAGES + 1), 0.0
    for known in range(STAGES + 1):
        if ratio:
            of_known[known] = _LARGEST_ERROR * _DIVIDED[known] / (_WITH_START[known] - earlier)
            of_earlier -= of_known[known]
        else:
            of_known[known] = _DIVIDED[known] * _WITH_START[known] / 128
    largest = 0.0
    for point in range(len(weights)):
        error = of_earlier * before[STAGES - 2, point] + of_known[0] * before[STAGES - 1, point]
        for stage in range(STAGES):
            error += of_known[stage + 1] * u[stage, point]
        largest = larger(largest, abs(error) * weights[point])
    return largest


class Step:
    """One step in time."""

    def __init__(self, start: float, end: float) -> None:
        self.start, self.end, self.width = start, end, end - start
        self.s: Complexes = EIGENVALUES / self.width
        """What a derivative multiplies each mode by."""

    @property
    def times(self) -> Floats:
        """The times of the stages. The last is just before the end, so that it misses a switch there."""
        times = self.start + self.width * NODES
        times[-1] = self.end - min(1e-14 * self.end, 1e-3 * self.width)
        return times

    @property
    def derivative(self) -> Floats:
        """The matrix that turns the stages, less the value at the start, into their derivatives."""
        return DERIVATIVE / self.width

    def weights(self, times: Floats) -> Floats:
        """Give the weights [time, 6] on the start and the stages that make the polynomial at these times."""
        weights: Floats = np.dot(((self.end - times) / self.width)[:, None] ** POWERS, TO_LAGS)
        return weights
