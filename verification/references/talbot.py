"""Abate and Valkó's fixed Talbot inversion, for references. The solver uses another contour."""

from collections.abc import Callable

import numpy as np

from solver.arrays import Complexes, Floats, Numbers

_NODES = 20


def invert(transform: Callable[[Complexes], Complexes], t: Numbers) -> Floats:
    """To about twelve digits. `transform` gets s with the shape of `t`."""
    radius = 2 * _NODES / (5 * t)
    total = transform(radius.astype(np.complex128)) * np.exp(radius * t) / 2
    for angle in np.arange(1, _NODES) * np.pi / _NODES:
        cotangent = 1 / np.tan(angle)
        s = radius * angle * (cotangent + 1j)
        total += transform(s) * np.exp(s * t) * (1 + 1j * (angle + (angle * cotangent - 1) * cotangent))
    return np.asarray(radius / _NODES * total.real)
