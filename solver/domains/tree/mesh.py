"""A tree cut into cells, with all of Galerkin's integrals that do not depend on the membrane's factors.

Nodes go by their rank in the elimination, and so does each cell: by that of its far end. The unknowns are the
voltage at each node, and then the size of each cell's first bubble, and then of its second.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from solver.arrays import Floats, Indices, chunks
from solver.domains.tree.basis import Basis
from solver.domains.tree.condensation import MONOMIALS, OF_P_ALONE, condense
from solver.domains.tree.elimination import Elimination
from solver.domains.tree.layout import Layout
from solver.domains.tree.quadrature import cubic_weights, merged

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
        pieces = (self.edges.searchsorted(positions) - 1).clip(0, len(self.edges) - 2)
        starts = self.edges[pieces]
        weights = cubic_weights((positions - starts) / (self.edges[pieces + 1] - starts))
        return np.asarray(sum(self.values[:, point, pieces] * weight for point, weight in enumerate(weights)))


class TreeMesh:
    """The cells between some nodes, which take in all of a layout's joints."""

    def __init__(self, layout: Layout, nodes: Floats, edges: Floats) -> None:
        """`edges` are those of the layout's pieces, or finer ones."""
        self.layout, self._nodes, self._edges = layout, nodes, merged(edges, nodes)
        self.cells = len(nodes) - 1
        self.unknowns = 3 * self.cells + 1
        parents = layout.line.parents_of(nodes)
        self.elimination = Elimination(parents, nodes.searchsorted(layout.sites))
        ranks, along_line = self.elimination.ranks, self.elimination.order[:-1] - 1
        self.is_uniform = not layout.regions.regions
        self.rules = layout.rules(nodes)[:, slice(None) if self.is_uniform else along_line]
        """The regions' rules [key, cell]. If the membrane is uniform, one column serves all."""
        own = np.arange(self.cells)
        self.unknowns_of: Indices = np.array(
            [ranks[parents[1:][along_line]], own, own + len(nodes), own + len(nodes) + self.cells]
        )
        """The unknown that multiplies each function of each cell."""

        self.resistance = np.empty(self.cells)
        self.masses = np.empty((2 if layout.regions.formulas else 1, 4, 4, self.cells))
        """The products of the functions, integrated against capacitance, and against leak if that differs."""
        self.polynomials = np.empty((4, self.cells, OF_P_ALONE if self.is_uniform else MONOMIALS))
        """Each cell as a pi network, in the form that `condense` gives."""
        for cells, basis in self._bases():
            masses = np.array(
                [basis.products(kind) for kind in (basis.capacitances, basis.leaks)[: len(self.masses)]]
            )
            self.resistance[cells], self.masses[..., cells] = basis.resistance, masses
            polynomials = condense(masses * basis.resistance, self.polynomials.shape[-1])
            polynomials[3] *= basis.resistance[:, None]
            self.polynomials[:, cells] = polynomials

    def ranks_at(self, positions: Floats) -> Indices:
        """Give the rank of the node at each of these joints."""
        return self.elimination.ranks[self._nodes.searchsorted(positions)]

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
        cells, weights = (
            [self.ranks_at(self._nodes[:2][-1:])],
            [np.eye(4, 1)],
        )  # the root starts the first cell
        for block, basis in self._bases():
            cells.append(block[basis.cells])
            weights.append(basis.at_ends)
        line = self.layout.line
        edges = self._edges.searchsorted(line.positions[line.file_order])
        unknowns_of = self.unknowns_of if self.cells else np.zeros((4, 1), np.intp)
        return unknowns_of[:, np.concatenate(cells)[edges]], np.hstack(weights)[:, edges]

    def _bases(self) -> Iterator[tuple[Indices, Basis]]:
        """Yield a few cells at a time with their functions, so that the work stays in the cache."""
        bounds = self._edges.searchsorted(self._nodes)
        firsts = bounds.searchsorted(np.arange(0, bounds[-1], _PIECES_AT_ONCE))
        for first, last in pairwise(sorted({*firsts.tolist(), self.cells})):
            edges = self._edges[bounds[first] : bounds[last] + 1]
            yield (
                self.elimination.ranks[first + 1 : last + 1],
                Basis(self.layout, self._nodes[first : last + 1], edges),
            )
