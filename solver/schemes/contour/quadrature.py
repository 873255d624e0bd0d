"""The rule that turns an input's past into weights on the responses H(s).

The wide hyperbola gives the impulse response at lags from `window` to the end of the run. Over the last
window before an output the input is one polynomial, whose powers are inverted on a near hyperbola. Inputs
that are made of steps need no near hyperbola, since the wide one inverts the response to a step too.
"""

import math
from functools import lru_cache

import numpy as np

from solver.arrays import Complexes, Floats
from solver.inputs.series import POWERS
from solver.schemes.contour.exponentials import moments
from solver.schemes.contour.hyperbola import hyperbola

_WIDE_ACCURACY = 1e-13
_NEAR_ACCURACY = 1e-16
_RANGE_OF_STEPS = 10_000
"""Over a shorter range of times, the response to a step needs a more accurate hyperbola to be as good."""
_FADED = 30
_REACH = 48
"""A little more than the largest |s| on the wide hyperbola, times the window."""
_SHORTEST_RANGE = 64
"""Around a sector, a hyperbola for a shorter range of times would lose up to six digits to rounding."""

# (lag/window)^j is (1 - r)^j in the time r since the window opened, and r^i transforms to i!/s^(i+1).
_BINOMIALS = np.array([[(-1.0) ** i * math.perm(j, i) for i in range(POWERS)] for j in range(POWERS)])


@lru_cache(maxsize=32)
def _near_rule(sector: float) -> tuple[Complexes, Complexes]:
    """Give the near hyperbola's points [s] for a window of 1, and the weights [j, s] of lag^j on them."""
    # For one time alone, a wide hyperbola would lie so far to the right that rounding costs three digits.
    s, weights = hyperbola(1, 2 if sector else 1, _NEAR_ACCURACY, sector)
    return s, weights * np.exp(s) * (_BINOMIALS @ s ** -np.arange(1, POWERS + 1)[:, None])


def _step_rule(s: Complexes, weights: Complexes) -> Complexes:
    """Give the weights that complete the history of a step, (exp(s t) - 1)/s, to (exp(s t) - f(s))/s.

    With f = 0 that is the plain inverse of H(s)/s, which loses two digits to the pole at 0. So f is
    exp(-b sqrt(s)), which cancels that pole. It adds nothing to the integral, as it is analytic and fades to
    the right of the hyperbola, and b makes it negligible at the last point.
    """
    roots = np.sqrt(s)
    return np.asarray(-np.expm1(roots * (-_FADED / roots[-1].real)) * weights / s)


class Quadrature:
    """The points s and their weights, for responses that are analytic outside `sector`.

    `powers` counts the coefficients of the inputs' polynomials. Impulses at t = 0 have none.
    """

    def __init__(self, *, window: float, t_end: float, powers: int, sector: float) -> None:
        self.window = window
        latest = max(t_end, _SHORTEST_RANGE * window) if sector else t_end
        accuracy = _WIDE_ACCURACY * (
            math.sqrt(min(latest / window / _RANGE_OF_STEPS, 1)) if powers == 1 else 1
        )
        self.wide, self.wide_weights = hyperbola(window, latest, accuracy, sector)
        self.rate = float(abs(self.wide[-1])) / _REACH
        """The fastest rate that a mesh has to resolve: about 1/window, and more around a sector."""
        self.s = self.wide
        self.recent: Complexes = np.zeros((0, len(self.s)), complex)
        """The weights [j, s] of (lag/window)^j over the last window."""
        if powers == 1:
            self.recent = _step_rule(self.wide, self.wide_weights)[None]
        elif powers:
            near, near_rule = _near_rule(sector)
            self.s = np.concatenate([self.wide, near / window])
            # A history covers the last window too, so the wide rule's share of that is taken out again.
            wide_share = self.wide_weights * moments(np.array([window]), self.wide, powers)[0]
            self.recent = np.concatenate([-wide_share, near_rule[:powers]], axis=1)

    def weights(self, histories: Complexes, expansions: Floats) -> Complexes:
        """Give weights [k, term, s] from histories [k, term, s] and the window's polynomials [k, j, term]."""
        if not len(self.recent):
            return self.wide_weights * histories
        count, powers, terms = expansions.shape
        rows = expansions.swapaxes(1, 2).reshape(-1, powers)
        weights: Complexes = (
            np.dot(rows, self.recent[:powers].view(float)).view(complex).reshape(count, terms, -1)
        )
        weights[:, :, : len(self.wide)] += self.wide_weights * histories
        return weights
