"""A cell as a pi network, with its two bubbles eliminated for every s at once.

Divided by its axial admittance, a cell's matrix is linear in two numbers p and q: the factors on its
capacitance and on its leak. Eliminating the bubbles leaves three admittances that are cubics in p and q over
a common quadratic. So one matrix product gives them at all s, whatever the orders and the constants.
"""

import itertools

import numpy as np

from solver.arrays import Floats, Numbers

MONOMIALS, OF_P_ALONE = 10, 4
"""The number of monomials, and of those among them, which come first, that have no q."""

_POWERS = [(i, j) for j in range(4) for i in range(4 - j)]
_STIFFNESS = np.array([[1, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], float)
# The rows and columns of the three bordered determinants: the series admittance is less the coupling of the
# ends, and the current to ground at an end is that which flows when both are at 1.
_ROWS = [0, 0, 1]
_COLUMNS = np.array([[0, -1], [1, 1], [1, 1]], float)


def monomials(p: Numbers, q: Numbers) -> Numbers:
    """Give the ten products of powers of p and q, as [monomial, ...]."""
    of_p, of_q = ([base**0, base, base * base, base * base * base] for base in (p, q))
    return np.array([of_p[i] * of_q[j] for i, j in _POWERS])


def condense(masses: Floats, count: int) -> Floats:
    """Turn mass matrices [kind, function, function, cell] into polynomials [4, cell, `count` monomials].

    The kinds are those that p and q multiply, or a single one that both do. The polynomials are the
    numerators of the series admittance and of those to ground at the near and the far end, and then their
    denominator.
    """
    matrix = np.empty((1 + len(masses), *masses.shape[1:]))
    matrix[0], matrix[1:] = _STIFFNESS[:, :, None], masses
    rows, columns = matrix[:, _ROWS], (_COLUMNS @ matrix[:, :, :2]).swapaxes(1, 2)
    first, mixed, second = matrix[:, None, 2, 2], matrix[:, None, 2, 3], matrix[:, None, 3, 3]

    determinant = _times(first, second) - _times(mixed, mixed)
    products = np.zeros((len(matrix) ** 3, 4, masses.shape[-1]))
    products[: len(determinant), 3:] = determinant
    products[:, :3] = (
        _times(columns[:, [0, 1, 2], _ROWS], determinant)
        - _times(rows[:, :, 2], _times(second, columns[:, :, 2]) - _times(mixed, columns[:, :, 3]))
        - _times(rows[:, :, 3], _times(first, columns[:, :, 3]) - _times(mixed, columns[:, :, 2]))
    )
    return np.asarray(products.transpose(1, 2, 0) @ _COLLECT[len(masses)][:, :count])


def _times(left: Floats, right: Floats) -> Floats:
    """Multiply polynomials [term, ...] without collecting their terms."""
    product = left[:, None] * right
    return product.reshape(-1, *product.shape[2:])


def _collecting() -> dict[int, Floats]:
    """Give, for one and for two kinds of mass, what collects a product of three linear forms by monomials."""
    products = itertools.product(range(3), repeat=3)
    apart = np.array(
        [[(picks.count(1), picks.count(2)) == powers for powers in _POWERS] for picks in products], float
    )
    merge = np.array([[1, 0, 0], [0, 1, 1]])
    return {1: np.kron(np.kron(merge, merge), merge) @ apart, 2: apart}


_COLLECT = _collecting()
