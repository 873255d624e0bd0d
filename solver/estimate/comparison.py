"""Estimate the error from a second solution, on cells half as wide.

The second grid is the finer one, so it shares every node with the first whatever the count, and the
difference is most of the error whatever the order. It always runs `contour`, so it shows `midpoint`'s error
in time too.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from solver.arrays import EPSILON, Floats, chunks
from solver.contour.scheme import ContourRun
from solver.document import Problem
from solver.document.checks import MOST_ROBIN_CELLS
from solver.errors import NotFiniteError, SolveError
from solver.estimate.averaging import Averaging, Input
from solver.estimate.layers import UNRESOLVED, with_thin_layers
from solver.estimate.roughness import survey
from solver.limits import Limits
from solver.progress import SILENT, Progress
from solver.result import ErrorEstimate
from solver.runs import Run
from solver.space.mesh import Mesh
from solver.space.probes import Probes

_FOURTH_ORDER = 16 / 15
_FIRST_ORDER = 2.0
_ERROR_IN_TIME = 1e-12
"""Relative to the solution. Both grids share it, so their difference does not show it."""
_BLOCK_VALUES = 2**21, 2**24
"""The least and the most for a block of the second grid's frames. Frames in a block share work."""

# Peak memory beside the inputs, as measured: the process itself, and arrays of the second grid's size.
_BYTES_AT_REST = 150_000_000
_WORKING_ARRAYS = {1: 20, 2: 8}


def second_grid_obstacle(problem: Problem, mesh: Mesh, limits: Limits, held_arrays: int = 1) -> str | None:
    """`held_arrays` is how many arrays of the mesh's size the inputs take."""
    nodes = _refined(problem, mesh, 2).size
    if nodes > limits.max_nodes:
        return f"it has too many nodes; {limits.quote('max_nodes')}"
    arrays = held_arrays * (1 + mesh.size / nodes) + _WORKING_ARRAYS[problem.dimensions]
    if _BYTES_AT_REST + 8 * nodes * arrays > limits.max_job_memory_bytes:
        return f"it would take too much memory; in bytes, {limits.quote('max_job_memory_bytes')}"
    robin_cells = [axis.cells for axis in mesh.axes.values() if any(axis.robin)]
    if mesh.planar and 2 * max(robin_cells, default=0) > MOST_ROBIN_CELLS:
        return f"at most {MOST_ROBIN_CELLS:,} cells can lead to a robin side"
    return None


class Comparison:
    """Takes the frames in order, and then the traces. It does nothing if `estimate_error` is off."""

    def __init__(
        self, problem: Problem, mesh: Mesh, run: Run, frame_times: Floats, limits: Limits, progress: Progress
    ) -> None:
        self._problem, self._mesh, self._frame_times, self._miss = (
            problem,
            mesh,
            frame_times,
            run.unresolved_fraction,
        )
        self._reference: ContourRun | None = None
        self._rough: list[Input] = []
        self._frame_gap, self._worst_time = 0.0, 0.0
        self._block_values = int(np.clip(limits.max_job_memory_bytes // 400, *_BLOCK_VALUES))
        self._low, self._high = np.inf, -np.inf
        self.warnings: list[str] = []
        if not problem.estimate_error:
            return
        with self._or_no_estimate():
            roughness = survey(problem, mesh)
            self._rough, self.warnings = roughness.inputs, roughness.warnings
            if obstacle := second_grid_obstacle(problem, mesh, limits, run.held_arrays):
                raise SolveError(obstacle)
            self._fine = _refined(problem, mesh, 2)
            self._reference = self._start(self._fine, progress)

    def add_frames(self, times: Floats, frames: Floats) -> None:
        if self._reference is None:
            return
        start = np.searchsorted(times, 0, side="right")
        times, frames = times[start:], frames[start:]
        with self._or_no_estimate():
            for chunk in chunks(len(times), self._block_values // self._fine.size):
                reference = self._reference.frames(times[chunk], SILENT)[:, ::2, ::2]
                gaps = self._gaps(reference, frames[chunk], (self._mesh.y.free, self._mesh.x.free))
                if gaps.max() > self._frame_gap:
                    self._frame_gap, self._worst_time = float(gaps.max()), float(times[chunk][gaps.argmax()])

    def finish(self, traces: Floats, initial: Floats, progress: Progress) -> ErrorEstimate | None:
        frame_range = self._range
        probe_gaps = self._probe_gaps(traces, progress)
        if self._reference is None:
            return None
        extremes = [initial.min(), initial.max(), *([self._low, self._high] if self._range >= 0 else [])]
        size = float(abs(np.array(extremes) - self._problem.equation.rest).max())
        self._warn_if_unresolved(probe_gaps, frame_range, noise=1000 * _ERROR_IN_TIME * size)
        factor = _FIRST_ORDER if self.warnings and self._problem.scheme == "contour" else _FOURTH_ORDER
        floor = (_ERROR_IN_TIME + self._miss) * size + EPSILON * abs(self._problem.equation.rest)
        return ErrorEstimate(
            max=factor * self._frame_gap + floor,
            probes={name: factor * gap + floor for name, gap in probe_gaps.items()},
        )

    @property
    def _range(self) -> float:
        """Of the second solution so far. It is negative before any of that is known."""
        return self._high - self._low

    def _warn_if_unresolved(self, probe_gaps: dict[str, float], frame_range: float, *, noise: float) -> None:
        noticeable = max(UNRESOLVED * self._range, noise)
        places = [f"probe {name!r}" for name, gap in probe_gaps.items() if gap > noticeable]
        if self._frame_gap > max(UNRESOLVED * frame_range, noise):
            places.insert(0, f"the frame at t = {self._worst_time:.6g}")
        if places:
            steps = " or steps" if self._problem.scheme == "midpoint" else ""
            self.warnings.append(
                f"the grid does not resolve the solution: on a finer one, {' and '.join(places[:3])} changed "
                f"by more than {UNRESOLVED:.0%} of its range. See error_estimate, and use more cells{steps}"
            )

    def _start(self, mesh: Mesh, progress: Progress) -> ContourRun:
        return ContourRun(self._problem, Averaging(mesh, self._rough), self._frame_times, progress)

    def _probe_gaps(self, traces: Floats, progress: Progress) -> dict[str, float]:
        listed = self._problem.output.probes
        if self._reference is None or not listed:
            return {}

        def gaps_to(run: ContourRun, mesh: Mesh, progress: Progress) -> Floats:
            return self._gaps(run.traces(Probes(mesh, listed), progress)[:, 1:], traces[:, 1:])

        def gaps_when_refined(factor: int) -> Floats:
            finer = _refined(self._problem, self._mesh, factor)
            return gaps_to(self._start(finer, SILENT), finer, SILENT)

        with self._or_no_estimate():
            gaps = with_thin_layers(
                gaps_to(self._reference, self._fine, progress),
                problem=self._problem,
                mesh=self._mesh,
                traces=traces,
                solution_range=self._range,
                briefest_lag=self._reference.window,
                gaps_when_refined=gaps_when_refined,
            )
            return {probe.name: float(gap) for probe, gap in zip(listed, gaps, strict=True)}
        return {}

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
