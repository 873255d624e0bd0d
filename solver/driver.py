"""A solve from start to end: choose the mesh, run the scheme on it, and gather the result."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solver.active.spikes import Activity
from solver.arrays import Floats, chunks
from solver.domains.contract import UNRESOLVED, Discretization
from solver.domains.modes import ModalCell
from solver.domains.rectangle.discretization import Rectangle
from solver.errors import SolveError
from solver.estimate import Estimator, MeshSearch, NormTracker
from solver.impedance import ImpedanceSpectrum, at_probes, at_rest, at_samples
from solver.inputs.formula import Coordinates, Formula, require_finite
from solver.inputs.pieces import merged
from solver.inputs.samples import coverage_warning
from solver.limits import DEFAULT_LIMITS, Limits
from solver.mistakes import mistake_warnings
from solver.problem import Samples, Upload, dotted
from solver.progress import Progress
from solver.result import ErrorEstimate, FrameSink, FramesInMemory, Result, Traces
from solver.schemes.contract import InitialData, Run
from solver.schemes.table import SCHEMES
from solver.threads import using_threads
from solver.validation import Problem

# Blocks of small frames stay in the cache. Large frames go a few at a time, to share work on the modes.
_CACHE_VALUES = 2**18
_LARGEST_BLOCK = 2**22 + 2**14
_FRAMES_TOGETHER = 32
_SHARE_OF_THE_FIRST_RUN = 0.35
_UNMEASURABLE_NA = 1e-6


def solve(
    problem: Problem | Mapping[str, Any],
    *,
    sink: FrameSink | None = None,
    progress: Callable[[float], None] | None = None,
    threads: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Result:
    """Solve a problem that names no files.

    Args:
        problem: A `Problem`, or a document to validate as one.
        sink: Takes the frames as they are computed, so that they need not fit in memory. `u` is then None.
        progress: Is called with the fraction done, and may raise to stop the solve.
        threads: How many threads to use. The default is one for each core.
        limits: Bounds the meshes that the error estimate and `tolerance` choose.

    Returns:
        The frames, the probes' traces, the error estimate and the warnings.

    Raises:
        SolveError: If the problem has no trustworthy answer.

    Example:
        >>> result = solve({"equation": {"alpha1": 0.5, "alpha2": 0.8}, "domain": {"x": [0, 1], "t_end": 1},
        ...                 "grid": {"nx": 64, "nt": 100}, "initial": "sin(pi*x)"})
        >>> result.u.shape
        (101, 65)
    """
    started = time.perf_counter()
    if not isinstance(problem, Problem):
        problem = Problem.model_validate(problem, context={"limits": limits})
    _refuse_uploads(problem)
    overall, memory = Progress(progress), FramesInMemory()
    # Inputs and results are checked for NaN and infinity instead, which can say where and when.
    with using_threads(threads), np.errstate(all="ignore"):
        result = _Driver(problem, limits).solve(sink or memory, overall)
    overall(1)
    return replace(result, u=memory.u, seconds=time.perf_counter() - started)


def discretize(problem: Problem) -> Discretization[Any]:
    """Make the mesh that the problem asks for, or with `tolerance` the first one to try."""
    if problem.cell:
        return ModalCell(problem)
    if problem.is_general or (problem.chooses_steps and problem.has_sides and problem.dimensions == 1):
        from solver.domains.interval.discretization import Interval

        return Interval(problem)
    if not problem.is_tree:
        return Rectangle(problem)
    from solver.domains.tree.discretization import (
        Tree,  # a run from the command line starts sooner without it
    )

    return Tree(problem)


@dataclass(frozen=True, kw_only=True)
class _MeshSolution:
    """What a run on one mesh leaves, beside the frames that went to the sink."""

    space: Discretization[Any]
    traces: Floats
    """[reading, level]. The places of the clamps follow the probes."""
    commands: Floats
    """[clamp, level]."""
    activity: Activity | None
    steps: int | None
    extremes: tuple[float, float]
    """The lowest and the highest u in the frames and traces, or NaN if there are none."""
    tracker: NormTracker | None
    estimate: ErrorEstimate | None
    warnings: list[str]


class _Driver:
    """Runs one problem's scheme on as many meshes as it takes."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self._problem, self._limits, self._levels = problem, limits, problem.levels
        on_levels = self._levels.nearest if problem.takes_steps else self._levels.snap
        self._asked_times = problem.frame_times()
        self._frame_times = on_levels(self._asked_times)
        self._scheme = SCHEMES[problem.scheme](problem, self._frame_times, limits)

    def solve(self, sink: FrameSink, progress: Progress) -> Result:
        """Give the result, but for its frames and its time."""
        problem = self._problem
        solution = self._run_to_tolerance(sink, progress)
        space = solution.space
        estimate, described, (x, y) = solution.estimate, space.description(), space.axes
        warnings = [
            *_input_warnings(problem),
            *mistake_warnings(problem, *solution.extremes),
            *space.warnings(),
            *solution.warnings,
            *(solution.tracker.doubts(estimate.max) if solution.tracker and estimate else ()),
        ]
        cell = described.cell
        if cell and problem.channels:
            try:
                cell = replace(cell, input_resistance_mohm=at_rest(problem, space).input_resistance())
            except SolveError as error:
                cell, warnings = None, [*warnings, f"there is no input resistance, because {error}"]
        output = problem.output
        spectrum = (
            ImpedanceSpectrum(problem, space, at_probes) if output.frequencies and problem.probes else None
        )
        mapped = ImpedanceSpectrum(problem, space, at_samples) if output.impedance_map else None
        if estimate:
            (of_probes, cautions), (of_map, more) = (
                each.estimate() if each else ({}, []) for each in (spectrum, mapped)
            )
            estimate = replace(estimate, impedance=of_probes, impedance_map=of_map)
            warnings += cautions + more
        names = [probe.name for probe in problem.probes]
        currents = self._currents(solution)
        if currents and estimate:
            warnings += _uncertain_currents(problem, currents, estimate)
        times = self._levels.all_times() if names else np.zeros(0)
        return Result(
            problem=problem,
            t=self._asked_times,
            x=x,
            y=y,
            u=None,
            probes=Traces(t=times, values=dict(zip(names, solution.traces, strict=False))),
            errors=solution.tracker.norms if solution.tracker else None,
            error_estimate=estimate,
            warnings=list(dict.fromkeys(warnings)),
            units=problem.units,
            seconds=0,
            currents=currents,
            impedance=spectrum.result() if spectrum else None,
            impedance_map=mapped.result() if mapped else None,
            cell=cell,
            spikes=solution.activity.spikes if solution.activity else None,
            tree=described.tree,
            sites=described.sites,
            scheme=problem.scheme,
            steps=solution.steps,
        )

    def _run_to_tolerance(self, sink: FrameSink, progress: Progress) -> _MeshSolution:
        problem, space = self._problem, discretize(self._problem)
        if problem.tolerance is None:
            return self._run(space, sink, progress, estimates=problem.estimate_error)
        search = MeshSearch(space, problem.tolerance, problem.frame_count, self._limits)
        for tried in itertools.count():
            share = progress.part(0.8 * (1 - 0.7**tried), 0.8 * (1 - 0.7 ** (tried + 1)))
            trial = self._run(space, None, share, estimates=True)
            largest = trial.estimate.largest if trial.estimate else None
            if search.accepts(largest):
                break
            space = search.after(trial.space, largest, trial.warnings)
        if not problem.frame_count and problem.exact is None:  # the trial has all that is wanted
            sink.begin(self._asked_times, *space.axes)
            return trial
        final = self._run(space, sink, progress.part(0.8, 1), estimates=False)
        return replace(final, estimate=trial.estimate, warnings=final.warnings + trial.warnings)

    def _run(
        self, space: Discretization[Any], sink: FrameSink | None, progress: Progress, *, estimates: bool
    ) -> _MeshSolution:
        """Solve on one mesh. Without a sink it is a trial, of which only the estimate counts."""
        problem = self._problem
        if sink:
            sink.begin(self._asked_times, *space.axes)
        run = self._scheme.start(space, progress.part(0, 0.05))
        space, estimator, tracker = run.space, None, None
        if estimates:
            estimator = Estimator(self._scheme, space, run, self._limits, progress.part(0.05, 0.1))
        if sink and problem.exact is not None:
            tracker = NormTracker(Formula.of(problem, "exact", problem.exact), space, self._frame_times)

        # Steps go as far as the frames need, and the rest of the way for the traces.
        reach = 1.0 if tracker else self._frame_times.max(initial=0) / self._levels.t_end
        middle = 0.1 + 0.9 * (reach if problem.chooses_steps else 0.75) if space.probe_count else 1.0
        own, extremes = _SHARE_OF_THE_FIRST_RUN if estimator else 1.0, []
        blocks = self._stored_frames(run, space, tracker, progress.part(0.1, middle), own)
        for first, times, frames, checking in blocks:
            extremes += [frames.min(), frames.max()]
            if estimator:
                estimator.add_frames(times, frames, checking)
            if sink:
                sink.write(first, frames if space.dimensions == 2 else frames[:, 0])

        tracing, checking = progress.part(middle, 1).split(own)
        rows = self._traces(run, space, tracing)
        traces, commands = rows[: space.probe_count], rows[space.probe_count :]
        extremes += [traces.min(), traces.max()] if traces.size else []
        activity = self._scheme.activity(run, tracing)
        estimate = self._estimate(estimator, traces, activity, checking) if estimator else None
        return _MeshSolution(
            space=space,
            traces=traces,
            commands=commands,
            activity=activity,
            steps=run.steps,
            extremes=(min(extremes, default=np.nan), max(extremes, default=np.nan)),
            tracker=tracker,
            estimate=estimate,
            warnings=[warning for part in (run, tracker, estimator) if part for warning in part.warnings],
        )

    def _stored_frames(
        self,
        run: Run,
        space: Discretization[Any],
        tracker: NormTracker | None,
        progress: Progress,
        own: float,
    ) -> Iterator[tuple[int, Floats, Floats, Progress]]:
        """Yield blocks of the stored frames, each after its first index and its times.

        A tracker needs a frame at every level, so those are computed too. The run takes the share `own` of a
        block's progress, and what is left comes with the block.
        """
        wanted = self._frame_times
        times = merged(wanted, self._levels.all_times()) if tracker else merged(wanted)
        places = np.searchsorted(times, wanted)
        size = max(_CACHE_VALUES // space.size, min(_FRAMES_TOGETHER, _LARGEST_BLOCK // space.size))
        for block in chunks(len(times), size):
            now = times[block]
            share, left = progress.part(block.start / len(times), block.stop / len(times)).split(own)
            frames = _frames(run, self._scheme.initial(run), now, share)
            self._require_finite(frames, {**space.coordinates, "t": now[:, None, None]})
            if tracker and (on_levels := self._levels.nearest(now) == now).any():
                tracker.add(now[on_levels], frames if on_levels.all() else frames[on_levels])
            first, last = np.searchsorted(places, [block.start, block.stop])
            if first < last:
                rows = places[first:last] - block.start
                is_whole = np.array_equal(rows, np.arange(len(now)))
                yield int(first), now[rows], frames if is_whole else frames[rows], left

    def _traces(self, run: Run, space: Discretization[Any], progress: Progress) -> Floats:
        if not space.probe_count:
            return np.zeros((0, self._levels.count + 1))
        traces = run.traces(progress)
        readings = traces[: space.probe_count]
        readings[:, 0] = self._scheme.initial(run).initial_at_probes()
        if not np.isfinite(readings).all():
            self._require_finite(readings, {**space.probe_coordinates, "t": self._levels.all_times()})
        return traces

    def _estimate(
        self, estimator: Estimator, traces: Floats, activity: Activity | None, progress: Progress
    ) -> ErrorEstimate | None:
        probes, clamps = self._problem.probes, self._problem.clamps
        names = [
            *(f"probe {probe.name!r}" for probe in probes),
            *(f"clamp {clamp.name!r}" for clamp in clamps),
        ]
        found = estimator.finish(traces, names, activity, progress)
        if found is None:
            return None
        of_frames, of_traces = found[0], found[1].tolist()
        at_clamps = zip(clamps, of_traces[len(probes) :], strict=True)
        return ErrorEstimate(
            max=of_frames if len(self._frame_times) else max([of_frames, *of_traces]),
            probes={probe.name: error for probe, error in zip(probes, of_traces, strict=False)},
            currents={clamp.name: error / clamp.series_mohm for clamp, error in at_clamps}
            | estimator.synaptic_errors,
            spikes=estimator.spike_errors,
        )

    def _currents(self, solution: _MeshSolution) -> Traces | None:
        """Apply Ohm's law to each clamp's series resistance, and add the synapses that have names."""
        clamps, values = self._problem.clamps, {}
        for clamp, drop in zip(
            clamps, solution.commands - solution.traces[len(self._problem.probes) :], strict=True
        ):
            values[clamp.name] = drop / clamp.series_mohm
            if clamp.filter_hz:
                values[clamp.name][0] = 0  # no current has passed the filter yet
        values |= solution.activity.currents if solution.activity else {}
        return Traces(t=self._levels.all_times(), values=values) if values else None

    def _require_finite(self, values: Floats, coordinates: Coordinates) -> None:
        if not np.isfinite(values).all():
            require_finite("the solution", values, coordinates, f". {self._scheme.explain_overflow()}")


def _frames(run: Run, start: InitialData, times: Floats, progress: Progress) -> Floats:
    if times[0] > 0:
        return run.frames(times, progress)
    initial = start.initial_frame()[None]
    return np.concatenate([initial, *([run.frames(times[1:], progress)] if len(times) > 1 else [])])


def _uncertain_currents(problem: Problem, currents: Traces, estimate: ErrorEstimate) -> Iterator[str]:
    """Warn where the drop across a series resistance is so small that the error in u swamps it."""
    for clamp in problem.clamps:
        error = estimate.currents[clamp.name]
        if error > max(UNRESOLVED * abs(currents[clamp.name][1:]).max(), _UNMEASURABLE_NA):
            advice = "Raise series_mohm: 0.001 is as good as a perfect clamp"
            yield (
                f"the current of clamp {clamp.name!r} is uncertain by {error:.2g} nA, which is over "
                f"{UNRESOLVED:.0%} of its size. {advice if clamp.series_mohm < 1e-3 else 'Use a finer mesh'}"
            )


def _refuse_uploads(problem: Problem) -> None:
    if problem.morphology and problem.morphology.samples is None:
        advice = "use fracable.solve, which reads files and SWC text, or give morphology.samples"
        raise SolveError(f"morphology has not been read; {advice}")
    for path, value in problem.signals().items():
        if isinstance(value, Upload):
            advice = 'use fracable.solve, which reads files, or give "times" and "values" instead'
            raise SolveError(f"{dotted(path)} names an upload; {advice}")


def _input_warnings(problem: Problem) -> Iterator[str]:
    for path, value in problem.signals().items():
        if isinstance(value, Samples) and (
            warning := coverage_warning(dotted(path), value, problem.domain.t_end)
        ):
            yield warning
