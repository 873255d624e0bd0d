"""A cell as a pi network, with its two bubbles eliminated for every s at once.

Divided by its axial admittance, a cell's matrix is linear in two numbers p and q: the factors on its
capacitance and on its leak. Eliminating the bubbles leaves three admittances that are cubics in p and q over
a common quadratic. So one matrix product gives them at all s, whatever the orders and the constants.
"""

import itertools

import numpy as np

from solver.arrays import Floats, Numbers

_POWERS = [(i, j) for i in range(4) for j in range(4 - i)]
_STIFFNESS = np.array([[1, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], float)
# Collects the 27 products of three linear forms in (1, p, q) by their powers of p and q.
_COLLECT = np.array(
    [
        [(picks.count(1), picks.count(2)) == powers for powers in _POWERS]
        for picks in itertools.product(range(3), repeat=3)
    ],
    float,
)


def monomials(p: Numbers, q: Numbers) -> Numbers:
    """Give the ten products of powers of p and q, as [monomial, ...]."""
    of_p, of_q = (np.cumprod([np.ones_like(base), base, base, base], axis=0) for base in (p, q))
    return np.asarray(of_p[[i for i, _ in _POWERS]] * of_q[[j for _, j in _POWERS]])


def condense(masses: Floats) -> Floats:
    """Turn mass matrices [p or q, function, function, cell] into polynomials [4, cell, monomial].

    They are the numerators of the series admittance and of those to ground at the near and the far end,
    and then their denominator.
    """
    matrix = np.concatenate([np.broadcast_to(_STIFFNESS[None, :, :, None], (1, *masses.shape[1:])), masses])
    # Current to ground is that which flows when both ends are at 1. Its axial part is exactly 0.
    rows = matrix[:, [0, 0, 1]]
    columns = np.stack([-matrix[:, 1], *[matrix[:, 0] + matrix[:, 1]] * 2], axis=1)
    corner = np.stack([columns[:, 0, 0], columns[:, 1, 0], columns[:, 2, 1]], axis=1)
    first, mixed, second = (matrix[:, None, i, j] for i, j in ((2, 2), (2, 3), (3, 3)))

    determinant = _times(first, second) - _times(mixed, mixed)
    numerators = (
        _times(corner, determinant)
        - _times(rows[:, :, 2], _times(second, columns[:, :, 2]) - _times(mixed, columns[:, :, 3]))
        - _times(rows[:, :, 3], _times(first, columns[:, :, 3]) - _times(mixed, columns[:, :, 2]))
    )
    denominator = determinant.T.swapaxes(0, 1) @ _COLLECT[:9]
    return np.concatenate([numerators.transpose(1, 2, 0) @ _COLLECT, denominator])


def _times(left: Floats, right: Floats) -> Floats:
    """Multiply polynomials [term, ...] without collecting their terms."""
    product = left[:, None] * right
    return product.reshape(-1, *product.shape[2:])
