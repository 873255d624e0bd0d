"""An interval with varying coefficients, a drift or a symmetry, as a `Discretization`."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from solver.active.placement import channel_profiles, firing_conductances
from solver.arrays import Complexes, Floats, Indices
from solver.coefficients import Coefficients
from solver.domains.contract import Discretization, Response
from solver.domains.description import CellProperties, DomainDescription
from solver.domains.fixed import FixedMesh, Term
from solver.domains.interval.elements import AtPoint, Elements, IntervalLoad, IntervalResponse, Kind, Spread
from solver.domains.interval.layout import Layout
from solver.domains.rectangle.axis import Axis
from solver.domains.rectangle.discretization import jump_warnings
from solver.inputs.formula import Coordinates, Formula, require_finite
from solver.inputs.pieces import (
    FRACTIONS,
    WEIGHTS,
    Profiles,
    inner_fractions,
    merged,
    nearest,
    profiles_of,
    spread_profiles,
)
from solver.inputs.splitting import Sampler
from solver.limits import Limits
from solver.memory import Factors, Memory
from solver.problem import FIRST_CELLS, Path, ProblemDocument

_KINDS: dict[str, Kind] = {"dirichlet": "value", "neumann": "slope", "robin": "slope", "flux": "current"}
_HARMLESS_SHARE = 1e-5
_SPIKING_CELL, _MOST_SPIKING_CELLS = 0.6, 100_000
_NEAR_ZERO = 1e-150
"""Stands for s = 0, where the factors are limits."""
# Peak memory: the process itself, and what it holds for each cell of the second mesh and each term on it.
_BYTES_AT_REST, _BYTES_PER_CELL, _BYTES_PER_TERM = 150_000_000, 1500, 200


class Interval(Discretization[IntervalLoad]):
    """Finite elements between the nodes of the grid, and between those that `Layout` adds.

    Frames are on the grid's own nodes, however the cells are refined.
    """

    order = 4
    dimensions = 1

    def __init__(self, problem: ProblemDocument) -> None:
        self._problem, self._memory, self.coefficients = problem, Memory.of(problem), Coefficients.of(problem)
        self.resolution, self._refinement = problem.grid.nx or FIRST_CELLS, 1
        self._rate: float | None = None
        self._per_current = problem.membrane.strength_per_nanoamp if problem.membrane else 1.0

        initial = problem.equation.rest if problem.initial is None else problem.initial
        self._initial = (
            initial
            if isinstance(initial, np.ndarray)
            else Formula.of(problem, "initial", initial).at_fixed({"t": np.zeros(())})
        )
        inputs = [*spread_profiles(problem), *channel_profiles(problem)]
        inputs += profiles_of(self._initial, 0) if isinstance(self._initial, Formula) else []
        self._layout = Layout(problem, self.coefficients, inputs)

        places, radii = (
            np.array([(each.x, getattr(each, "radius", None) or 0) for each in problem.readings])
            .reshape(-1, 2)
            .T
        )
        self.probe_coordinates = {"x": places[:, None]}
        self._reaches = np.column_stack([places - radii, places + radii]).clip(*self.coefficients.ends)
        """The two ends of what each probe averages over."""

    def _changed(self, **attributes: object) -> Self:
        changed = copy.copy(self)
        vars(changed).pop("nodes", None)
        vars(changed).update(attributes)
        return changed

    def with_resolution(self, resolution: int) -> Self:
        return self._changed(resolution=resolution, _refinement=1)

    def refined(self, factor: int) -> Self:
        return self._changed(_refinement=factor * self._refinement)

    def resolving(self, loads: Sequence[IntervalLoad], rate: float) -> Self:
        return self._changed(_rate=rate)

    def for_problem(self, problem: ProblemDocument) -> Self:
        return type(self)(problem).with_resolution(self.resolution).refined(self._refinement)

    @cached_property
    def nodes(self) -> Floats:
        """The ends of the cells. Every jump, electrode and end of a probe is among them."""
        nodes = self._layout.nodes(self.resolution, self._reaches.ravel(), self._rate)
        return self._layout.refined(self._carrying_spikes(nodes), self._refinement)

    def _carrying_spikes(self, nodes: Floats) -> Floats:
        """Cut the cells that are long against the length constant of the membrane with its channels open."""
        problem, widths = self._problem, np.diff(nodes)
        if not (problem.membrane and problem.channels):
            return nodes
        opened = firing_conductances(problem, {"x": nodes[:-1] + FRACTIONS * widths}, None).max(axis=0)
        lengths = (
            widths * np.sqrt(100 * opened * problem.membrane.rm_ohm_cm2) / problem.membrane.space_constant
        )
        lengths *= self.resolution / FIRST_CELLS if problem.tolerance else 1
        longest = max(_SPIKING_CELL, lengths.sum() / _MOST_SPIKING_CELLS)
        cells, fractions = inner_fractions(np.ceil(lengths / longest).clip(1).astype(np.intp))
        return merged(nodes, nodes[cells] + fractions * widths[cells])

    @property
    def cells(self) -> int:  # type: ignore[override]
        return self.resolution * self._refinement

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return 1, self.resolution + 1

    def exceeded_limit(self, limits: Limits, loads: Sequence[IntervalLoad] = ()) -> str | None:
        if 2 * self.cells >= limits.max_nodes:
            return f"it has too many nodes; {limits.quote('max_nodes')}"
        terms = sum(
            len(load.strengths if isinstance(load, AtPoint) else load.profiles.values) for load in loads
        )
        if (
            _BYTES_AT_REST + 2 * len(self.nodes) * (_BYTES_PER_CELL + _BYTES_PER_TERM * terms)
            > limits.max_job_memory_bytes
        ):
            return f"it would take too much memory; in bytes, {limits.quote('max_job_memory_bytes')}"
        return None

    @property
    def coordinates(self) -> Coordinates:
        return {"x": self.axes[0][None]}

    @property
    def axes(self) -> tuple[Floats, None]:
        return np.linspace(*self.coefficients.ends, self.resolution + 1), None

    def integrate(self, frames: Floats) -> Floats:
        return frames[:, 0] @ self._axis(self.resolution).weights

    def initial_frame(self) -> Floats:
        return self._initial_at(self.axes[0], np.repeat(self.axes[0], 2).reshape(-1, 2))[None]

    def initial_at_probes(self) -> Floats:
        return self._initial_at(self.probe_coordinates["x"][:, 0], self._reaches)

    def _initial_at(self, x: Floats, reaches: Floats) -> Floats:
        """Give u at t = 0, or its mean over a reach. Right on a singularity, give the mean around it."""
        values = np.array(self._read_initial(x))
        is_singular = ~np.isfinite(values) & (reaches[:, 0] == reaches[:, 1])
        around = (
            is_singular[:, None] * np.array([-0.5, 0.5]) * np.ptp(self.coefficients.ends) / self.resolution
        )
        spans = self._spans(reaches + around)
        for row in np.flatnonzero(spans[:, 0] < spans[:, 1]):
            edges = self.nodes[spans[row, 0] : spans[row, 1] + 1]
            points = edges[:-1] + FRACTIONS * np.diff(edges)
            volumes = WEIGHTS * np.diff(edges) * self.coefficients.weight(points)
            values[row] = np.average(self._read_initial(points), weights=volumes)
        return values

    def _read_initial(self, x: Floats) -> Floats:
        if isinstance(self._initial, Formula):
            return self._initial.unchecked({"x": x})
        nodes, weights = self._axis(len(self._initial) - 1).stencils(x.ravel())
        return np.asarray((self._initial[nodes] * weights).sum(axis=1).reshape(x.shape))

    def _axis(self, cells: int) -> Axis:
        return Axis(*self.coefficients.ends, cells, (False, False))

    def initial_load(self) -> IntervalLoad | None:
        edges, rest = self.nodes, self._problem.equation.rest
        points = edges[:-1] + FRACTIONS * np.diff(edges)
        values = self._read_initial(points)
        require_finite("initial", values, {"x": points})
        carried = 0.0 if self.coefficients.formulas[2].is_zero else rest
        return (
            Spread(Profiles(edges, values[None] - rest), carried)
            if carried or (values != rest).any()
            else None
        )

    def sampler(self, path: Path, formula: Formula | None) -> Sampler[IntervalLoad]:
        if path[0] == "source":
            edges = self.nodes
            points = (edges[:-1] + FRACTIONS * np.diff(edges)).reshape(1, -1)
            return Sampler(
                {"x": points},
                lambda values: Spread(Profiles(edges, values.reshape(len(values), len(FRACTIONS), -1))),
            )
        if path[0] == "boundary":
            x, kind = (
                self.coefficients.ends[path[1] == "right"],
                _KINDS[self._problem.sides[str(path[1])].type],
            )
        else:
            x, kind = self._problem.placed()[path[:2]].x or 0.0, "current"
        factor = self._per_current if kind == "current" else 1.0
        if path[0] == "clamps":
            factor /= self._problem.clamps[int(path[1])].series_mohm
        return Sampler({"x": np.full((1, 1), x)}, lambda values: AtPoint(x, factor * values.ravel(), kind))

    def response(self, loads: Sequence[IntervalLoad], s: Complexes) -> Response:
        return self._response(loads, self._memory.factors(s))

    def fixed_mesh(self, loads: Sequence[tuple[Term, IntervalLoad]]) -> FixedMesh:
        from solver.domains.interval.fixed import FixedInterval  # here, since it loads numba

        grid = nearest(self.nodes, self.axes[0])
        return FixedInterval(self._problem, self.nodes, grid, self._spans(self._reaches), loads)

    def _response(self, loads: Sequence[IntervalLoad], factors: Factors) -> Response:
        elements, grid = (
            Elements(self._problem, self.coefficients, self.nodes),
            nearest(self.nodes, self.axes[0]),
        )
        return IntervalResponse(elements, factors, loads, grid, self._spans(self._reaches))

    def _spans(self, reaches: Floats) -> Indices:
        return nearest(self.nodes, reaches)

    def impedance(self, s: Complexes) -> Complexes:
        current = self.sampler(
            ("point_sources" if self._problem.point_sources else "pipettes", 0, "value"), None
        ).to_load(np.ones((1, 1, 1)))
        factors = self._memory.factors(np.where(s == 0, _NEAR_ZERO, s))
        gains, _ = (
            self.resolving([current], abs(factors.capacitive).max())
            ._response([current], factors)
            .at_probes(0)
        )
        return np.asarray(gains[0] * factors.input)

    def description(self) -> DomainDescription:
        problem = self._problem
        if problem.membrane is None or not problem.leaks:
            return DomainDescription()
        x = next(
            (each.x for path, each in problem.placed().items() if path[0] not in ("output", "synapses")),
            self.nodes[0],
        )
        probe = self._changed(_reaches=np.array([[x, x]], float))
        gains, _ = probe._response(
            [AtPoint(x or 0.0, np.array([self._per_current]))], Factors.steady(input=0)
        ).at_probes(0)
        cell = CellProperties(tau_ms=problem.membrane.time_constant, input_resistance_mohm=gains.real.item())
        return DomainDescription(cell=cell)

    def warnings(self) -> list[str]:
        ends, sides, found = self.coefficients.ends, self._problem.sides, []
        held = [ends[name == "right"] for name, side in sides.items() if side.type == "dirichlet"]
        for index, source in enumerate(self._problem.point_sources):
            is_lasting = source.value != 0 or self._memory.orders[0] < 1 or self._memory.terms
            if self._problem.has_centre and source.x == 0 and is_lasting:
                found.append(
                    f"point_sources[{index}] makes u infinite at the centre, so the value at x = 0 and the "
                    "estimate for frames mean nothing. Read a probe with a radius, or away from the centre"
                )
            if source.x in held:
                found.append(
                    f"point_sources[{index}] sits on a dirichlet side, which drains it; seal that side"
                )
        return found

    def unresolved_inputs(self) -> list[str]:
        jumps = (
            []
            if isinstance(self._initial, Formula)
            else jump_warnings(self.initial_frame(), self.coordinates)
        )
        return jumps + [
            f"{name} is not resolved in space: about {share:.1g} of it is missed. It is too singular, "
            "noisy or intricate to integrate"
            for name, share in self._layout.missed.items()
            if share > _HARMLESS_SHARE
        ]

    def unresolved_fraction(self) -> float:
        return max(self._layout.missed.values(), default=0.0)
