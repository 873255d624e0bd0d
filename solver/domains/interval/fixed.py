"""An interval's quadratic elements as a `FixedMesh`. Its coefficients may depend on time."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import Floats, Indices
from solver.coefficients import Coefficients
from solver.domains.fixed import FixedLoad, Points, Term
from solver.domains.galerkin import GalerkinMesh, Places
from solver.domains.interval.elements import AtPoint, IntervalLoad
from solver.inputs.pieces import FRACTIONS, WEIGHTS, nearest
from solver.problem import ProblemDocument

_HELD = 1e30
"""The conductance that ties a dirichlet side to its value, against the others."""
_GAUSS_RULES = legendre.leggauss(2), legendre.leggauss(3)
_ENDS = {"left": 0, "right": -1}


def _functions(xi: Floats) -> Floats:
    """Give 1, xi and the bubble, as [point, function]."""
    return np.column_stack([xi**0, xi, 4 * xi * (1 - xi)])


_VALUES = _functions(FRACTIONS[:, 0])
_SLOPES = np.column_stack([0 * FRACTIONS, FRACTIONS**0, 4 - 8 * FRACTIONS])


class FixedInterval(GalerkinMesh):
    """The cells between some nodes. With `membrane`, every equation is scaled so that currents are in nA."""

    def __init__(
        self,
        problem: ProblemDocument,
        nodes: Floats,
        grid: Indices,
        spans: Indices,
        loads: Sequence[tuple[Term, IntervalLoad]],
    ) -> None:
        """`grid` lists the nodes of a frame, and `spans` the two nodes between which each probe reads."""
        self._problem, self._nodes, self._widths = problem, nodes, np.diff(nodes)
        self._coefficients = coefficients = Coefficients.of(problem)
        self._scale = 1 / problem.membrane.strength_per_nanoamp if problem.membrane else 1.0
        self._x = nodes[:-1] + FRACTIONS * self._widths
        self._volumes = self._scale * WEIGHTS * self._widths * coefficients.weight(self._x)

        masses = _products(_VALUES, _VALUES, self._volumes)
        self._take(coefficients.times[:1])
        self._held = np.zeros(len(nodes))
        usual = max(self._axial[..., 1, 1].max(), masses.max() / problem.domain.t_end)
        self._held[[_ENDS[name] for name, side in problem.sides.items() if side.type == "dirichlet"]] = (
            _HELD * usual
        )
        matrices = {Term.CAPACITIVE: masses, Term.AXIAL: self._axial[0], Term.LEAK: self._leak[0]}
        if problem.membrane and problem.membrane.sag_ratio:
            matrices[Term.SAG] = problem.membrane.sag_ratio * self._leak[0]
        clamps = np.zeros(len(nodes))
        for clamp in problem.clamps:
            clamps[nearest(nodes, np.array(clamp.x))] += 1 / clamp.series_mohm

        points, inside, at_nodes = self._quadrature()
        super().__init__(
            parents=np.arange(-1, len(nodes) - 1),
            matrices=matrices,
            grounds={Term.AXIAL: self._sides[0] + self._held, Term.INPUT: clamps},
            points=points,
            inside=inside,
            at_nodes=at_nodes,
            of_frames=Places.at_nodes(grid, 3),
            of_readings=Places.at_nodes(spans[:, 0], 3),
        )
        self._means = {row: self._mean(*span) for row, span in enumerate(spans) if span[0] < span[1]}
        self._carried = 0.0 if coefficients.formulas[2].is_zero else problem.equation.rest
        """The drift carries all of u, and not only u - rest."""
        self.varies = coefficients.varies_in_time or self._carried != 0
        self._slopes: list[tuple[slice, int, Floats]] = []
        """The columns, the end and the strengths of each slope that is given, if k1 there may vary."""
        self.loads = self._loads(loads)

    def readings(self, values: Floats) -> Floats:
        found = super().readings(values)
        for row, weights in self._means.items():
            found[:, row] = values @ weights
        return found

    def begin(self, times: Floats) -> None:
        if self._coefficients.varies_in_time:
            self._take(times)
            for term, matrices in ((Term.AXIAL, self._axial), (Term.LEAK, self._leak)):
                self.matrices[term, 1:] = matrices[:, 1:].mean(axis=0)
            self.grounds[Term.AXIAL] = self._sides.mean(axis=0) + self._held

    def variations(self, values: Floats, amplitudes: Floats) -> dict[Term, Floats]:
        if not self.varies:
            return {}
        if not self._coefficients.varies_in_time:
            return {Term.AXIAL: np.broadcast_to(self._drift_of_rest(), values.shape)}
        nodes, local = values[:, ::2], np.zeros((len(values), len(self._nodes), 3, 1))
        local[:, 1:, :, 0] = np.stack([nodes[:, :-1], np.diff(nodes), values[:, 3::2]], axis=-1)
        axial, leak = (((each - each.mean(axis=0)) @ local)[..., 0] for each in (self._axial, self._leak))
        transport = self.assemble(axial) + (self._drift_of_rest() if self._carried else 0)
        transport[:, ::2] += (self._sides - self._sides.mean(axis=0)) * nodes
        for columns, end, strengths in self._slopes:
            transport[:, 2 * end] -= self._conductances[:, end] * (amplitudes[:, columns] @ strengths)
        return {Term.AXIAL: transport, Term.LEAK: self.assemble(leak)}

    def _drift_of_rest(self) -> Floats:
        flows = self.assemble(self._axial[..., 0])
        flows[:, ::2] += self._outflow
        return self._carried * flows

    def _take(self, times: Floats) -> None:
        """Work out the matrices [time, cell, function, function], and what the sides add [time, node]."""
        coefficients = self._coefficients
        k1, k2, velocity = coefficients.at(self._x, times[:, None, None])
        self._axial = _products(_SLOPES, _SLOPES, self._volumes * k1 / self._widths**2)
        self._axial -= _products(_SLOPES, _VALUES, self._volumes * velocity / self._widths)
        self._leak = _products(_VALUES, _VALUES, self._volumes * k2)
        self._sides, self._outflow, self._conductances = np.zeros((3, len(times), len(self._nodes)))
        for name, side in self._problem.sides.items():
            if side.type in ("neumann", "robin"):
                end = _ENDS[name]
                k1, _, velocity = coefficients.at_side(-end, times)
                area = self._scale * coefficients.weight(self._nodes[end])
                self._conductances[:, end] = area * k1
                self._outflow[:, end] = area * velocity * (1 if end else -1)
                self._sides[:, end] = self._outflow[:, end] + area * k1 * (side.coefficient or 0)

    def _loads(self, loads: Sequence[tuple[Term, IntervalLoad]]) -> list[FixedLoad]:
        found, first = [], 0
        for term, load in loads:
            if isinstance(load, AtPoint):
                found.append(self._point_load(term, load, first))
            else:
                found.append(FixedLoad(term, 0, self._integrals(load.profiles.at(self._x))))
            first += len(found[-1].values)
        return found

    def _point_load(self, term: Term, load: AtPoint, first: int) -> FixedLoad:
        node, power = int(nearest(self._nodes, np.array(load.x))), self._coefficients.power
        if load.kind == "value":
            factor = self._held[node]
        elif load.kind == "current":
            # At a centre it is the delta function of the plane or of space.
            factor = self._scale * (self._nodes[node] ** power or 1 / (2 * np.pi * power))
        elif self._coefficients.varies_in_time:
            self._slopes.append((slice(first, first + len(load.strengths)), node, load.strengths))
            factor = 0.0
        else:
            factor = self._conductances[0, node]
        return FixedLoad(term, self.node_of(node), factor * load.strengths[:, None])

    def _integrals(self, values: Floats) -> Floats:
        """Integrate values [k, point, cell] against each function, as [k, unknown]."""
        return self.assemble(_with_root(_VALUES.T @ (values * self._volumes)).swapaxes(1, 2))

    def _mean(self, first: int, last: int) -> Floats:
        """Give the weights [unknown] of the mean of u between two nodes."""
        inside = np.zeros((1, *self._x.shape))
        inside[..., first:last] = 1 / self._volumes[:, first:last].sum()
        return np.asarray(self._integrals(inside)[0])

    def _quadrature(self) -> tuple[Points, Floats, Indices]:
        """Two Gauss points a cell keep the fourth order. The weight of a symmetry takes one more."""
        roots, weights = _GAUSS_RULES[bool(self._coefficients.power)]
        xi, widths = (roots + 1) / 2, self._widths[:, None]
        entries = {path: entry.x for path, entry in self._problem.placed().items()}
        electrodes = (x for path, x in entries.items() if path[0] not in ("output", "synapses"))
        entries["cell",] = next(electrodes, self._nodes[0])
        x = self._nodes[:-1, None] + widths * xi
        capacitance = (self._scale * widths * weights / 2 * self._coefficients.weight(x)).ravel()
        capacitance = np.append(capacitance, np.zeros(len(entries)))
        placed = nearest(self._nodes, np.array(list(entries.values()), float))
        membrane = self._problem.membrane
        points = Points(
            coordinates={"x": np.append(x, self._nodes[placed])},
            capacitance=capacitance,
            area=capacitance * (1e5 / membrane.cm_uf_cm2 if membrane else 1),
            placed={path: index for index, path in enumerate(entries, x.size)},
        )
        return points, np.tile(_functions(xi), (len(widths), 1, 1)), placed


def _products(tests: Floats, trials: Floats, weights: Floats) -> Floats:
    """Sum tests[point, i] trials[point, j] weights[..., point, cell] over points, as [..., cell, i, j]."""
    sums = _with_root(weights).swapaxes(-1, -2) @ (tests[:, :, None] * trials[:, None]).reshape(
        len(tests), -1
    )
    return sums.reshape(*sums.shape[:-1], 3, 3)


def _with_root(values: Floats) -> Floats:
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), values], axis=-1)
