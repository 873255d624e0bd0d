"""The mesh of a tree: how long its cells are, and Galerkin's integrals on them.

A mesh is chosen in one step. `Scales` say which signals it is to resolve, `Grading` turns those into the
lengths of cells, and `Mesher` makes the `TreeMesh` and keeps it for the next problem of a fit or a sweep.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from solver.active.placement import firing_conductances
from solver.arrays import Floats, Indices, Numbers, chunks
from solver.domains.tree.cells import MONOMIALS, Basis, condense, joined
from solver.domains.tree.elimination import Elimination
from solver.domains.tree.layout import PIECES_AT_ONCE, Layout, Regions
from solver.domains.tree.line import VARIABLES
from solver.domains.tree.skeleton import distances_to_marked
from solver.inputs.pieces import Profiles, divided, inner_fractions, merged
from solver.memory import Memory
from solver.problem import ProblemDocument
from solver.reuse import reused

USUAL_RESOLUTION = 16

_FIRST_CELL = 0.4
_GROWTH = 0.4
"""How much longer a cell is for each unit of its distance from a focus."""
_LONGEST_CELL = 0.7
"""In length constants of the signal that has to be resolved everywhere."""
_SPIKING_CELL = 2.0
"""In length constants of a membrane whose channels are open. Spikes are then good to about 1e-4 ms."""
_UNLIMITED = 1e200
_FEWEST_CELLS = 64
"""Fewer would save no time."""
_NEGLIGIBLE_TERM = 1 / 64
"""A leak this small, against the charging of the membrane, has no say in the lengths of the cells."""
_CROWD = 100
_MOST_FOCI = 5000
# The cells that may be spent away from the foci, beyond one for each piece.
_SPARE_CELLS, _SPARE_CELLS_IF_RELATIVE = 500, 20_000
_SPARE_CELLS_IF_ACTIVE = 200_000
_CELLS_AT_ONCE = 2**10


@dataclass(frozen=True)
class Band:
    """Signals that change at rates from `slowest` to `fastest`, in 1/ms."""

    slowest: float
    fastest: float

    @classmethod
    def around(cls, slowest: float, fastest: float) -> Self:
        """Widen the rates to powers of 2, so that the problems of a fit ask for the same mesh."""
        return cls(2.0 ** math.floor(math.log2(slowest)), 2.0 ** math.ceil(math.log2(fastest)))


_BESIDE_A_SPIKE = Band(0.25, 0.25)
"""The signal that a spike sends into cable that has no channels."""


@dataclass(frozen=True, kw_only=True)
class Scales:
    """The signals that a mesh is to resolve. With a layout and a resolution, they determine its cells."""

    sharp: Band | None = None
    """The signals near the electrodes. The default is a decay at the membrane's own time constant."""
    even: Band | None = None
    """The signals everywhere, if any."""
    is_spread: bool = False
    """Whether an input is spread over the tree, so that any joint may have a boundary layer."""
    is_relative: bool = False
    """Whether a signal counts however faint it has become."""
    confinement: float = 1.0
    """A further factor on the ratio of membrane to axial admittance in the sharp signals."""


class Grading:
    """The density of cells along each span of a layout.

    Lengths here are electrotonic, in units of the length over which the fastest signal falls by a factor of
    e. What is left of a signal at a distance w from the nearest focus varies over about w. So a cell there
    has the length

        h(w) = min(first + growth w, longest)

    and the nodes of a span are evenly spaced in the integral of dw/h(w), which has a closed form.
    """

    def __init__(
        self, layout: Layout, *, sharp: Floats, even: Floats | None, is_focus: Numbers, most: int
    ) -> None:
        """Choose the lengths of the cells so that they resolve two signals.

        A signal is given as each piece's length in that signal's length constants. The `sharp` one is
        resolved around the joints that are a focus, and any `even` one everywhere, as far as `most` cells
        allow.
        """
        self._layout = layout
        at_joints = layout.edges.searchsorted(layout.joints)
        self._along = np.append(0.0, sharp.cumsum())
        self._starts = self._along[at_joints[:-1]]
        self._lengths = np.add.reduceat(sharp, at_joints[:-1])
        self._longest = np.full(len(self._lengths), _UNLIMITED)
        if even is not None:
            longest = max(_LONGEST_CELL, even.sum() / most)
            self._longest = longest * self._lengths / np.add.reduceat(even, at_joints[:-1])
        self._knees = np.maximum(self._longest - _FIRST_CELL, 0) / _GROWTH

        # Along a span, the distance from a focus rises from either end to a peak.
        parents = layout.line.parents_of(layout.joints)
        distances = distances_to_marked(parents, np.append(0.0, self._lengths), is_focus)
        self._near, self._far = distances[parents[1:]], distances[1:]
        peaks = (self._near + self._far + self._lengths) / 2
        self._at_near, self._at_far, at_peak = self._cells_within(np.array([self._near, self._far, peaks]))
        self._rising = at_peak - self._at_near
        self._cells = self._rising + at_peak - self._at_far

    def counts(self, density: float) -> Indices:
        """Give the number of cells in each span, with `density` times as many as usual."""
        density *= max(_FEWEST_CELLS / max(self._cells.sum(), 1), 1)
        return np.asarray(np.maximum(np.ceil(density * self._cells), 1), np.intp)

    def nodes(self, counts: Indices) -> Floats:
        """Give the positions of the nodes, for this many cells in each span."""
        spans, fractions = inner_fractions(counts)
        cells = fractions * self._cells[spans]
        is_rising = cells < self._rising[spans]
        within = np.where(
            is_rising, self._at_near[spans] + cells, self._at_far[spans] + self._cells[spans] - cells
        )
        distances = self._distances_of(within, spans)
        offsets = np.where(
            is_rising, distances - self._near[spans], self._lengths[spans] + self._far[spans] - distances
        )
        return merged(
            self._layout.joints, np.interp(self._starts[spans] + offsets, self._along, self._layout.edges)
        )

    def _cells_within(self, distances: Floats) -> Floats:
        """Count the cells that fit between a focus and these distances [..., span]."""
        growing = np.minimum(distances, self._knees)
        return np.asarray(
            np.log1p(_GROWTH / _FIRST_CELL * growing) / _GROWTH + (distances - growing) / self._longest
        )

    def _distances_of(self, cells: Floats, spans: Indices) -> Floats:
        """Undo `_cells_within`."""
        growing = np.minimum(cells, self._cells_within(self._knees)[spans])
        return np.asarray(
            _FIRST_CELL / _GROWTH * np.expm1(_GROWTH * growing) + (cells - growing) * self._longest[spans]
        )


class TreeMesh:
    """A tree cut into cells, with all of Galerkin's integrals that do not depend on the membrane's factors.

    The nodes take in all of a layout's joints. They go by their rank in the elimination, and so does each
    cell: by that of its far end. The root comes last. The 3 cells + 1 unknowns are the voltage at each node,
    then the size of each cell's first bubble, and then that of its second.
    """

    def __init__(self, layout: Layout, nodes: Floats, edges: Floats) -> None:
        """`edges` bound the pieces of the quadrature. They include the nodes and the layout's edges."""
        self.layout, self.nodes, self.edges = layout, nodes, edges
        self.cells = len(nodes) - 1
        self.unknowns = 3 * self.cells + 1
        self.elimination = self._order()
        self.is_uniform = not layout.regions.regions
        along_line = self.elimination.order[:-1] - 1
        self.rules = layout.rules(nodes)[:, slice(None) if self.is_uniform else along_line]
        """The regions' rules [key, cell]. If the membrane is uniform, one column serves all."""
        self.resistance, self.masses = self._integrals()
        """The masses are [kind, function, function, cell]: of capacitance, and of any term that differs."""

    def _order(self) -> Elimination:
        """Order the nodes. If every span has an even number of cells, those within the pairs go first."""
        layout, nodes = self.layout, self.nodes
        parents = layout.line.parents_of(nodes)
        if not self.cells or (nodes.searchsorted(layout.joints) % 2).any():
            return Elimination.of(parents, nodes.searchsorted(layout.sites))
        outer = nodes[::2]
        return Elimination.of(layout.line.parents_of(outer), outer.searchsorted(layout.sites)).halved(parents)

    def _integrals(self) -> tuple[Floats, Floats]:
        kinds = self.layout.regions.terms if self.layout.regions.formulas else 1
        resistance, masses = np.empty(self.cells), np.empty((kinds, 4, 4, self.cells))
        for cells, basis in self.bases():
            resistance[cells] = basis.resistance
            for kind, weights in enumerate((basis.capacitances, basis.leaks, basis.sags)[:kinds]):
                masses[kind][..., cells] = basis.products(weights)
        return resistance, masses

    @cached_property
    def unknowns_of(self) -> Indices:
        """The unknown [function, cell] that multiplies each function of each cell."""
        parents, own = self.layout.line.parents_of(self.nodes), np.arange(self.cells)
        near = self.elimination.ranks[parents[self.elimination.order[:-1]]]
        return np.array([near, own, own + self.cells + 1, own + 2 * self.cells + 1])

    @cached_property
    def polynomials(self) -> Floats:
        """Each cell as a pi network, in the form that `condense` gives."""
        terms = self.layout.regions.terms
        polynomials = np.empty((4, self.cells, MONOMIALS[terms]))
        for cells in chunks(self.cells, _CELLS_AT_ONCE):
            polynomials[:, cells] = condense(self.masses[..., cells] * self.resistance[cells], terms)
        polynomials[3] *= self.resistance[:, None]
        return polynomials

    def ranks_at(self, positions: Floats) -> Indices:
        """Give the rank of the node at each of these joints."""
        return self.elimination.ranks[self.nodes.searchsorted(positions)]

    def charges(self, profiles: Profiles) -> Floats:
        """Integrate profiles times each function against capacitance, as [term, function, cell]."""
        charges = np.empty((len(profiles.values), 4, self.cells))
        for cells, basis in self.bases():
            weights, positions = basis.values * basis.capacitances, basis.positions
            for terms in chunks(len(charges), 16 * PIECES_AT_ONCE // len(basis.cells)):
                some = replace(profiles, values=profiles.values[terms])
                charges[terms, :, cells] = basis.sums(some.at(positions)[:, None] * weights)
        return charges

    def interpolation(self) -> tuple[Indices, Floats]:
        """Give the unknowns and their weights, each [function, sample], that make up a frame."""
        # The root starts the first cell.
        cells, weights = [self.ranks_at(self.nodes[:2][-1:])], [np.eye(4, 1)]
        for block, basis in self.bases():
            cells.append(block[basis.cells])
            weights.append(basis.at_ends)
        line = self.layout.line
        edges = self.edges.searchsorted(line.positions[line.file_order])
        unknowns_of = self.unknowns_of if self.cells else np.zeros((4, 1), np.intp)
        return unknowns_of[:, np.concatenate(cells)[edges]], np.hstack(weights)[:, edges]

    def bases(self) -> Iterator[tuple[Indices, Basis]]:
        """Yield a few cells at a time with their functions, so that the work stays in the cache."""
        bounds = self.edges.searchsorted(self.nodes)
        firsts = bounds.searchsorted(np.arange(0, bounds[-1], PIECES_AT_ONCE))
        for first, last in pairwise(sorted({*firsts.tolist(), self.cells})):
            edges = self.edges[bounds[first] : bounds[last] + 1]
            basis = Basis(self.nodes[first : last + 1], edges, self.layout.weights(edges))
            yield self.elimination.ranks[first + 1 : last + 1], basis


class JoinedMesh(TreeMesh):
    """The mesh with one cell for each pair of another's. It takes its integrals from theirs."""

    def __init__(self, finer: TreeMesh) -> None:
        self._finer = finer
        super().__init__(finer.layout, finer.nodes[::2], finer.edges)

    def _order(self) -> Elimination:
        assert self._finer.elimination.of_pairs is not None
        return self._finer.elimination.of_pairs

    def _integrals(self) -> tuple[Floats, Floats]:
        # The finer mesh ranks all the near halves first, and then the far ones.
        halves, masses = self._finer.resistance.reshape(2, -1), self._finer.masses
        resistance = halves.sum(axis=0)
        return resistance, joined(masses.reshape(len(masses), 4, 4, 2, -1), halves / resistance)


class Mesher:
    """Makes and keeps the meshes of one layout. It sizes cells by the constants of its first problem."""

    def __init__(
        self, layout: Layout, problem: ProblemDocument, electrodes: Floats, memory: Memory, regions: Regions
    ) -> None:
        """`electrodes` are the positions at which current enters. There is at least one."""
        self.layout, self._problem, self._electrodes = layout, problem, electrodes
        self._memory, self._regions = memory, regions
        self._has_frames = bool(problem.frame_count) or problem.exact is not None
        self._gradings: dict[Scales, Grading] = {}
        self._meshes: dict[tuple[Scales, int, int], TreeMesh] = {}

    def count(self, scales: Scales, resolution: int) -> int:
        """Count the cells, without making them."""
        return int(self._counts(scales, resolution).sum())

    def nodes(self, scales: Scales, resolution: int, refinement: int) -> Floats:
        """Give the positions of the nodes. Refining cuts each cell into that many, so the meshes nest."""
        return self._grading(scales).nodes(refinement * self._counts(scales, resolution))

    def pieces(self, resolution: int, refinement: int) -> Floats:
        """Give edges for reading an expression. They refine too, so that the estimate sees their error."""
        return divided(self.layout.edges, refinement * math.ceil(resolution / USUAL_RESOLUTION))

    def mesh(self, scales: Scales, resolution: int, refinement: int) -> TreeMesh:
        """Give the mesh, which is made only once."""
        key = scales, resolution, refinement
        if key not in self._meshes:
            # Those of other resolutions were steps on the way to `tolerance`, and are not wanted again.
            self._meshes = {kept: mesh for kept, mesh in self._meshes.items() if kept[1] == resolution}
            name = "mesh", self._grading(scales), self._has_frames, resolution, refinement
            self._meshes[key] = reused(name, lambda: self._new(*key))
        return self._meshes[key]

    def _new(self, scales: Scales, resolution: int, refinement: int) -> TreeMesh:
        layout = self.layout
        # Where cells span many pieces, one pass over those serves the estimate's mesh and then this one.
        is_plain = refinement == 1 and not (layout.has_expressions or self._problem.is_active)
        if is_plain and 2 * self.count(scales, resolution) < len(layout.edges):
            finer = self.mesh(scales, resolution, 2)
            if finer.elimination.of_pairs:  # unless a cell was too short to be halved
                return JoinedMesh(finer)
        nodes = self.nodes(scales, resolution, refinement)
        pieces = self.pieces(resolution, refinement) if layout.has_expressions else layout.edges
        return TreeMesh(layout, nodes, merged(pieces, nodes))

    def _counts(self, scales: Scales, resolution: int) -> Indices:
        # A frame is read inside the cells, where the error is of order 4. At the nodes it is of order 6.
        return self._grading(scales).counts(resolution / USUAL_RESOLUTION * (3 if self._has_frames else 1))

    def _grading(self, scales: Scales) -> Grading:
        if scales not in self._gradings:
            layout = self.layout
            is_focus = np.full(len(layout.joints), scales.is_spread and len(layout.joints) <= _MOST_FOCI)
            foci = layout.sites if scales.is_spread else self._electrodes
            is_focus[layout.joints.searchsorted(foci)] = True
            sharp = self._electrotonic(scales.sharp) * math.sqrt(scales.confinement)
            even = self._electrotonic(scales.even) if scales.even else None
            spare = _SPARE_CELLS_IF_RELATIVE if scales.is_relative else _SPARE_CELLS
            if (
                self._problem.synapses
                and len(self._electrodes) > _CROWD
                and not self._problem.is_read_everywhere
            ):
                sharp /= 4  # each layer is then a small part of what a probe reads
            if self._problem.channels:
                # A spike may pass wherever there are channels, and it spreads from there into the rest.
                firing, spare = self._firing_lengths, _SPARE_CELLS_IF_ACTIVE
                even = np.hypot(
                    firing * (_LONGEST_CELL / _SPIKING_CELL),
                    self._electrotonic(scales.even or _BESIDE_A_SPIKE),
                )
                sharp = np.maximum(sharp, even)
            lengths = (each.tobytes() for each in (sharp, even, is_focus) if each is not None)
            self._gradings[scales] = reused(
                ("grading", layout, spare, *lengths),
                lambda: Grading(
                    layout, sharp=sharp, even=even, most=len(layout.edges) + spare, is_focus=is_focus
                ),
            )
        return self._gradings[scales]

    @cached_property
    def _firing_lengths(self) -> Floats:
        """Each piece's length, in length constants of its membrane with the channels open."""
        layout, edges, line = self.layout, self.layout.edges, self.layout.line
        _, _, resistances, areas = line.measure(edges)
        places, rules = line.inside(edges, np.array([[0.5]]), VARIABLES), layout.rules(edges)
        opened = firing_conductances(self._problem, places, line.types[line.cones_after(edges[:-1])])[0]
        ra, _, _, area_factor, _ = layout.profiles(edges, np.array([[0.5]]))[:, 0]
        resistivity = self._regions.specific(rules)[0] * ra
        return np.asarray(
            np.sqrt(
                resistivity * resistances * opened * areas * area_factor * self._regions.factors[3, rules[3]]
            )
        )

    def _electrotonic(self, band: Band | None) -> Floats:
        """Give each piece's length, in the shortest length constant that a signal of this band has there."""
        rates = [band.slowest, band.fastest] if band else [1 / self._memory.tau]
        factors, layout = self._memory.factors(np.array(rates, complex)), self.layout
        # If alpha2 is above alpha1, it is the slowest signal that the leak confines most.
        # The weight is at least 1, which is that of the steady state that gives the input resistance.
        of_leak = abs(factors.leak / factors.axial).max(initial=1)
        weights = np.array([[abs(factors.capacitive / factors.axial)[-1]], [of_leak], [of_leak]])
        constants = self._regions.specific(layout.rules(layout.edges))
        scales, products = _rounded_up(constants[0] * constants[1:] * weights).clip(min=0), layout.products
        if len(products) == 1:  # they are then common to the terms, and need not be multiplied into each
            return np.asarray(np.sqrt(_sum_unless_negligible(scales) * products[0]))
        return np.asarray(np.sqrt(_sum_unless_negligible((scales * products).clip(min=0))))


def _sum_unless_negligible(terms: Floats) -> Floats:
    """Add up the terms [term, piece], but for those that are negligible everywhere against the first."""
    return np.asarray(terms[(terms > _NEGLIGIBLE_TERM * terms[0]).any(axis=1)].sum(axis=0))


def _rounded_up(values: Floats) -> Floats:
    """Round to a power of 2^(1/4), so that neighbours in a sweep share the mesh that each would get alone."""
    return np.asarray(np.sign(values) * np.exp2(np.ceil(4 * np.log2(abs(values) + 1e-300)) / 4))
