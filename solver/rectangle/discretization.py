"""The interval and the rectangle as a `Discretization`."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np

from solver.arrays import Complexes, Floats
from solver.cell import DomainDescription
from solver.document import FIRST_CELLS, Path, ProblemDocument
from solver.inputs.formula import Formula
from solver.inputs.splitting import Sampler
from solver.limits import Limits
from solver.rectangle.averaging import Averaging, Input
from solver.rectangle.electrodes import ClampedResponse, UniformCable, electrode, readings
from solver.rectangle.layers import with_thin_layers
from solver.rectangle.loads import Load, point_load, side_load, volume_load
from solver.rectangle.mesh import Mesh
from solver.rectangle.modes import MOST_ROBIN_CELLS
from solver.rectangle.probes import ProbeReader
from solver.rectangle.response import Coefficients, ModalResponse
from solver.rectangle.roughness import Roughness, survey
from solver.space import Discretization, ProbeCheck, Response

# Peak memory beside the inputs, as measured: the process itself, and arrays of the second grid's size.
_BYTES_AT_REST = 150_000_000
_WORKING_ARRAYS = {1: 20, 2: 8}


class Rectangle(Discretization[Load]):
    """Even cells on an interval or a rectangle. The `rough` inputs are read between the nodes too."""

    order = 4

    def __init__(
        self, problem: ProblemDocument, cells: tuple[int, int] | None = None, rough: Sequence[Input] = ()
    ) -> None:
        nx, ny = cells or (problem.grid.nx or FIRST_CELLS, problem.grid.ny or FIRST_CELLS)
        self._problem, self._rough = problem, rough
        self.mesh = mesh = Mesh(problem.domain, problem.sides, nx, ny)
        self.dimensions, self.shape = problem.dimensions, mesh.shape
        self.resolution = self.cells = nx
        probes = readings(problem)
        self.probes = ProbeReader(mesh, probes)
        self.probe_coordinates = {
            name: np.array([getattr(probe, name) for probe in probes]).reshape(-1, 1) for name in mesh.axes
        }
        equation = problem.equation
        self._coefficients = Coefficients(
            alpha1=equation.alpha1, alpha2=equation.alpha2, k1=problem.k1, k2=problem.k2
        )

    @property
    def coordinates(self) -> dict[str, Floats]:
        return self.mesh.coordinates

    @property
    def axes(self) -> tuple[Floats, Floats | None]:
        return self.mesh.x.nodes, self.mesh.y.nodes if self.mesh.planar else None

    def initial_frame(self) -> Floats:
        return self._initial_frame

    def initial_at_probes(self) -> Floats:
        if isinstance(self._initial, Formula):
            return self._initial({**self.probe_coordinates, "t": np.zeros(())}).ravel()
        return np.asarray(self.probes.read(self._initial_frame[None])[0])

    def initial_load(self) -> Load | None:
        departure = self._initial_frame[None] - self._problem.equation.rest
        return volume_load(self.mesh, departure) if departure.any() else None

    def sampler(self, path: Path, formula: Formula | None) -> Sampler[Load]:
        problem, mesh, sampling = self._problem, self.mesh, self._sampling
        per_current = problem.membrane.strength_per_nanoamp if problem.membrane else 1.0
        if path[0] == "source":
            return Sampler(sampling.places(), lambda profiles: volume_load(mesh, sampling.to_nodes(profiles)))
        if path[0] != "boundary":
            place, strength = electrode(problem, str(path[0]), int(path[1]))
            return Sampler(
                {"x": np.full((1, 1), place)},
                lambda profiles: point_load(mesh, place, strength * profiles.ravel()),
            )
        side = str(path[1])
        kind = problem.sides[side].type

        def on_side(profiles: Floats) -> Load:
            values = sampling.to_nodes(profiles, side).reshape(len(profiles), -1)
            return side_load(mesh, side, kind, values * per_current if kind == "flux" else values)

        return Sampler(sampling.places(side), on_side)

    def response(self, loads: Sequence[Load], s: Complexes) -> Response:
        if len(self.probes) == len(self._problem.output.probes):
            return ModalResponse(self._coefficients, self.mesh, self.probes, loads, s)
        # The clamps' feedback takes the response one s at a time.
        unclamped = partial(ModalResponse, self._coefficients, self.mesh, self.probes, s=s, exact=True)
        return ClampedResponse(self._problem, self.mesh, loads, s, unclamped)

    def impedance(self, s: Complexes) -> Complexes:
        return UniformCable(self._problem).impedance(s)

    def integrate(self, frames: Floats) -> Floats:
        return frames @ self.mesh.x.weights @ self.mesh.y.weights

    def with_resolution(self, resolution: int) -> Self:
        return type(self)(self._problem, (resolution, resolution))

    def for_problem(self, problem: ProblemDocument) -> Self:
        return type(self)(problem, (self.mesh.x.cells, self.mesh.y.cells))

    def refined(self, factor: int) -> Self:
        cells = factor * self.mesh.x.cells, factor * self.mesh.y.cells
        return type(self)(self._problem, cells, self._roughness.inputs)

    def obstacle(self, limits: Limits, loads: Sequence[Load] = ()) -> str | None:
        nodes = (2 * self.mesh.x.cells + 1) * (2 * self.mesh.y.cells + 1)
        if nodes > limits.max_nodes:
            return f"it has too many nodes; {limits.quote('max_nodes')}"
        held = max(1, sum(len(load.plain) * (1 if load.reactive is None else 3) for load in loads))
        arrays = held * (1 + self.size / nodes) + _WORKING_ARRAYS[self.dimensions]
        if _BYTES_AT_REST + 8 * nodes * arrays > limits.max_job_memory_bytes:
            return f"it would take too much memory; in bytes, {limits.quote('max_job_memory_bytes')}"
        robin_cells = [axis.cells for axis in self.mesh.axes.values() if any(axis.robin)]
        if self.mesh.planar and 2 * max(robin_cells, default=0) > MOST_ROBIN_CELLS:
            return f"at most {MOST_ROBIN_CELLS:,} cells can lead to a robin side"
        return None

    def frame_gaps(self, frames: Floats, finer_frames: Floats) -> Floats:
        free = np.s_[:, self.mesh.y.free, self.mesh.x.free]  # nodes on a dirichlet side have no error
        return super().frame_gaps(frames[free], finer_frames[:, ::2, ::2][free])

    def probe_gaps(self, check: ProbeCheck) -> Floats:
        return with_thin_layers(check, self._coefficients, self.mesh, self.probe_coordinates)

    def description(self) -> DomainDescription:
        return DomainDescription(
            cell=UniformCable(self._problem).properties() if self._problem.membrane else None
        )

    def warnings(self) -> list[str]:
        axis = self.mesh.x
        held = [cell for cell, is_held in zip((0, axis.cells), axis.held, strict=True) if is_held]
        return [
            f"point_sources[{index}] sits on a dirichlet side, which drains it; seal that side"
            for index, source in enumerate(self._problem.point_sources)
            if held and axis.in_cells(np.array(source.x)) in held
        ]

    def unresolved_inputs(self) -> list[str]:
        return self._roughness.warnings

    @cached_property
    def _sampling(self) -> Averaging:
        return Averaging(self.mesh, self._rough)

    @cached_property
    def _initial(self) -> Formula | Floats:
        given = self._problem.initial
        return given if isinstance(given, np.ndarray) else Formula.of(self._problem, "initial", given or 0.0)

    @cached_property
    def _initial_frame(self) -> Floats:
        return self._sampling.initial(self._initial)

    @cached_property
    def _roughness(self) -> Roughness:
        return survey(self._problem, self.mesh)
