"""One cell of a tree's mesh: its four basis functions, and its pi network.

A cell may span many cones of any radii. It is made of pieces, each a part of one cone, and every integral is
taken by Gauss's rule of four points on each piece. Values at those points are arrays [..., point, piece].
"""

import functools
import itertools

import numpy as np

from solver.arrays import Floats, Numbers
from solver.inputs.pieces import FRACTIONS, RUNNING

MONOMIALS = {1: 4, 2: 10, 3: 20}
"""The number of monomials of degree at most 3 in this many variables. Those in fewer variables come first."""

_POWERS = [(i, j, k) for k in range(4) for j in range(4 - k) for i in range(4 - j - k)]
_STIFFNESS = np.array([[1, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], float)
# The rows and columns of the three bordered determinants: the series admittance is less the coupling of the
# ends, and the current to ground at an end is that which flows when both are at 1.
_ROWS = [0, 0, 1]
_COLUMNS = np.array([[0, -1], [1, 1], [1, 1]], float)


class Basis:
    """The four functions of some cells in a row, at the Gauss points of their pieces.

    The coordinate xi is the share of the cell's axial resistance that lies behind a place. The two hats,
    1 - xi and xi, are then exact for a steady current with no leak. The two bubbles solve

        -b'' = (dC/dxi) p(xi),    b(0) = b(1) = 0,    for p of degree 0 and 1

    where C is the capacitance so far. They are thus the steady responses to the current that the hats draw
    through the membrane. In a cylinder the four span the cubics. Unlike cubics, they keep their order of
    accuracy however rough the radii are.
    """

    def __init__(self, nodes: Floats, edges: Floats, weights: tuple[Floats, ...]) -> None:
        """`nodes` bound the cells, and `edges` the pieces. `weights` are as `Layout.weights` gives them."""
        bounds = edges.searchsorted(nodes)
        self._firsts = bounds[:-1]
        self.cells = np.arange(len(self._firsts)).repeat(bounds[1:] - self._firsts)
        """The cell of each piece."""
        self.edges, self._first_of_piece = edges, self._firsts[self.cells]
        resistances, self.capacitances, self.leaks, self.sags = weights
        self.resistance = self.sums(resistances)

        steps = resistances / self.resistance[self.cells]
        xi, xi_at_ends = self._running(steps)
        charges = self.capacitances / self.sums(self.capacitances)[self.cells]
        # The current along the cell is the charge drawn so far, less a constant that brings u back to 0.
        slopes = self._running(np.array([charges, charges * (xi - self._spread(charges * xi))]))[0]
        slopes -= self._spread(slopes * steps)
        slopes[0] /= np.sqrt(self._spread(slopes[0] ** 2 * steps))
        slopes[1] -= slopes[0] * self._spread(slopes[0] * slopes[1] * steps)
        slopes[1] /= np.sqrt(self._spread(slopes[1] ** 2 * steps))
        bubbles, bubbles_at_ends = self._running(slopes * steps)

        self.values: Floats = np.array([1 - xi, xi, *bubbles])
        """Each function, as [function, point, piece]. The bubbles' slopes in xi are orthonormal."""
        self.at_ends: Floats = np.array([1 - xi_at_ends, xi_at_ends, *bubbles_at_ends])
        """Each function at the far end of each piece."""

    @property
    def positions(self) -> Floats:
        """Where the Gauss points lie, as [point, piece]."""
        return np.asarray(self.edges[:-1] + FRACTIONS * np.diff(self.edges))

    def sums(self, values: Floats) -> Floats:
        """Sum [..., point, piece] over each cell."""
        return np.add.reduceat(values.sum(axis=-2), self._firsts, axis=-1)

    def products(self, weights: Floats) -> Floats:
        """Integrate the products of the functions against these weights, as [function, function, cell]."""
        products = np.empty((4, 4, len(self._firsts)))
        for row, values in enumerate(self.values):
            on_pieces = np.einsum("qp,jqp->jp", values * weights, self.values[row:])
            products[row, row:] = products[row:, row] = np.add.reduceat(on_pieces, self._firsts, axis=-1)
        return products

    def _spread(self, values: Floats) -> Floats:
        """Sum over each cell, and give the sum back to each of its pieces."""
        return self.sums(values).take(self.cells, axis=-1)[..., None, :]

    def _running(self, values: Floats) -> tuple[Floats, Floats]:
        """Integrate weighted values from the start of their cell: to each point, and to each piece's end."""
        totals = values.sum(axis=-2)
        before = totals.cumsum(axis=-1) - totals
        before -= before.take(self._first_of_piece, axis=-1)
        return before[..., None, :] + RUNNING @ values, before + totals


def joined(masses: Floats, shares: Floats) -> Floats:
    """Give the mass matrices of whole cells from those of their halves, with no work on the pieces.

    On each half, the whole cell's functions are sums of that half's own. Five of those vanish at both ends of
    the whole: a hat at the middle, and four bubbles. Their slopes are orthogonal, so a steady response is
    its load on each over that one's stiffness. The whole's bubbles are such responses, as in `Basis`.

    Args:
        masses: The halves' matrices, as [kind, function, function, half, cell]. The near half is first.
        shares: Each half's share of the axial resistance, as [half, cell].

    Returns:
        The matrices [kind, function, function, cell].
    """
    functions = np.zeros((4, 4, *shares.shape))  # [of the whole, of the half, half, cell]
    functions[0, 0, 0] = functions[1, 1, 1] = 1
    functions[:2, 1, 0] = functions[:2, 0, 1] = shares[::-1]
    loads = np.einsum("abhc,ibhc->iahc", masses[0], functions[:2])
    scales = np.sqrt([shares[0] * shares[1], *shares, *shares])
    slopes = scales * np.hstack([loads[:, 1:2, 0] + loads[:, :1, 1], loads[:, 2:].reshape(2, 4, -1)])
    slopes[0] += slopes[1]
    slopes[0] /= np.sqrt((slopes[0] ** 2).sum(axis=0))
    slopes[1] -= slopes[0] * (slopes[0] * slopes[1]).sum(axis=0)
    slopes[1] /= np.sqrt((slopes[1] ** 2).sum(axis=0))
    bubbles = -scales * slopes
    functions[2:, 1, 0] = functions[2:, 0, 1] = bubbles[:, 0]
    functions[2:, 2:] = bubbles[:, 1:].reshape(2, 2, 2, -1)
    weighed = np.einsum("kabhc,ibhc->kiahc", masses, functions)
    return np.asarray(np.einsum("kiahc,jahc->kijc", weighed, functions))


def monomials(*variables: Numbers) -> Numbers:
    """Give the products of powers of up to three variables, as [monomial, ...]."""
    products = {(0, 0, 0): np.ones(variables[0].shape, variables[0].dtype)}
    for i, j, k in _POWERS[1 : MONOMIALS[len(variables)]]:
        lower, variable = ((i - 1, j, k), 0) if i else ((0, j - 1, k), 1) if j else ((0, 0, k - 1), 2)
        products[i, j, k] = products[lower] * variables[variable]
    return np.array(list(products.values()))


def condense(masses: Floats, variables: int) -> Floats:
    """Eliminate each cell's bubbles for every s at once, which leaves a pi network between its two ends.

    Divided by its axial admittance, a cell's matrix is K + p M_capacitance + q M_leak + r M_sag, where only
    the numbers p, q and r depend on s. By Cramer's rule its Schur complement has entries that are cubics in
    them over a common quadratic. So one matrix product gives them at all s, whatever the constants.

    Args:
        masses: The matrices M as [kind, function, function, cell]. If there is one kind, it serves all.
        variables: How many of p, q and r are used.

    Returns:
        Coefficients [4, cell, monomial]: the numerators of the series admittance and of those to ground at
        the near and the far end, and then their denominator.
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
    collected = products.reshape(len(products), -1).T @ _collecting(len(masses), variables)
    return np.asarray(collected.reshape(4, masses.shape[-1], -1))


def _times(left: Floats, right: Floats) -> Floats:
    """Multiply polynomials [term, ...] without collecting their terms."""
    product = left[:, None] * right
    return product.reshape(-1, *product.shape[2:])


@functools.cache
def _collecting(kinds: int, variables: int) -> Floats:
    """Give the matrix that collects a product of three linear forms, in this many masses, by monomials."""
    matrix = np.zeros((1 + kinds,) * 3 + (MONOMIALS[variables],))
    for picks in itertools.product(range(1 + variables), repeat=3):
        monomial = _POWERS.index((picks.count(1), picks.count(2), picks.count(3)))
        matrix[(*(min(pick, kinds) for pick in picks), monomial)] += 1
    return matrix.reshape(-1, MONOMIALS[variables])
