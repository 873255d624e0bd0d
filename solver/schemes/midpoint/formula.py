"""The midpoint formula for the Riemann-Liouville derivative of order b.

    D^b u(t_k + tau/2) = tau^-b sum_l w_l u(t_{k-l}) + O(tau^2)
    sum_l w_l z^l = (p0 + p1 z + p2 z^2)^b = (1 - z)^b (p0 - p2 z)^b

From H. Ding, C. Li and Q. Yi, arXiv 1605.02177.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from solver.arrays import Complexes, Floats
from solver.errors import NotFiniteError

_LONGEST_DIRECT_SUM = 4096


def outer_coefficients(order: float) -> tuple[float, float]:
    """Give the coefficients p0 and p2 of the generating polynomial."""
    return (3 * order + 1) / (2 * order), (order + 1) / (2 * order)


def generating_function(order: float, s: Complexes) -> Complexes:
    """Evaluate sum_l w_l z^l at z = exp(-s). It is analytic off the negative real axis, for |Im s| < pi."""
    gap = -np.expm1(-s)
    return np.asarray(gap**order * (1 + outer_coefficients(order)[1] * gap) ** order)


def weights(order: float, count: int) -> Floats:
    """Compute w_0 to w_{count-1}, as the product of two binomial series."""
    p0, p2 = outer_coefficients(order)
    index = np.arange(1.0, count)
    binomial = np.concatenate([[1.0], np.cumprod((index - 1 - order) / index)])
    # The second series falls like (p2/p0)^l, and is cut where it is far below rounding.
    length = min(count, math.ceil(60 / math.log(p0 / p2)))
    return math.pow(p0, order) * convolve(binomial, binomial[:length] * (p2 / p0) ** np.arange(length))


def convolve(values: Floats, kernel: Floats) -> Floats:
    """Give the first len(values) terms of the convolution."""
    if len(kernel) <= _LONGEST_DIRECT_SUM:
        return np.convolve(values, kernel)[: len(values)]
    from scipy import fft

    size = fft.next_fast_len(len(values) + len(kernel), real=True)
    return np.asarray(fft.irfft(fft.rfft(values, size) * fft.rfft(kernel, size), size)[: len(values)])


def checked_samples(order: float, dt: float, values: ArrayLike) -> Floats:
    """Check the arguments of a derivative, and return the values as an array."""
    samples = np.asarray(values, dtype=float)
    if not 1e-6 <= order < 1:
        raise ValueError("order should be at least 1e-6, and below 1")
    if not 0 < dt < math.inf:
        raise ValueError("dt should be positive and finite")
    if samples.ndim != 1 or not samples.size or not np.isfinite(samples).all():
        raise ValueError("values should be a flat list of at least one finite number")
    return samples


def midpoint_derivative(order: float, dt: float, values: ArrayLike) -> Floats:
    """Take the Riemann-Liouville derivative of evenly spaced samples, by the paper's formula.

    It is second order where u starts smoothly from zero. `fractional_derivative` warns where it is not.

    Args:
        order: The order of the derivative, from 1e-6 to below 1.
        dt: The time between samples.
        values: u at t = 0, dt, 2 dt and so on.

    Returns:
        The derivative at t = (k + 1/2) dt, for each sample k.

    Example:
        >>> t = np.arange(100) * 0.01
        >>> round(float(midpoint_derivative(0.5, 0.01, t**2)[-1]), 3)
        1.493
    """
    samples = checked_samples(order, dt, values)
    with np.errstate(all="ignore"):
        derivative: Floats = convolve(samples, weights(order, len(samples))) * np.float64(dt) ** -order
    if not np.isfinite(derivative).all():
        raise NotFiniteError("the derivative overflows; scale values down, or dt up")
    return derivative
