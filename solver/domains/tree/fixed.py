"""A tree's cells as a `FixedMesh`, with a quadrature for the currents that depend on u."""

from collections.abc import Sequence

import numpy as np

from solver.arrays import Floats, Indices
from solver.domains.fixed import FixedLoad, Points, Term
from solver.domains.galerkin import GalerkinMesh, Places
from solver.domains.tree.cells import Basis
from solver.domains.tree.circuit import Injection, TreeLoad
from solver.domains.tree.electrodes import Electrodes, coordinates_of, positions_of
from solver.domains.tree.layout import Regions, specific
from solver.domains.tree.line import VARIABLES
from solver.domains.tree.mesh import TreeMesh
from solver.domains.tree.skeleton import SOMA
from solver.inputs.pieces import FRACTIONS
from solver.problem import ProblemDocument

_POINTS = 3
"""A rule of three points is exact for degree 5, which keeps the order of the cells."""
_FROM_HATS = np.array([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], float)
"""The functions 1, xi and the bubbles, in terms of a `Basis`."""
_NF_PER_UM2 = 1e-5
"""The capacitance of a square micrometre, at 1 µF/cm²."""


class FixedTree(GalerkinMesh):
    """The cells of a `TreeMesh` in their order along the line, after the root. The units are nA and mV."""

    def __init__(
        self,
        mesh: TreeMesh,
        regions: Regions,
        electrodes: Electrodes,
        problem: ProblemDocument,
        loads: Sequence[tuple[Term, TreeLoad]],
    ) -> None:
        """The constants come from `regions`, since the mesh may have been made for another problem's."""
        self._regions = regions
        self._mesh, self._ranks, layout = mesh, mesh.elimination.ranks[1:], mesh.layout
        resistivity, *membrane = regions.specific(mesh.rules)
        self._capacitance = membrane[0]

        grounds = {term: np.zeros(mesh.cells + 1) for term in Term}
        if sphere := layout.line.cable.sphere:
            rules, profiles = layout.at_sphere
            of_soma = sphere.area * (regions.specific(rules) * specific(profiles))[1:, 0]
            grounds[Term.CAPACITIVE][0], grounds[Term.LEAK][0], grounds[Term.SAG][0] = of_soma
        self._soma_capacitance = grounds[Term.CAPACITIVE][0]
        for term, paths in ((Term.LEAK, electrodes.shunt), (Term.INPUT, electrodes.shunting.clamps)):
            np.add.at(grounds[term], self._cells_at(paths.positions), paths.values)

        stiffness = np.diag([0.0, 1, 1, 1])[:, :, None] / (resistivity * mesh.resistance)
        matrices = {Term.AXIAL: self._in_order(stiffness)}
        for kind, term in enumerate((Term.CAPACITIVE, Term.LEAK, Term.SAG)):
            if membrane[kind].any():
                masses = mesh.masses[min(kind, len(mesh.masses) - 1)] * membrane[kind]
                matrices[term] = _FROM_HATS @ self._in_order(masses) @ _FROM_HATS.T

        # If synapses are the only currents and no frame is read, their own points are all that a step needs.
        is_spread = problem.channels or problem.reaction or problem.is_read_everywhere or not problem.synapses
        points, inside, at_nodes = self._quadrature(electrodes, is_spread=bool(is_spread))
        super().__init__(
            parents=np.append(-1, layout.line.parents_of(mesh.nodes)[1:]),
            matrices=matrices,
            grounds=grounds,
            points=points,
            inside=inside,
            at_nodes=at_nodes,
            of_frames=self._samples(),
            of_readings=Places.at_nodes(self._cells_at(positions_of(electrodes.read)), 4),
        )
        self.loads = [self._load(term, load) for term, load in loads]

    def _cells_at(self, joints: Floats) -> Indices:
        return self._mesh.nodes.searchsorted(joints)

    def _in_order(self, values: Floats) -> Floats:
        """Turn [..., rank] into [cell, ...], with zeros for the root."""
        along_line = np.moveaxis(values, -1, 0)[self._ranks]
        return np.concatenate([np.zeros((1, *values.shape[:-1])), along_line])

    def _load(self, term: Term, load: TreeLoad) -> FixedLoad:
        if isinstance(load, Injection):
            node = self.node_of(int(self._mesh.nodes.searchsorted(load.position)))
            return FixedLoad(term, node, load.strengths[:, None])
        charges = self._in_order(self._mesh.charges(load) * self._capacitance).swapaxes(0, 1)
        values = self.assemble(charges @ _FROM_HATS.T)
        values[:, 0] += self._soma_capacitance * load.at_root
        return FixedLoad(term, 0, values)

    def _samples(self) -> Places:
        mesh = self._mesh
        unknowns, weights = mesh.interpolation()
        cells = mesh.elimination.order[unknowns[1]]
        return Places(cells=cells, functions=np.ascontiguousarray(weights.T @ _FROM_HATS.T))

    def _quadrature(self, electrodes: Electrodes, *, is_spread: bool) -> tuple[Points, Floats, Indices]:
        """Give the points: those of each cell, then a sphere, and then the electrodes and probes."""
        mesh, layout, line = self._mesh, self._mesh.layout, self._mesh.layout.line
        cm = _NF_PER_UM2 * self._regions.factors[2]
        columns = [np.zeros((7, 0))]
        for ranks, basis in mesh.bases() if is_spread else ():
            rules = mesh.rules[:, slice(None) if mesh.is_uniform else ranks]
            areas = np.broadcast_to(1 / layout.profiles(basis.edges, FRACTIONS)[2], basis.positions.shape)
            weights, values = _gauss_rule(basis, np.array([*basis.values, basis.positions, areas]))
            weights *= self._regions.specific(rules)[1]
            bounds = mesh.nodes[mesh.elimination.order[ranks] + np.array([[-1], [0]])]
            values[4] = values[4].clip(*(bounds + np.diff(bounds, axis=0) * [[0.01], [-0.01]]))
            values[5] *= weights / cm[rules[2]]
            columns.append(np.array([*values, weights]).swapaxes(1, 2).reshape(7, -1))
        *hats, positions, areas, capacitances = np.hstack(columns)

        at_nodes, cones = [*electrodes.places.values(), electrodes.first], line.cones_after(positions)
        inside = (_FROM_HATS @ hats).T.reshape(mesh.cells, _POINTS * is_spread, 4)
        soma_area = 0.0
        if line.cable.sphere:
            rules, profiles = layout.at_sphere
            soma_area = self._soma_capacitance / (cm[rules[2]] * profiles[2]).item()
        nothing, placed = np.zeros(len(at_nodes)), coordinates_of(at_nodes)
        points = Points(
            coordinates={
                name: np.concatenate(
                    [line.read(name, cones, positions), line.at_samples[name][:1], placed[name].ravel()]
                )
                for name in VARIABLES
            },
            capacitance=np.concatenate([capacitances, [self._soma_capacitance], nothing]),
            area=np.concatenate([areas, [soma_area], nothing]),
            types=np.concatenate([line.types[cones], [SOMA], nothing.astype(np.intp)]),
            placed={
                path: index for index, path in enumerate([*electrodes.places, ("cell",)], len(positions) + 1)
            },
        )
        return points, inside, np.append(0, self._cells_at(positions_of(at_nodes)))


def _gauss_rule(basis: Basis, functions: Floats) -> tuple[Floats, Floats]:
    """Give Gauss's rule in xi for each cell's own distribution of capacitance, however many cones it spans.

    Stieltjes's recurrence gives the cell's orthonormal polynomials, whose Jacobi matrix has the points as its
    eigenvalues (G. H. Golub and J. H. Welsch, Math. Comp. 23, 1969). A function gets the values of its
    nearest quadratic there, so that it keeps its moments.

    Args:
        basis: Some cells.
        functions: Values at the Gauss points of the pieces, as [function, point, piece].

    Returns:
        The weights [point, cell], and the functions' values [function, point, cell].
    """
    xi, totals = basis.values[1], basis.sums(basis.capacitances)
    shares = basis.capacitances / totals[basis.cells]
    jacobi = np.zeros((len(totals), _POINTS, _POINTS))
    polynomials, following = [np.ones_like(xi)], np.zeros_like(xi)
    for degree in range(_POINTS):
        jacobi[:, degree, degree] = centres = basis.sums(shares * xi * polynomials[-1] ** 2)
        if degree + 1 < _POINTS:
            following += (xi - centres[basis.cells]) * polynomials[-1]
            jacobi[:, degree + 1, degree] = norms = np.sqrt(basis.sums(shares * following**2))
            polynomials.append(following / norms[basis.cells])
            following = -norms[basis.cells] * polynomials[-2]
    vectors = np.linalg.eigh(jacobi)[1]
    moments = basis.sums(functions[:, None] * (shares * np.array(polynomials)))
    return totals * vectors[:, 0].T ** 2, np.einsum("fdc,cdq->fqc", moments, vectors / vectors[:, :1])
