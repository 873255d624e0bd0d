"""The interval and the rectangle as a `Discretization`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Self

import numpy as np

from solver.arrays import Complexes, Floats
from solver.domains.contract import Comparison, Discretization, FirstRun, Response
from solver.domains.description import DomainDescription
from solver.domains.fixed import FixedMesh, Term
from solver.domains.rectangle.comparison import (
    CoarserComparison,
    FinerComparison,
    LayeredResponse,
    SecondResponse,
    can_be_halved,
    refinements,
)
from solver.domains.rectangle.electrodes import ClampedResponse, UniformCable, electrode
from solver.domains.rectangle.features import InputFeatures
from solver.domains.rectangle.fixed import FixedPlane
from solver.domains.rectangle.loads import Load, point_load, volume_load
from solver.domains.rectangle.mesh import Mesh
from solver.domains.rectangle.probes import ProbeReader
from solver.domains.rectangle.response import Coefficients, ModalResponse
from solver.domains.rectangle.sampling import Sampling, interpolated
from solver.errors import NotFiniteError, SolveError
from solver.inputs.formula import Coordinates, Formula, locate
from solver.inputs.pieces import typical_reaction
from solver.inputs.splitting import Sampler
from solver.limits import Limits
from solver.problem import FIRST_CELLS, Path, ProblemDocument
from solver.problem.checks import MOST_ROBIN_CELLS
from solver.reuse import reused

_THIN = 2
"""A layer is thin if a cell is more than this many times as wide."""
_FRAMES_OF_A_STEPPED_RUN = 500
"""About as many transforms as `radau` takes."""
_WORTH_A_WARNING = 1e-4
_ROUGH_FOURTH_DIFFERENCE = 0.75

# Peak memory beside the inputs, as measured: the process itself, and arrays of the second grid's size.
_BYTES_AT_REST = 150_000_000
_WORKING_ARRAYS = {1: 20, 2: 8}


class Rectangle(Discretization[Load]):
    """Even cells on an interval or a rectangle."""

    order = 4

    def __init__(
        self, problem: ProblemDocument, cells: tuple[int, int] | None = None, like: "Rectangle | None" = None
    ) -> None:
        """`like` is another mesh of the same problem, whose work this one shares."""
        nx, ny = cells or (problem.grid.nx or FIRST_CELLS, problem.grid.ny or FIRST_CELLS)
        self._problem = problem
        mesh = Mesh(problem.domain, problem.sides, nx, ny)
        self.dimensions, self.shape = problem.dimensions, mesh.shape
        self.resolution = self.cells = nx
        probes = problem.readings
        self.probe_coordinates = {
            name: np.array([getattr(probe, name) for probe in probes]).reshape(-1, 1) for name in mesh.axes
        }
        self.mesh, self.probes = own = mesh, ProbeReader(mesh, self.probe_coordinates)
        if not mesh.planar:  # a plane's modes may be too large to keep for the next member of a sweep
            self.mesh, self.probes = reused(("cable", mesh.x, self.probes.places["x"].tobytes()), lambda: own)
        self._features: InputFeatures = like._features if like else InputFeatures(problem.domain.t_end)
        self._sampling = Sampling(self.mesh, self._features)
        self._respond: Callable[..., Response] = ModalResponse
        self._coefficients: Coefficients = like._coefficients if like else Coefficients(problem)

    @property
    def coordinates(self) -> dict[str, Floats]:
        return self.mesh.coordinates

    @property
    def axes(self) -> tuple[Floats, Floats | None]:
        return self.mesh.x.nodes, self.mesh.y.nodes if self.mesh.planar else None

    def initial_frame(self) -> Floats:
        return self._initial_frame

    def initial_on_nodes(self) -> Floats:
        """Give u at t = 0 to a scheme that knows it on the nodes alone, and so needs it finite there."""
        return self._initial(self.coordinates) if isinstance(self._initial, Formula) else self._initial_frame

    def initial_at_probes(self) -> Floats:
        if not isinstance(self._initial, Formula):
            return np.asarray(self.probes.read(self._initial_frame[None])[0])
        return self._initial_at(
            self._initial, self.probes.places, lambda means: self.probes.read(means[None])[0]
        )

    def initial_load(self) -> Load | None:
        rest = self._problem.equation.rest
        if isinstance(self._initial, Formula):
            if self._initial.tree.value == rest:
                return None
            sampler = self._sampling.in_volume(self._initial.minus(rest))
            if sampler.read:
                return sampler.to_load(sampler.read()[None])
        departure = self._initial_frame[None] - rest
        return volume_load(self.mesh, departure) if departure.any() else None

    def sampler(self, path: Path, formula: Formula | None) -> Sampler[Load]:
        problem, mesh = self._problem, self.mesh
        if path[0] == "source":
            return self._sampling.in_volume(formula)
        if path[0] != "boundary":
            place, strength = electrode(problem, str(path[0]), int(path[1]))
            return Sampler(
                {"x": np.full((1, 1), place)},
                lambda profiles: point_load(mesh, place, strength * profiles.ravel()),
            )
        side = str(path[1])
        kind = problem.sides[side].type
        scale = problem.membrane.strength_per_nanoamp if problem.membrane and kind == "flux" else 1.0
        return self._sampling.on_side(formula, side, kind, scale)

    def response(self, loads: Sequence[Load], s: Complexes) -> Response:
        if not self._problem.shunting:
            return self._respond(self._coefficients, self.mesh, self.probes, loads, s)
        # The clamps' feedback takes the response one s at a time.
        unclamped = partial(self._respond, self._coefficients, self.mesh, self.probes, s=s, exact=True)
        return ClampedResponse(self._problem, self._cable, self.mesh, loads, s, unclamped)

    def fixed_mesh(self, loads: Sequence[tuple[Term, Load]]) -> FixedMesh:
        if not self.mesh.planar:  # a fit began on these cells, and has since come to need an `Interval`
            raise SolveError('these values need radau; give "scheme": "radau"')
        return FixedPlane(self._problem, self.mesh, self.probes, loads)

    def impedance(self, s: Complexes) -> Complexes:
        return self._cable.impedance(s)

    def integrate(self, frames: Floats) -> Floats:
        return frames @ self.mesh.x.weights @ self.mesh.y.weights

    def with_resolution(self, resolution: int) -> Self:
        return type(self)(self._problem, (resolution, resolution), self)

    def for_problem(self, problem: ProblemDocument) -> Self:
        return type(self)(problem, (self.mesh.x.cells, self.mesh.y.cells))

    def refined(self, factor: int) -> Self:
        cells = factor * self.mesh.x.cells, factor * self.mesh.y.cells
        return type(self)(self._problem, cells, self)

    def exceeded_limit(self, limits: Limits, loads: Sequence[Load] = ()) -> str | None:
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

    def comparison(self, run: FirstRun, limits: Limits) -> Comparison:
        problem, mesh, features = self._problem, self.mesh, self._features
        sharpness = self._coefficients.sharpness(run.briefest_lag, problem.domain.t_end)
        is_scanned = not run.takes_steps and isinstance(self._initial, Formula)
        if is_scanned and can_be_halved(mesh, features, sharpness, self.probes):
            coarse = type(self)(problem, (mesh.x.cells // 2, mesh.y.cells // 2), self)
            return CoarserComparison(coarse, coarse.probes)
        if cause := self.exceeded_limit(limits, run.loads):
            raise SolveError(cause)
        arrays = problem.frame_count + sum(len(load.plain) for load in run.loads)
        arrays += _FRAMES_OF_A_STEPPED_RUN * run.check_takes_steps
        factors = refinements(mesh, features, sharpness, arrays, limits.max_nodes)
        fine = type(self)(problem, (factors["x"] * mesh.x.cells, factors.get("y", 1) * mesh.y.cells), self)
        fine._sampling = Sampling(fine.mesh, features, coarsest=mesh)
        is_thin = sharpness * max(axis.spacing for axis in mesh.axes.values()) > _THIN
        cable = None if mesh.planar else self._cable
        fine._respond = partial(LayeredResponse if is_thin else SecondResponse, cable=cable)
        return FinerComparison(mesh, self.probes, fine, features, factors, clamps=len(problem.clamps))

    def description(self) -> DomainDescription:
        has_leak = self._problem.membrane and self._problem.leaks
        return DomainDescription(cell=self._cable.properties() if has_leak else None)

    def warnings(self) -> list[str]:
        axis = self.mesh.x
        held = [cell for cell, is_held in zip((0, axis.cells), axis.held, strict=True) if is_held]
        return [
            f"point_sources[{index}] sits on a dirichlet side, which drains it; seal that side"
            for index, source in enumerate(self._problem.point_sources)
            if held and axis.in_cells(np.array(source.x)) in held
        ]

    def unresolved_inputs(self) -> list[str]:
        warnings = [
            f"{name} is not resolved in space: about {fraction:.1g} of it is missed. It is too singular, "
            "noisy or intricate to integrate"
            for name, fraction in self._sampling.unresolved_fractions().items()
            if fraction > _WORTH_A_WARNING
        ]
        warnings += [
            f"the grid does not resolve {name}: it has a peak that moves, and is far narrower than a cell. "
            "The error estimate may miss it too; use more cells"
            for name in self._sampling.narrow_moving_peaks()
        ]
        with suppress(NotFiniteError):  # the reaction need not have a value at that u
            if self._problem.reaction and self._sampling.unresolved_axes(typical_reaction(self._problem)):
                warnings.append(
                    "the grid does not resolve reaction: it jumps or is finer than a cell, and in 2D it is "
                    "read on the nodes alone. The error estimate may miss that; smooth it, or use more cells"
                )
        return (
            warnings
            if isinstance(self._initial, Formula)
            else warnings + jump_warnings(self._initial_frame, self.coordinates)
        )

    def unresolved_fraction(self) -> float:
        return max(self._sampling.unresolved_fractions().values(), default=0.0)

    @cached_property
    def _cable(self) -> UniformCable:
        return UniformCable(self._problem, self._coefficients)

    @cached_property
    def _initial(self) -> Formula | Floats:
        given = self._problem.initial
        if isinstance(given, np.ndarray):
            return given
        return Formula.of(self._problem, "initial", given or 0.0).at_fixed({"t": np.zeros(())})

    @cached_property
    def _initial_frame(self) -> Floats:
        if isinstance(self._initial, Formula):
            return self._initial_at(self._initial, self.coordinates, lambda means: means)
        return interpolated(self._initial, self.mesh)

    def _initial_at(self, initial: Formula, places: Coordinates, read: Callable[[Floats], Floats]) -> Floats:
        """Evaluate the initial data. Right on a singularity, give the average around it instead."""
        values = initial.unchecked(places)
        if np.isfinite(values).all() or not self._sampling.unresolved_axes(initial):
            initial.require_finite(values, places)
            return values
        return np.where(np.isfinite(values), values, read(self._sampling.integrated(initial)[0]))


def jump_warnings(initial: Floats, nodes: Coordinates) -> list[str]:
    """Warn if an initial array [y, x] changes too abruptly to hold the values of a smooth function."""
    for axis, padding in ((1, [(0, 0), (2, 2)]), (0, [(2, 2), (0, 0)])):
        if initial.shape[axis] > 4:
            bends = np.pad(abs(np.diff(initial, 4, axis=axis)), padding)
            if bends.max() > _ROUGH_FOURTH_DIFFERENCE * max(np.ptp(initial), 1e-3 * abs(initial).max()):
                place = locate(nodes, np.unravel_index(bends.argmax(), bends.shape))
                return [
                    f"the grid does not resolve initial near {place}: the array jumps there, and what lies "
                    "between its nodes is not known. Give an expression, or use more cells"
                ]
    return []
