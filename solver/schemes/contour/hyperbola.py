"""The inverse Laplace transform as a short sum of exponentials.

    h(t) = Re sum_q weights_q H(s_q) exp(s_q t)    for earliest <= t <= latest

H must be analytic outside a sector of half-angle d about the negative real axis. The nodes are even in w on

    s = mu (1 + sin(i w - a))

where a is the angle between the hyperbola's asymptotes and the imaginary axis. The parameters are those of
J. A. C. Weideman and L. N. Trefethen, Math. Comp. 76 (2007), 1341-1356, with pi/2 - d as the largest a.
"""

import math

import numpy as np

from solver.arrays import Complexes

_SHARES = (1 + np.linspace(0.01, 0.99, 99)) / 2
"""The values of a that are tried, as shares of the largest."""


def hyperbola(
    earliest: float, latest: float, accuracy: float, sector: float = 0.0
) -> tuple[Complexes, Complexes]:
    """Give the nodes s_q and their weights, for times from `earliest` to `latest`. `sector` is d."""
    widest = np.pi / 2 - sector
    angles = widest * _SHARES
    clearance, opening = 2 * (widest - angles), 4 * angles - 2 * widest
    reaches = np.arccosh((clearance * (latest / earliest) + opening) / (opening * np.sin(angles)))
    rates = np.pi * clearance / reaches
    best = rates.argmax()
    count = math.ceil(-math.log(accuracy) / rates[best])
    step = reaches[best] / count
    scale = np.pi * opening[best] / (step * latest)
    places = 1j * step * np.arange(count + 1) - angles[best]
    weights = step * scale / np.pi * np.cos(places)
    weights[0] /= 2
    return scale * (1 + np.sin(places)), weights
