"""The inverse Laplace transform as a short sum of exponentials.

    h(t) = Re sum_q weights_q H(s_q) exp(s_q t)    for earliest <= t <= latest

H must be analytic off the negative real axis. The parameters are those of J. A. C. Weideman and
L. N. Trefethen, Math. Comp. 76 (2007), 1341-1356.
"""

import math

import numpy as np

from solver.arrays import Complexes

_ANGLES = np.pi / 4 * (1 + np.linspace(0.01, 0.99, 99))


def hyperbola(earliest: float, latest: float, accuracy: float) -> tuple[Complexes, Complexes]:
    """Give the nodes s_q and their weights, for times from `earliest` to `latest`."""
    opening = 4 * _ANGLES - np.pi
    reaches = np.arccosh(
        ((np.pi - 2 * _ANGLES) * (latest / earliest) + opening) / (opening * np.sin(_ANGLES))
    )
    rates = np.pi * (np.pi - 2 * _ANGLES) / reaches
    best = rates.argmax()
    count = math.ceil(-math.log(accuracy) / rates[best])
    step = reaches[best] / count
    scale = np.pi * opening[best] / (step * latest)
    places = 1j * step * np.arange(count + 1) - _ANGLES[best]
    weights = step * scale / np.pi * np.cos(places)
    weights[0] /= 2
    return scale * (1 + np.sin(places)), weights
