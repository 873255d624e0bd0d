"""The entry point."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from solver.arrays import Floats
from solver.document import Problem, Samples, Upload
from solver.document.base import dotted
from solver.errors import SolveError
from solver.inputs.samples import coverage_warning
from solver.levels import Levels
from solver.limits import DEFAULT_LIMITS, Limits
from solver.progress import Progress
from solver.recording import record
from solver.result import FrameSink, Result, Traces
from solver.space.mesh import Mesh
from solver.threads import using_threads
from solver.tolerance import meet_tolerance


def solve(
    problem: Problem,
    *,
    sink: FrameSink | None = None,
    progress: Callable[[float], None] | None = None,
    threads: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Result:
    """Solve the problem, or raise `SolveError` if it has no trustworthy answer.

    With a `sink`, frames go there as they are computed, and `Result.u` is None. `progress` is called with
    the fraction done, and may raise to stop the solve. `threads` defaults to every core. `limits` bounds the
    grids that the error estimate and `tolerance` choose.
    """
    started = time.perf_counter()
    _refuse_uploads(problem)
    overall, memory, frame_times = Progress(progress), _Memory(), problem.frame_times()
    target = sink or memory
    # Inputs and results are checked for NaN and infinity instead, which can say where and when.
    with using_threads(threads), np.errstate(all="ignore"):
        if problem.grid.nx:
            mesh, trial = Mesh(problem, problem.grid.nx, problem.grid.ny), None
        else:
            mesh, trial = meet_tolerance(problem, limits, overall.part(0, 0.8))
        x, y = mesh.x.nodes, mesh.y.nodes if mesh.planar else None
        target.begin(frame_times, x, y)
        if trial is None:
            recording = record(problem, mesh, sink=target, limits=limits, progress=overall)
        else:
            unestimated = problem.model_copy(update={"estimate_error": False})
            recording = record(unestimated, mesh, sink=target, limits=limits, progress=overall.part(0.8, 1))
            recording = replace(
                recording, estimate=trial.estimate, warnings=recording.warnings + trial.warnings
            )
    overall(1)
    traces = {probe.name: trace for probe, trace in zip(problem.output.probes, recording.traces, strict=True)}
    return Result(
        problem=problem,
        t=frame_times,
        x=x,
        y=y,
        u=memory.u,
        probes=Traces(t=Levels.of(problem).all_times() if traces else np.zeros(0), values=traces),
        errors=recording.errors,
        error_estimate=recording.estimate,
        warnings=list(dict.fromkeys([*_input_warnings(problem, mesh), *recording.warnings])),
        units=problem.units,
        seconds=time.perf_counter() - started,
    )


class _Memory:
    u: Floats | None = None

    def begin(self, t: Floats, x: Floats, y: Floats | None) -> None:
        self.u = np.empty((len(t), len(x)) if y is None else (len(t), len(y), len(x)))

    def write(self, start: int, frames: Floats) -> None:
        assert self.u is not None
        self.u[start : start + len(frames)] = frames


def _refuse_uploads(problem: Problem) -> None:
    for path, value in problem.signals().items():
        if isinstance(value, Upload):
            raise SolveError(f'{dotted(path)} names an upload; in Python, give "times" and "values" instead')


def _input_warnings(problem: Problem, mesh: Mesh) -> Iterator[str]:
    for path, value in problem.signals().items():
        if isinstance(value, Samples) and (
            warning := coverage_warning(dotted(path), value, problem.domain.t_end)
        ):
            yield warning
    clamped = [cell for cell, held in zip((0, mesh.x.cells), mesh.x.clamped, strict=True) if held]
    for index, source in enumerate(problem.point_sources):
        if clamped and mesh.x.in_cells(np.array(source.x)) in clamped:
            yield f"point_sources[{index}] sits on a dirichlet side, which drains it; seal that side"
