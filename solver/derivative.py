"""The Riemann-Liouville derivative of evenly spaced samples, with warnings where a method is inaccurate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from solver.arrays import Floats
from solver.errors import NotFiniteError
from solver.schemes.midpoint.formula import checked_samples, convolve, midpoint_derivative

DerivativeMethod = Literal["midpoint", "cubic"]

_SMALL_ORDER = 0.1
"""The midpoint formula's error is about dt^2 u'' / (8 order), which below this order is well above usual."""
_INSTEAD = 'Use "method": "cubic"'


@dataclass(frozen=True, kw_only=True)
class DerivativeResult:
    """A derivative's `values` at the times `t`, and the reasons to doubt them, if there are any."""

    t: Floats
    values: Floats
    warnings: list[str]


def fractional_derivative(
    order: float, dt: float, values: ArrayLike, method: DerivativeMethod = "midpoint"
) -> DerivativeResult:
    """Take the Riemann-Liouville derivative, from t = 0, of evenly spaced samples.

    Args:
        order: The order of the derivative, from 1e-6 to below 1.
        dt: The time between samples.
        values: u at t = 0, dt, 2 dt and so on.
        method: "midpoint" is the formula of Ding, Li and Yi, which is second order for data that start
            smoothly from zero. "cubic" differentiates the piecewise cubic through the samples exactly, so it
            holds for any starting value and slope, and at any order.

    Returns:
        The derivative at t = (k + 1/2) dt for each sample k, with warnings.

    Raises:
        ValueError: If an argument is out of range.
        NotFiniteError: If the derivative overflows.

    Example:
        >>> fractional_derivative(0.9, 0.01, [1, 1, 1], method="cubic").values.round(3).tolist()
        [12.376, 4.604, 2.907]
    """
    if method not in ("midpoint", "cubic"):
        raise ValueError('method should be "midpoint" or "cubic"')
    samples = checked_samples(order, dt, values)
    t = (np.arange(len(samples)) + 0.5) * dt
    size = float(abs(samples).max()) or 1.0
    with np.errstate(all="ignore"):
        unit, cubic = size * np.float64(dt) ** -order, _of_cubics(order, samples / size)
        if method == "midpoint":
            derivative = midpoint_derivative(order, dt, samples)
            warnings = _midpoint_warnings(order, samples / size, derivative / unit, cubic, t)
        else:
            derivative, warnings = unit * cubic, _cubic_warnings(samples / size, cubic, t)
        if not np.isfinite(derivative).all():
            raise NotFiniteError("the derivative overflows; scale values down, or dt up")
        return DerivativeResult(t=t, values=derivative, warnings=list(warnings))


def _of_cubics(order: float, samples: Floats) -> Floats:
    """With dt = 1, compute (u(0) t^-order + the integral of u'(r) (t - r)^-order dr) / gamma(1 - order)."""
    # Between samples k and k + 1, u is the cubic through k - 1 to k + 2, and u'(k + x) is a quadratic in x.
    extended = _extrapolated(_extrapolated(_extrapolated(samples[::-1])[::-1]))
    first, second, third = np.diff(extended)[1:-1], np.diff(extended, 2)[:-1], np.diff(extended, 3)
    slopes = (first - second / 2 - third / 6, second, third / 2)

    t = np.arange(len(samples)) + 0.5
    nodes, weights = np.polynomial.legendre.leggauss(14)
    kernels = np.zeros((len(slopes), len(t)))
    for x, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        kernels[:, 1:] += np.outer(weight * x ** np.arange(len(slopes)), (t[1:] - x) ** -order)
    kernels /= math.gamma(1 - order)
    # The kernel is singular in the half step just before t, where the integral is a beta function.
    kernels[:, 0] = [
        0.5 ** (power + 1 - order) * math.factorial(power) / math.gamma(power + 2 - order)
        for power in range(len(slopes))
    ]
    derivative: Floats = samples[0] * t**-order / math.gamma(1 - order)
    for slope, kernel in zip(slopes, kernels, strict=True):
        derivative += convolve(slope, kernel)
    return derivative


def _extrapolated(samples: Floats) -> Floats:
    """Append the next value of the polynomial through the last four samples, or through all if fewer."""
    last = samples[-4:]
    return np.append(samples, sum(np.diff(last, degree)[-1] for degree in range(len(last))))


def _midpoint_warnings(
    order: float, samples: Floats, derivative: Floats, cubic: Floats, t: Floats
) -> Iterator[str]:
    gaps = abs(derivative - cubic) / (abs(cubic).max() or 1.0)
    start = abs(np.append(samples[:3], [0, 0]))
    # Like t^2, a smooth start grows about fourfold from the first step to the second, and a line twofold.
    is_rough = start[0] > 1e-8 or (len(samples) > 2 and start[1] > 1e-8 and start[2] < 2.8 * start[1])
    if is_rough:
        yield (
            "the values do not start smoothly from zero, with no jump and no slope, as the midpoint formula "
            f"needs. The derivative is wrong at first, and less accurate afterwards. {_INSTEAD}"
        )
    if order < _SMALL_ORDER and gaps.max() > 1e-4:
        yield (
            f"the midpoint formula loses accuracy at orders below {_SMALL_ORDER}: here it is off by about "
            f"{gaps.max():.1g} of the largest value. {_INSTEAD}"
        )
    elif not is_rough and gaps.max() > 0.05:
        yield (
            f"the samples are too coarse or noisy for the midpoint formula at t = {t[gaps.argmax()]:.6g}, "
            f"where it is off by about {gaps.max():.1g} of the largest value. {_INSTEAD}, or a smaller dt"
        )


def _cubic_warnings(samples: Floats, cubic: Floats, t: Floats) -> Iterator[str]:
    if len(samples) < 5:
        return
    # A cubic misses a few percent of the fourth difference, and more at the ends, where it is one-sided.
    missed = 0.05 * np.pad(abs(np.diff(samples, 4)), 2, mode="edge")
    missed[[0, -1]] *= 10
    doubts = missed / (abs(cubic) + np.median(abs(cubic)) + 1e-6 * abs(cubic).max())
    if doubts.max() > 0.01:
        yield (
            f"cubics do not follow the samples near t = {t[doubts.argmax()]:.6g}, so the derivative is "
            "inaccurate there. The data are noisy or coarse, or they jump, or start like a root of t"
        )
