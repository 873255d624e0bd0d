"""A reconstructed neuron as a `Discretization`."""

import copy
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from solver.active.placement import channel_profiles
from solver.arrays import Complexes, Floats
from solver.domains.contract import Discretization, Response
from solver.domains.description import CellProperties, DomainDescription
from solver.domains.fixed import FixedMesh, Term
from solver.domains.tree.circuit import Circuit, Injection, TreeLoad, TreeResponse, steady_limit
from solver.domains.tree.electrodes import Electrodes, coordinates_of, positions_of
from solver.domains.tree.layout import Layout, Regions
from solver.domains.tree.line import line_of
from solver.domains.tree.mesh import USUAL_RESOLUTION, Band, Mesher, Scales, TreeMesh
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.pieces import FRACTIONS, Profiles, merged, profiles_of, spread_profiles
from solver.inputs.splitting import Sampler
from solver.limits import Limits
from solver.memory import Factors, Memory
from solver.problem import Path, ProblemDocument
from solver.reuse import reused

_LOOSE_TOLERANCE_MV = 1e-3
_USUAL_ERROR_OF_A_SPIKE_MV = 2e-3
"""About the largest error in a spike's voltage at the usual resolution, with a margin."""
_LOWEST_RESOLUTION = 3
_HARMLESS_SHARE = 1e-5
# Peak memory, as measured: the process itself, and what it holds for each cell and piece of the second mesh.
_BYTES_AT_REST, _BYTES_PER_CELL, _BYTES_PER_PIECE = 150_000_000, 2000, 300
_START = {"t": np.zeros(())}


def _first_resolution(problem: ProblemDocument) -> int:
    """Choose the resolution with which to start. A loose `tolerance` needs less than the usual."""
    if problem.tolerance and problem.channels:  # the error falls as the sixth power
        wanted = USUAL_RESOLUTION * min(_USUAL_ERROR_OF_A_SPIKE_MV / problem.tolerance, 1) ** (1 / 6)
        return max(round(wanted), _LOWEST_RESOLUTION)
    return USUAL_RESOLUTION // (2 if (problem.tolerance or 0) >= _LOOSE_TOLERANCE_MV else 1)


class Tree(Discretization[TreeLoad]):
    """Galerkin cells on a tree of cones.

    Loads do not depend on the cells. So a scheme reads the inputs first, and then has `resolving` choose the
    cells for them. Until then, the cells resolve the time to the first output, around the electrodes.
    """

    order = 4
    dimensions = 1

    def __init__(self, problem: ProblemDocument) -> None:
        self.resolution, self._refinement = _first_resolution(problem), 1
        self._plan: object = None
        self._pose(problem)

    def _pose(self, problem: ProblemDocument) -> None:
        """Take up this problem, and keep the meshes so far unless it needs other cuts."""
        assert problem.morphology is not None
        self._problem, self._line = problem, line_of(problem.morphology)
        self._regions, self._electrodes = Regions(problem), Electrodes(problem, self._line)
        self._memory = Memory.of(problem)
        self.shape = 1, self._line.cable.skeleton.count
        self.probe_coordinates = coordinates_of(self._electrodes.read)
        assert not isinstance(problem.initial, np.ndarray), "a tree refuses an array"
        self._initial = Formula.of(
            problem, "initial", problem.equation.rest if problem.initial is None else problem.initial
        )
        inputs = [*profiles_of(self._initial, 0), *spread_profiles(problem), *channel_profiles(problem)]
        self._scales = self._scales_of(1 / self._first_output, is_spread=False)
        sites = self._electrodes.positions
        if any(channel.types for channel in problem.channels):
            sites = np.append(sites, self._line.edges[1:-1][np.diff(self._line.types) != 0])
        plan = self._line, sites.tobytes(), self._regions.shape, *inputs
        if plan != self._plan:
            layout = reused(plan, lambda: Layout(self._line, sites, self._regions, inputs))
            self._plan, self._mesher = (
                plan,
                Mesher(layout, problem, self._electrodes.driven, self._memory, self._regions),
            )

    def for_problem(self, problem: ProblemDocument) -> Self:
        tree = copy.copy(self)
        tree._pose(problem)
        return tree

    def resolving(self, loads: Sequence[TreeLoad], rate: float) -> Self:
        tree = copy.copy(self)
        is_spread = bool(self._problem.reaction) or any(isinstance(load, Profiles) for load in loads)
        tree._scales = self._scales_of(rate, is_spread=is_spread)
        return tree

    def with_resolution(self, resolution: int) -> Self:
        tree = copy.copy(self)
        tree.resolution, tree._refinement = resolution, 1
        return tree

    def refined(self, factor: int) -> Self:
        tree = copy.copy(self)
        tree._refinement *= factor
        return tree

    @property
    def cells(self) -> int:  # type: ignore[override]
        return self._refinement * self._mesher.count(self._scales, self.resolution)

    def exceeded_limit(self, limits: Limits, loads: Sequence[TreeLoad] = ()) -> str | None:
        cells, pieces = 2 * self.cells, len(self._mesher.layout.edges)
        if cells > limits.max_nodes:
            return f"it has too many nodes; {limits.quote('max_nodes')}"
        if self._mesher.layout.has_expressions:
            pieces *= 2 * self._refinement * max(self.resolution // USUAL_RESOLUTION, 1)
        held = sum(
            2 * load.values.nbytes + 24 * cells * len(load.values)
            for load in loads
            if isinstance(load, Profiles)
        )
        if (
            _BYTES_AT_REST + _BYTES_PER_CELL * cells + _BYTES_PER_PIECE * pieces + held
            > limits.max_job_memory_bytes
        ):
            return f"it would take too much memory; in bytes, {limits.quote('max_job_memory_bytes')}"
        return None

    @property
    def coordinates(self) -> Coordinates:
        return {name: values[None, self._line.file_order] for name, values in self._line.at_samples.items()}

    @property
    def axes(self) -> tuple[Floats, None]:
        return self._line.cable.distance[self._line.file_order], None

    def integrate(self, frames: Floats) -> Floats:
        """Integrate along the cable by the trapezoidal rule. A sphere counts as a length of its diameter."""
        cable = self._line.cable
        lengths = (cable.length + np.bincount(cable.skeleton.parent[1:], cable.length[1:], self.size)) / 2
        lengths[0] += 2 * cable.sphere.radius if cable.sphere else 0
        return np.asarray(frames[:, 0] @ lengths[self._line.file_order])

    def initial_frame(self) -> Floats:
        if (value := self._initial.tree.value) is not None and math.isfinite(value):
            return np.full(self.shape, value)
        return self._initial({**self.coordinates, **_START})

    def initial_at_probes(self) -> Floats:
        return self._initial({**self.probe_coordinates, **_START}).ravel()

    def initial_load(self) -> TreeLoad | None:
        if self._initial.tree.value == self._problem.equation.rest:
            return None
        sampler = self.sampler(("initial",), self._initial)
        departure = self._initial({**sampler.places, **_START}) - self._problem.equation.rest
        return sampler.to_load(departure[None]) if departure.any() else None

    def sampler(self, path: Path, formula: Formula | None) -> Sampler[TreeLoad]:
        if path[0] in ("initial", "source"):
            return self._spread_sampler(formula.tree.names - {"t"} if formula else frozenset())
        place = self._electrodes.places[path[:2]]
        factor = 1 / self._problem.clamps[int(path[1])].series_mohm if path[0] == "clamps" else 1.0
        return Sampler(
            coordinates_of([place]), lambda values: Injection(place.position, factor * values.ravel())
        )

    def _spread_sampler(self, names: frozenset[str]) -> Sampler[TreeLoad]:
        """Read an input at the Gauss points of every piece, and last at the root if that is a sphere."""
        line, fineness = self._line, (self.resolution, self._refinement)
        edges = line.edges[[0, -1]] if line.lengths.size else line.edges
        if names:
            nodes = self._mesher.nodes(self._scales_of(1 / self._first_output, is_spread=True), *fineness)
            edges = merged(self._mesher.pieces(*fineness), nodes)
        inside = line.inside(edges, FRACTIONS, sorted(names or ["distance"]))
        at_root = slice(1 if line.cable.sphere else 0)
        places = {name: np.append(inside[name], line.at_samples[name][at_root])[None] for name in inside}
        shape = len(FRACTIONS), len(edges) - 1

        def to_load(profiles: Floats) -> Profiles:
            on_pieces = profiles[:, 0, : shape[0] * shape[1]].reshape(len(profiles), *shape)
            return Profiles(edges, on_pieces, at_root=profiles[:, 0, -1])

        return Sampler(places, to_load)

    def response(self, loads: Sequence[TreeLoad], s: Complexes) -> Response:
        probes, factors = positions_of(self._electrodes.read), self._memory.factors(s)
        return TreeResponse(self._circuit(self._scales), factors, loads, probes)

    def fixed_mesh(self, loads: Sequence[tuple[Term, TreeLoad]]) -> FixedMesh:
        from solver.domains.tree.fixed import FixedTree  # here, since it loads numba

        return FixedTree(self._mesh(self._scales), self._regions, self._electrodes, self._problem, loads)

    def impedance(self, s: Complexes) -> Complexes:
        impedance, moves = np.empty((self.probe_count, len(s)), complex), s != 0
        if moves.any():
            band = Band.around(abs(s[moves]).min(), abs(s).max())
            scales, factors = Scales(sharp=band, even=band, is_relative=True), self._memory.factors(s[moves])
            impedance[:, moves] = self._transfer(scales, factors) * factors.input
        if not moves.all():
            impedance[:, ~moves] = self._steady_impedance()
        return impedance

    def impedance_map(self, s: Complexes) -> dict[str, Complexes]:
        line, electrodes, problem = self._line, self._electrodes, self._problem
        # u has a kink wherever current enters, so every sample has to be a node.
        samples = line.positions[line.file_order]
        layout = Layout(line, merged(electrodes.positions, samples), self._regions, [])
        rates = np.where(s == 0, 1 / self._memory.tau, abs(s))
        band = Band.around(rates.min(), rates.max())
        mesh = Mesher(layout, problem, electrodes.driven, self._memory, self._regions).mesh(
            Scales(sharp=band, even=band, is_relative=True), self.resolution, self._refinement
        )
        circuit, ranks = (
            Circuit(mesh, self._regions, electrodes.shunt, electrodes.shunting),
            mesh.ranks_at(samples),
        )
        maps = np.empty((2, len(s), len(samples)), complex)
        for which, factors in ((s == 0, Factors.steady()), (s != 0, self._memory.factors(s[s != 0]))):
            found = np.empty((2, len(factors), len(samples)), complex)
            for some in circuit.batches(factors, mesh.cells + 1) if which.any() else ():
                network = circuit.network(factors[some])
                currents = np.zeros((mesh.cells + 1, 1, some.stop - some.start), complex)
                currents[mesh.ranks_at(electrodes.driven[:1])] = 1
                found[:, some] = network.input_impedances()[ranks].T, network.solve(currents)[ranks, 0].T
            maps[:, which] = found * factors.input[:, None]
        has_source = problem.point_sources or problem.pipettes
        return {"input": maps[0], "transfer": maps[1]} if has_source else {"input": maps[0]}

    def _steady_impedance(self) -> Complexes:
        electrodes, source = self._electrodes, self._electrodes.driven[0]
        at_soma = source == electrodes.shunt.positions[0]
        limit = steady_limit(
            self._memory,
            is_clamped=source in electrodes.shunting.clamps.positions,
            has_own_leak=at_soma and bool(self._line.cable.sphere or electrodes.shunt.values[0]),
        )
        if isinstance(limit, float):
            return np.full((self.probe_count, 1), limit, complex)
        impedance = self._transfer(Scales(confinement=limit.confinement), limit.factors)
        if limit.confinement > 1:
            impedance[positions_of(electrodes.read) != source] = 0
        return impedance

    def _transfer(self, scales: Scales, factors: Factors) -> Complexes:
        """Give the voltage [probe, s] for a unit current at the first electrode."""
        circuit, electrodes = self._circuit(scales), self._electrodes
        source, probes = map(circuit.mesh.ranks_at, (electrodes.driven[:1], positions_of(electrodes.read)))
        return np.asarray(circuit.between(factors, source, probes)[0])

    def description(self) -> DomainDescription:
        cell, circuit = None, self._circuit(self._scales)
        if self._problem.leaks:
            site = circuit.mesh.ranks_at(self._electrodes.driven[:1])
            resistance = circuit.between(Factors.steady(input=0), site, site).real.item()
            cell = CellProperties(tau_ms=self._problem.time_constant, input_resistance_mohm=resistance)
        # The two linear functions of a cell add up to 1, so their mass matrix adds up to its membrane.
        on_cells = circuit.capacitance * circuit.mesh.masses[0, :2, :2].sum(axis=(0, 1))
        return DomainDescription(
            cell=cell,
            capacitance_pf=1e3 * float(on_cells.sum() + circuit.soma_capacitance),
            tree=self._line.solved_tree(),
            sites=self._electrodes.sites(),
        )

    def warnings(self) -> list[str]:
        empty = [
            f"membrane.regions[{index}] takes in no part of this cell, so it changes nothing"
            for index in self._mesher.layout.empty_regions()
        ]
        return [*self._line.cable.warnings, *self._electrodes.warnings(), *empty]

    def unresolved_inputs(self) -> list[str]:
        return [
            f"{name} is singular, or varies too quickly along the tree to be followed: about {share:.1g} of "
            "it is missed"
            for name, share in self._mesher.layout.missed.items()
            if share > _HARMLESS_SHARE
        ]

    def unresolved_fraction(self) -> float:
        return max(self._mesher.layout.missed.values(), default=0.0)

    def _mesh(self, scales: Scales) -> TreeMesh:
        return self._mesher.mesh(scales, self.resolution, self._refinement)

    def _circuit(self, scales: Scales) -> Circuit:
        return Circuit(self._mesh(scales), self._regions, self._electrodes.shunt, self._electrodes.shunting)

    def _scales_of(self, rate: float, *, is_spread: bool) -> Scales:
        """Say what a run in time has to resolve, if this is the fastest rate near a switch."""
        slowest = 1 / self._problem.domain.t_end
        even = Band.around(slowest, 1 / self._first_output) if is_spread else None
        return Scales(sharp=Band.around(slowest, rate), even=even, is_spread=is_spread)

    @property
    def _first_output(self) -> float:
        times = self._problem.output.times
        listed = [time for time in times if time > 0] if isinstance(times, tuple) else []
        return min([self._problem.levels.step, *listed])
