"""A tree cut into cells, with all of Galerkin's integrals that do not depend on the membrane's factors.

Cell k leads from its parent node to node k + 1. The unknowns are the voltage at each node, in the order of
their elimination, and then the size of each cell's first bubble, and then of its second.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from solver.arrays import Floats, Indices, chunks
from solver.tree.basis import Basis
from solver.tree.condensation import condense
from solver.tree.elimination import Elimination
from solver.tree.layout import Layout
from solver.tree.quadrature import cubic_weights

_PIECES_AT_ONCE = 2**13


@dataclass(frozen=True)
class Profiles:
    """Functions of the place that are cubic between `edges`."""

    edges: Floats
    values: Floats
    """The values at the Gauss points, as [term, point, piece]."""
    at_root: Floats

    def at(self, positions: Floats) -> Floats:
        """Give the values [term, ...] at these positions."""
        pieces = (np.searchsorted(self.edges, positions) - 1).clip(0, len(self.edges) - 2)
        starts = self.edges[pieces]
        weights = cubic_weights((positions - starts) / (self.edges[pieces + 1] - starts))
        return np.asarray(sum(self.values[:, point, pieces] * weight for point, weight in enumerate(weights)))


class Mesh:
    """The cells between some nodes, which take in all of a layout's joints."""

    def __init__(self, layout: Layout, nodes: Floats, edges: Floats) -> None:
        """`edges` are those of the layout's pieces, or finer ones."""
        self.layout, self._nodes, self._edges = layout, nodes, np.union1d(edges, nodes)
        self.cells = len(nodes) - 1
        self.unknowns = 3 * self.cells + 1
        self.rules = layout.rules(nodes)
        parents = layout.line.parents_of(nodes)
        self.elimination = Elimination(parents, np.searchsorted(nodes, layout.sites))
        ranks, bubbles = self.elimination.ranks, np.arange(self.cells + 1, self.unknowns).reshape(2, -1)
        self.unknowns_of: Indices = np.array([ranks[parents[1:]], ranks[1:], *bubbles])
        """The unknown that multiplies each function of each cell."""

        self.resistance = np.empty(self.cells)
        self.masses = np.empty((2, 4, 4, self.cells))
        """The products of the functions, integrated against capacitance and against leak."""
        self.polynomials = np.empty((4, self.cells, 10))
        """Each cell as a pi network, in the form that `condense` gives."""
        for cells, basis in self._bases():
            self.resistance[cells] = basis.resistance
            self.masses[:, :, :, cells] = basis.products(basis.capacitances)
            if layout.regions.formulas:
                self.masses[1, :, :, cells] = basis.products(basis.leaks)
            self.polynomials[:, cells] = condense(self.masses[:, :, :, cells] * basis.resistance)

    def ranks_at(self, positions: Floats) -> Indices:
        """Give the rank of the node at each of these joints."""
        return self.elimination.ranks[np.searchsorted(self._nodes, positions)]

    def charges(self, profiles: Profiles) -> Floats:
        """Integrate profiles times each function against capacitance, as [term, function, cell]."""
        charges = np.empty((len(profiles.values), 4, self.cells))
        for cells, basis in self._bases():
            weights = basis.values * basis.capacitances
            for terms in chunks(len(charges), 16 * _PIECES_AT_ONCE // len(basis.cells)):
                some = replace(profiles, values=profiles.values[terms])
                charges[terms, :, cells] = basis.sums(some.at(basis.positions)[:, None] * weights)
        return charges

    def interpolation(self) -> tuple[Indices, Floats]:
        """Give the unknowns and their weights, each [function, sample], that make up a frame."""
        cells, weights = [np.zeros(1, np.intp)], [np.eye(4, 1)]  # the root is the near end of cell 0
        for block, basis in self._bases():
            cells.append(block.start + basis.cells)
            weights.append(basis.at_ends)
        line = self.layout.line
        edges = np.searchsorted(self._edges, line.positions[line.file_order])
        unknowns_of = self.unknowns_of if self.cells else np.zeros((4, 1), np.intp)
        return unknowns_of[:, np.concatenate(cells)[edges]], np.hstack(weights)[:, edges]

    def _bases(self) -> Iterator[tuple[slice, Basis]]:
        """Yield the functions of a few cells at a time, so that the work stays in the cache."""
        bounds = np.searchsorted(self._edges, self._nodes)
        firsts = np.searchsorted(bounds, np.arange(0, bounds[-1], _PIECES_AT_ONCE))
        for first, last in pairwise(sorted({*firsts.tolist(), self.cells})):
            edges = self._edges[bounds[first] : bounds[last] + 1]
            yield slice(first, last), Basis(self.layout, self._nodes[first : last + 1], edges)
