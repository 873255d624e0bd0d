"""The integral of an input over its first instant, where it may be as singular as t^-0.99.

In log t the integrand is smooth. Gauss's rule follows it down as far as it matters, or as floats allow, and a
power law gives the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import EPSILON, Floats
from solver.errors import NotFiniteError

_NODES, _WEIGHTS = legendre.leggauss(16)
_STRIDE = 16.0
"""The length in log t of the stretch that one Gauss rule covers."""
_EARLIEST = 1e-280


@dataclass(frozen=True)
class Onset:
    """A quadrature rule: the integral is `weights @ function(times)`."""

    times: Floats
    weights: Floats
    mass: float = 0.0
    uncertainty: float = 0.0

    @classmethod
    def none(cls) -> "Onset":
        return cls(np.zeros(0), np.zeros(0))


def find_onset(name: str, function: Callable[[Floats], Floats], end: float) -> Onset:
    """Make the rule that integrates `function`, which gives [time, channel], from 0 to `end`."""
    times: list[Floats] = []
    masses: list[float] = []
    while end > _EARLIEST and (len(masses) < 3 or masses[-1] > EPSILON * sum(masses)):
        stretch = end * np.exp(_STRIDE * (_NODES - 1) / 2)
        try:
            masses.append(float(_STRIDE / 2 * (_WEIGHTS * stretch) @ abs(function(stretch)).max(axis=1)))
        except NotFiniteError:
            if len(masses) < 3:
                raise
            break  # a part of the expression has left the range of floats
        times.append(stretch)
        end *= np.exp(-_STRIDE)
    weights = _STRIDE / 2 * _WEIGHTS * np.array(times)
    rest = uncertainty = 0.0
    if masses[-1] > EPSILON * sum(masses):
        ratio, earlier_ratio = masses[-1] / masses[-2], masses[-2] / masses[-3]
        if ratio > 1 - 1e-9:
            raise NotFiniteError(
                f"{name} is not finite: near t = 0 it grows like 1/t or faster, and has no integral"
            )
        weights[-1] /= 1 - ratio
        rest = masses[-1] * ratio / (1 - ratio)
        uncertainty = rest * abs(ratio - earlier_ratio) / (1 - ratio) ** 2
    return Onset(np.ravel(times), weights.ravel(), sum(masses) + rest, uncertainty)
