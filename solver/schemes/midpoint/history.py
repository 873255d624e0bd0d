"""The history sums of the midpoint scheme, sum_l w_l u^{k-l}, at a fixed cost and memory for each step.

Levels go in blocks. The present block and the one before it are summed directly. Further back the weights are
a short sum of exponentials, because w_l is the inverse Laplace transform of W(exp(-s)), where W is their
generating function. So the whole of the older past is one number for each exponential.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from solver.arrays import Floats, real_pairs
from solver.schemes.contour.hyperbola import hyperbola
from solver.schemes.midpoint.formula import generating_function, weights

BLOCK = 32

_ACCURACY = 1e-15


class HistorySums:
    """Keeps the history sums of some columns of values, for several orders at once."""

    def __init__(self, orders: Sequence[float], steps: int, columns: int) -> None:
        direct = np.array(
            [linalg.toeplitz(weights(order, 2 * BLOCK), np.zeros(2 * BLOCK)) for order in orders]
        )
        self.present: Floats = direct[:, :BLOCK, :BLOCK]
        """The weights [order, k, level] within a block."""
        self._from_last = direct[:, BLOCK:, :BLOCK]
        self._last = np.zeros((BLOCK, columns))

        s, quadrature = hyperbola(BLOCK, max(steps, 2 * BLOCK), _ACCURACY)
        if steps <= 2 * BLOCK:
            s = quadrature = s[:0]
        lags = np.arange(BLOCK)[:, None]
        amplitudes = np.array([quadrature * generating_function(order, s) for order in orders])
        self._from_older = real_pairs((amplitudes[:, None, :] * np.exp(s * (BLOCK + 1 + lags))).conj())
        self._gather = real_pairs(np.exp(s * lags[::-1]))
        self._decay = np.exp(s * BLOCK)
        self._older = np.zeros((columns, len(s)), complex)

    def past(self) -> Floats:
        """Give what earlier blocks add to each sum of the present one, as [order, k, column]."""
        return np.asarray(self._from_last @ self._last + self._from_older @ real_pairs(self._older).T)

    def push(self, block: Floats) -> None:
        """Close the present block, whose values are [level, column]."""
        self._older *= self._decay
        self._older += (self._last.T @ self._gather).view(complex)
        self._last = block
