"""The four functions that stand for u in a cell, which may span many cones of any radii.

The coordinate xi is the share of the cell's axial resistance that lies behind a place. The two hats, 1 - xi
and xi, are then exact for a steady current with no leak. The two bubbles are the steady responses, held at
zero at both ends, to the current that the hats draw through the membrane. In a cylinder the four span the
cubics. Unlike cubics, they keep their order of accuracy however rough the radii are.
"""

import numpy as np

from solver.arrays import Floats
from solver.domains.tree.layout import Layout
from solver.domains.tree.quadrature import FRACTIONS, RUNNING, WEIGHTS, gauss_points
from solver.domains.tree.regions import specific


class Basis:
    """The functions of some cells in a row, at the Gauss points of their pieces.

    Resistance, capacitance and leak are those for the regions' profiles alone, without their factors.
    """

    def __init__(self, layout: Layout, nodes: Floats, edges: Floats) -> None:
        """`nodes` bound the cells, and `edges` the pieces."""
        bounds = edges.searchsorted(nodes)
        self._firsts = bounds[:-1]
        self.cells = np.repeat(np.arange(len(self._firsts)), np.diff(bounds))
        """The cell of each piece."""
        self.positions = gauss_points(edges)
        resistances, self.capacitances, self.leaks = _weights(layout, edges, self.positions)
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

    def sums(self, values: Floats) -> Floats:
        """Sum [..., point, piece] over each cell."""
        return np.add.reduceat(values.sum(axis=-2), self._firsts, axis=-1)

    def products(self, weights: Floats) -> Floats:
        """Integrate the products of the functions against these weights, as [function, function, cell]."""
        return np.add.reduceat(
            np.einsum("iqp,jqp->ijp", self.values * weights, self.values), self._firsts, axis=-1
        )

    def _spread(self, values: Floats) -> Floats:
        """Sum over each cell, and give the sum back to each of its pieces."""
        return self.sums(values).take(self.cells, axis=-1)[..., None, :]

    def _running(self, values: Floats) -> tuple[Floats, Floats]:
        """Integrate weighted values from the start of their cell: to each point, and to each piece's end."""
        totals = values.sum(axis=-2)
        before = totals.cumsum(axis=-1) - totals
        before -= before.take(self._firsts[self.cells], axis=-1)
        return before[..., None, :] + RUNNING @ values, before + totals


def _weights(layout: Layout, edges: Floats, positions: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the resistance, the capacitance and the leak that each Gauss point stands for."""
    near, far, resistance, area = layout.line.measure(edges)
    radii = near + FRACTIONS * (far - near)
    narrowness = WEIGHTS / radii**2
    resistances = narrowness * (resistance / narrowness.sum(axis=0))
    areas = WEIGHTS * radii * (2 * area / (near + far))
    resistivity, capacitance, leak = specific(layout.profiles(edges, positions))
    return resistivity * resistances, capacitance * areas, leak * areas
