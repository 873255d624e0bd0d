"""The rule that turns an input's past into weights on the responses H(s).

The wide hyperbola gives the impulse response at lags from `window` to the end of the run. Over the last
window before an output the input is one polynomial, whose powers are inverted on a near hyperbola.
"""

import math

import numpy as np

from solver.arrays import Complexes, Floats
from solver.contour.exponentials import moments
from solver.contour.hyperbola import hyperbola

_WIDE_ACCURACY = 1e-13
_NEAR_ACCURACY = 1e-16


class Quadrature:
    def __init__(self, *, window: float, t_end: float, powers: int) -> None:
        self.window = window
        self.wide, self.wide_weights = hyperbola(window, t_end, _WIDE_ACCURACY)
        near, near_weights = hyperbola(1, 1, _NEAR_ACCURACY)
        self.s = np.concatenate([self.wide, near / window])

        # A history covers the last window too, so the wide rule's share of that is taken out again.
        wide_share = self.wide_weights * moments(np.array([window]), self.wide, powers)[0]
        # (lag/window)^j is (1 - r)^j in the time r since the window opened, and r^i transforms to i!/s^(i+1).
        binomials = [[(-1.0) ** i * math.perm(j, i) for i in range(powers)] for j in range(powers)]
        transforms = binomials @ near ** -np.arange(1, powers + 1)[:, None]
        self.recent: Complexes = np.hstack([-wide_share, near_weights * np.exp(near) * transforms])
        """The weights [j, s] of (lag/window)^j over the last window."""

    def weights(self, histories: Complexes, expansions: Floats) -> Complexes:
        """Give weights [k, term, s] from histories [k, term, s] and the window's polynomials [k, j, term]."""
        count, powers, terms = expansions.shape
        rows = expansions.swapaxes(1, 2).reshape(-1, powers)
        weights: Complexes = (rows @ self.recent[:powers].view(float)).view(complex).reshape(count, terms, -1)
        weights[:, :, : len(self.wide)] += self.wide_weights * histories
        return weights
