"""The midpoint formula for the Riemann-Liouville derivative of order b.

    D^b u(t_k + tau/2) = tau^-b sum_l w_l u(t_{k-l}) + O(tau^2)
    sum_l w_l z^l = (p0 + p1 z + p2 z^2)^b = (1 - z)^b (p0 - p2 z)^b

From H. Ding, C. Li and Q. Yi, arXiv 1605.02177.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from solver.arrays import Floats
from solver.errors import NotFiniteError

# The series of (p0 - p2 z)^b shrinks faster than 2^-l, so it is below rounding after this many terms.
_SHORT_SERIES = 64
_LONGEST_DIRECT_SUM = 4096


def outer_coefficients(order: float) -> tuple[float, float]:
    """p0 and p2."""
    return (3 * order + 1) / (2 * order), (order + 1) / (2 * order)


def weights(order: float, count: int) -> Floats:
    """w_0 to w_{count-1}, as the product of two binomial series."""
    p0, p2 = outer_coefficients(order)
    index = np.arange(1.0, count)
    binomial = np.concatenate([[1.0], np.cumprod((index - 1 - order) / index)])
    short = binomial[:_SHORT_SERIES] * (p2 / p0) ** np.arange(min(count, _SHORT_SERIES))
    return math.pow(p0, order) * np.convolve(binomial, short)[:count]


def midpoint_derivative(order: float, dt: float, values: ArrayLike) -> Floats:
    """D^order u at t = (k + 1/2) dt, from `values[k]` = u(k dt).

    It is second order where u starts smoothly from zero.
    """
    samples = np.asarray(values, dtype=float)
    if not 1e-6 <= order < 1:
        raise ValueError("order should be at least 1e-6, and below 1")
    if not 0 < dt < math.inf:
        raise ValueError("dt should be positive and finite")
    if samples.ndim != 1 or not samples.size or not np.isfinite(samples).all():
        raise ValueError("values should be a flat list of at least one finite number")
    count = len(samples)
    with np.errstate(all="ignore"):
        if count <= _LONGEST_DIRECT_SUM:
            sums = np.convolve(samples, weights(order, count))
        else:
            size = fft.next_fast_len(2 * count, real=True)
            sums = fft.irfft(fft.rfft(samples, size) * fft.rfft(weights(order, count), size), size)
        derivative: Floats = sums[:count] * np.float64(dt) ** -order
    if not np.isfinite(derivative).all():
        raise NotFiniteError("the derivative overflows; scale values down, or dt up")
    return derivative
