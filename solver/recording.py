"""Take one run from start to end, and hand its frames to all that want them."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Floats, chunks
from solver.document import Problem
from solver.document.stability import instability
from solver.estimate.comparison import Comparison
from solver.inputs.formula import Coordinates, Formula, initial_values, require_finite
from solver.inputs.sampling import Sampling
from solver.levels import Levels
from solver.limits import Limits
from solver.norms import NormTracker
from solver.progress import Progress
from solver.result import ErrorEstimate, FrameSink, Norms
from solver.runs import Run, start_run
from solver.space.mesh import Mesh
from solver.space.probes import Probes

# Blocks of small frames stay in the cache. Large frames go a few at a time, to share work on the modes.
_CACHE_VALUES = 2**18
_LARGEST_BLOCK = 2**22 + 2**14
_FRAMES_TOGETHER = 32


@dataclass(frozen=True, kw_only=True)
class Recording:
    traces: Floats
    """[probe, level]."""
    errors: Norms | None
    estimate: ErrorEstimate | None
    warnings: list[str]


def record(
    problem: Problem, mesh: Mesh, *, sink: FrameSink | None, limits: Limits, progress: Progress
) -> Recording:
    levels = Levels.of(problem)
    frame_times = problem.frame_times()
    frame_times = levels.nearest(frame_times) if problem.scheme == "midpoint" else levels.snap(frame_times)
    initial = initial_values(problem, mesh.coordinates)
    run = start_run(problem, Sampling(mesh), frame_times, progress.part(0, 0.1))
    comparison = Comparison(problem, mesh, run, frame_times, limits, progress.part(0.1, 0.2))
    exact = None if problem.exact is None else Formula.of(problem, "exact", problem.exact)
    tracker = NormTracker(exact, mesh) if exact else None

    times = np.union1d(frame_times, levels.all_times()) if tracker else np.unique(frame_times)
    frame_places = np.searchsorted(times, frame_times)
    size = max(_CACHE_VALUES // mesh.size, min(_FRAMES_TOGETHER, _LARGEST_BLOCK // mesh.size))
    framing = progress.part(0.2, 0.8 if problem.output.probes else 1)
    for block in chunks(len(times), size):
        now = times[block]
        frames = _frames(run, now, initial, framing.part(block.start / len(times), block.stop / len(times)))
        _require_finite(problem, frames, {**mesh.coordinates, "t": now[:, None, None]})
        if tracker:
            on_levels = levels.nearest(now) == now
            if on_levels.any():
                tracker.add(now[on_levels], frames if on_levels.all() else frames[on_levels])
        first, last = np.searchsorted(frame_places, [block.start, block.stop])
        if first < last:
            rows = frame_places[first:last] - block.start
            stored = frames if np.array_equal(rows, np.arange(len(now))) else frames[rows]
            comparison.add_frames(now[rows], stored)
            if sink:
                sink.write(int(first), stored if mesh.planar else stored[:, 0])

    traces = _traces(problem, mesh, run, initial, progress.part(0.8, 0.9))
    estimate = comparison.finish(traces, initial, progress.part(0.9, 1))
    warnings = [*run.warnings, *(tracker.warnings if tracker else ()), *comparison.warnings]
    return Recording(
        traces=traces, errors=tracker.norms if tracker else None, estimate=estimate, warnings=warnings
    )


def _frames(run: Run, times: Floats, initial: Floats, progress: Progress) -> Floats:
    if times[0] > 0:
        return run.frames(times, progress)
    later = [run.frames(times[1:], progress)] if len(times) > 1 else []
    return np.concatenate([initial[None], *later])


def _traces(problem: Problem, mesh: Mesh, run: Run, initial: Floats, progress: Progress) -> Floats:
    listed = problem.output.probes
    if not listed:
        return np.zeros((0, problem.grid.nt + 1))
    probes = Probes(mesh, listed)
    traces = run.traces(probes, progress)
    places = {name: np.array([[getattr(probe, name)] for probe in listed]) for name in mesh.coordinates}
    if isinstance(problem.initial, np.ndarray):
        traces[:, 0] = probes.read(initial[None])[0]
    else:
        traces[:, :1] = initial_values(problem, places)
    _require_finite(problem, traces, {**places, "t": Levels.of(problem).all_times()})
    return traces


def _require_finite(problem: Problem, values: Floats, coordinates: Coordinates) -> None:
    if np.isfinite(values).all():
        return
    cause = instability(problem) if problem.scheme == "midpoint" else None
    advice = cause or "The inputs or coefficients are too large for floating point; use other units"
    require_finite("the solution", values, coordinates, f". {advice}")
