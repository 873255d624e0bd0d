"""Estimate the error from a second solution, on cells half as wide.

The second grid is the finer one, so it shares every node with the first whatever the count, and the
difference is most of the error whatever the order. It always runs `contour`, so it shows `midpoint`'s error
in time too.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Floats, chunks
from solver.contour.scheme import ContourRun
from solver.errors import NotFiniteError, SolveError
from solver.estimate.averaging import Averaging, Input
from solver.estimate.roughness import survey
from solver.limits import Limits
from solver.problem import Problem
from solver.problem.checks import MOST_ROBIN_CELLS
from solver.progress import SILENT, Progress
from solver.result import ErrorEstimate
from solver.space.mesh import Mesh
from solver.space.probes import Probes
from solver.space.response import diffusivity_and_kappa

_FOURTH_ORDER = 16 / 15
_FIRST_ORDER = 2.0
_ERROR_IN_TIME = 1e-12
"""Relative to the solution. Both grids share it, so their difference does not show it."""
_UNRESOLVED = 0.01
_SUSPICIOUS = 1e-4
_MOST_PROBE_CELLS = {1: 2**17, 2: 2**7}
_FINEST_AFTER_AN_EDGE = {1: 64, 2: 0}
_VALUES_AT_ONCE = 2**23


def second_grid_obstacle(problem: Problem, mesh: Mesh, limits: Limits) -> str | None:
    if _refined(problem, mesh, 2).size > limits.max_nodes:
        return f"it has too many nodes; {limits.quote('max_nodes')}"
    if mesh.planar and any(
        any(axis.robin) and 2 * axis.cells > MOST_ROBIN_CELLS for axis in (mesh.x, mesh.y)
    ):
        return f"at most {MOST_ROBIN_CELLS:,} cells can lead to a robin side"
    return None


class Comparison:
    """Takes the frames in order, and then the traces. It does nothing if `estimate_error` is off."""

    def __init__(
        self, problem: Problem, mesh: Mesh, frame_times: Floats, limits: Limits, progress: Progress
    ) -> None:
        self._problem, self._mesh, self._frame_times = problem, mesh, frame_times
        self._reference: ContourRun | None = None
        self._rough: list[Input] = []
        self._frame_gap, self._worst_time = 0.0, 0.0
        self._low, self._high = np.inf, -np.inf
        self.warnings: list[str] = []
        if not problem.estimate_error:
            return
        with self._or_no_estimate():
            roughness = survey(problem, mesh)
            self._rough, self.warnings = roughness.inputs, roughness.warnings
            if obstacle := second_grid_obstacle(problem, mesh, limits):
                raise SolveError(obstacle)
            self._fine = _refined(problem, mesh, 2)
            self._reference = self._start(self._fine, progress)

    def add_frames(self, times: Floats, frames: Floats) -> None:
        if self._reference is None:
            return
        start = np.searchsorted(times, 0, side="right")
        times, frames = times[start:], frames[start:]
        with self._or_no_estimate():
            for chunk in chunks(len(times), _VALUES_AT_ONCE // self._fine.size):
                reference = self._reference.frames(times[chunk], SILENT)[:, ::2, ::2]
                gaps = self._gaps(reference, frames[chunk], (self._mesh.y.free, self._mesh.x.free))
                if gaps.max() > self._frame_gap:
                    self._frame_gap, self._worst_time = float(gaps.max()), float(times[chunk][gaps.argmax()])

    def finish(
        self, traces: Floats, initial: Floats, miss: float, progress: Progress
    ) -> ErrorEstimate | None:
        probe_gaps, frame_range = np.zeros(0), self._high - self._low
        if self._reference is not None and len(traces):
            with self._or_no_estimate():
                probe_gaps = self._probe_gaps(self._reference, traces, progress)
        if self._reference is None:
            return None
        rest = self._problem.equation.rest
        extremes = [self._low, self._high] if self._low <= self._high else []
        size = float(abs(np.array([initial.min(), initial.max(), *extremes]) - rest).max())
        floor = (_ERROR_IN_TIME + miss) * size
        names = [probe.name for probe in self._problem.output.probes]
        noise = 1000 * _ERROR_IN_TIME * size
        noticeable = max(_UNRESOLVED * (self._high - self._low), noise)
        places = [f"probe {name!r}" for name, gap in zip(names, probe_gaps, strict=True) if gap > noticeable][
            :3
        ]
        if self._frame_gap > max(_UNRESOLVED * frame_range, noise):
            places.insert(0, f"the frame at t = {self._worst_time:.6g}")
        if places:
            steps = " or steps" if self._problem.scheme == "midpoint" else ""
            self.warnings.append(
                f"the grid does not resolve the solution: on a finer one, {' and '.join(places)} changed "
                f"by more than {_UNRESOLVED:.0%} of its range. See error_estimate, and use more cells{steps}"
            )
        factor = _FIRST_ORDER if self.warnings and self._problem.scheme == "contour" else _FOURTH_ORDER
        return ErrorEstimate(
            max=factor * self._frame_gap + floor,
            probes=dict(zip(names, (factor * probe_gaps + floor).tolist(), strict=True)),
        )

    def _start(self, mesh: Mesh, progress: Progress) -> ContourRun:
        return ContourRun(self._problem, Averaging(mesh, self._rough), self._frame_times, progress)

    def _probe_gaps(self, reference: ContourRun, traces: Floats, progress: Progress) -> Floats:
        problem, listed = self._problem, self._problem.output.probes
        gaps = self._gaps(reference.traces(Probes(self._fine, listed), progress)[:, 1:], traces[:, 1:])
        # A probe inside a layer much thinner than a cell reads the same wrong value on both grids.
        suspicious = gaps > _SUSPICIOUS * (self._high - self._low)
        if not suspicious.any():
            return gaps
        layers = self._layers_in_a_cell(problem.domain.t_end / problem.grid.nt)
        after_an_edge = min(
            self._layers_in_a_cell(reference.window), _FINEST_AFTER_AN_EDGE[problem.dimensions]
        )
        affordable = _MOST_PROBE_CELLS[problem.dimensions] / max(self._mesh.x.cells, self._mesh.y.cells)
        factor = int(min(max(layers, after_an_edge) + 1, affordable))
        if factor > 2:
            finer, earlier = _refined(problem, self._mesh, factor), gaps
            gaps = self._gaps(
                self._start(finer, SILENT).traces(Probes(finer, listed), SILENT)[:, 1:], traces[:, 1:]
            )
            suspicious &= gaps > 1.5 * earlier  # or else the finer grids agree with each other
        if layers > 8 * max(factor, 2) and problem.scheme == "contour":
            # No grid within reach resolves the layer. Where the two disagree, nothing of the trace is known.
            unknown = gaps > _UNRESOLVED * (self._high - self._low)
            unknown |= suspicious & _near_a_side(problem, self._mesh)
            gaps = np.where(
                unknown, np.maximum(gaps, abs(traces - problem.equation.rest).max(axis=1) / 2), gaps
            )
        return gaps

    def _layers_in_a_cell(self, lag: float) -> float:
        """A cell's width over the distance that a disturbance spreads in this time."""
        kappa = diffusivity_and_kappa(self._problem, np.array([1 / lag + 0j]))[1]
        widest = max(axis.spacing for axis in self._mesh.axes.values())
        return float(widest * abs(kappa[0]) ** 0.5)

    def _gaps(self, reference: Floats, values: Floats, part: tuple[slice, ...] = ()) -> Floats:
        """The largest difference in this part of each row. Clamped nodes have no error."""
        gaps: Floats = abs(reference[:, *part] - values[:, *part]).reshape(len(values), -1).max(axis=1)
        if not np.isfinite(gaps).all():
            raise NotFiniteError("its solution is not finite")
        self._low, self._high = min(self._low, reference.min()), max(self._high, reference.max())
        return gaps

    @contextmanager
    def _or_no_estimate(self) -> Iterator[None]:
        try:
            yield
        except SolveError as error:
            self._reference = None
            self.warnings.append(
                f"there is no error_estimate, because the second, finer grid cannot be run: {error}"
            )


def _refined(problem: Problem, mesh: Mesh, factor: int) -> Mesh:
    return Mesh(problem, factor * mesh.x.cells, factor * mesh.y.cells)


def _near_a_side(problem: Problem, mesh: Mesh) -> NDArray[np.bool_]:
    """Whether each probe is in an outermost cell."""
    near = np.zeros(len(problem.output.probes), bool)
    for name, axis in mesh.axes.items():
        cells = axis.in_cells(np.array([getattr(probe, name) for probe in problem.output.probes]))
        near |= (cells < 1) | (cells > axis.cells - 1)
    return near
