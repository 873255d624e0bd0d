"""The model of a fit's traces, as a function of the free numbers.

`FitModel` splits the traces into experiments. Each `Experiment` solves its problem in space at `contour`'s
nodes s, and a `Readout` turns that into values at the data's times. The meshes stay the same from one point
to the next, so that the model is smooth enough for finite differences.
"""

import itertools
import math
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from solver.arrays import ROUNDING, Complexes, Floats, Indices
from solver.domains.contract import Discretization
from solver.driver import discretize
from solver.errors import NotFiniteError, SolveError
from solver.fitting.readout import Gains, Readout
from solver.fitting.task import FitTask, Observation
from solver.inputs.panels import Span
from solver.inputs.piecewise import Piecewise
from solver.inputs.splitting import Splitter
from solver.memory import Memory
from solver.problem import Samples
from solver.progress import SILENT, Progress
from solver.schemes.contour.forcing import ForcedResponse, Forcing, clamp_command, gather_forcing
from solver.schemes.table import SCHEMES
from solver.validation import Problem

_SILENCE = Samples.model_validate({"times": [0], "values": [0]})
_KEPT_AT_A_POINT = 4

_SLOWER_COPIES = 6

_ACCURACY = 1e-8
_KEPT_WEIGHTS = 2**25
"""The most values that the readouts of one model keep."""
_VALUES_TOGETHER = 2**20
_USUAL_EVALUATIONS = 15
"""A descent takes about this many evaluations, times one more than the count of free numbers."""


def scheme_fault(name: object) -> str | None:
    """Say why a fit cannot use the scheme of this name, if so. `Problem` refuses unknown names."""
    scheme = SCHEMES.get(str(name).strip().lower())
    if scheme and scheme.takes_steps:
        return "only gives values on its own levels, not at the data's times; leave it out to use contour"
    return None


class Responses:
    """Solves for the gains at every probe and clamp, and remembers them for the latest `points`.

    Sweeps that differ only in the course of their stimuli have the same gains, and so share one solve.
    """

    def __init__(self, points: int) -> None:
        self._at: Callable[[tuple[float, ...]], deque[tuple[Any, Gains]]] = lru_cache(maxsize=points)(
            lambda _: deque(maxlen=_KEPT_AT_A_POINT)
        )

    def gains(
        self,
        point: tuple[float, ...],
        problem: Problem,
        space: Discretization[Any],
        forcing: Forcing,
        s: Complexes,
    ) -> Gains:
        key = None
        if all(len(path) > 1 for path in forcing.paths):  # initial data and sources are too large to compare
            # Only a mesh knows what its loads hold, so they are compared as bytes.
            key = pickle.dumps((forcing.paths, forcing.loads, s)), _without_stimuli(problem)
            for known, gains in self._at(point):
                if known == key:
                    return gains
        gains = list(map(ForcedResponse(problem, space, forcing, s).at_probes, range(len(forcing.loads))))
        if key:
            self._at(point).append((key, gains))
        return gains


def _without_stimuli(problem: Problem) -> Problem:
    """Keep only what a response depends on. A region's expression may read the parameters."""
    regions = problem.membrane.regions if problem.membrane else ()
    reads_parameters = any(isinstance(value, str) for region in regions for value in vars(region).values())
    silent = problem.with_signals(dict.fromkeys(problem.signals(), _SILENCE))
    return silent if reads_parameters else silent.model_copy(update={"parameters": {}})


@dataclass(frozen=True, kw_only=True)
class _Solution:
    """A problem solved in space, for one point. Without a readout nothing drives the cell."""

    problem: Problem
    readout: Readout | None
    gains: Gains
    initial: Floats
    """u - rest at each site at t = 0."""
    commands: dict[int, list[tuple[Floats, Piecewise]]]
    """The value of the clamp at each site that has one, as `clamp_command` gives it."""
    warnings: list[str]


class Experiment:
    """The model of some observations of one setup. A site is one of the setup's probes or clamps.

    The readout is built once, and again only if a free number changes a stimulus.
    """

    def __init__(
        self,
        task: FitTask,
        observations: Sequence[Observation],
        mesh: Discretization[Any],
        responses: Responses,
        cache_size: int,
    ) -> None:
        self.observations, self.mesh = observations, mesh
        self._task, self._responses, self._cache_size = task, responses, cache_size
        self._sites = sorted({each.site for each in observations})
        times = np.unique(np.concatenate([each.times for each in observations]))
        self._times = times[times > 0]
        # Column 0 of what `_departures` gives stands for t = 0, and for any time before it.
        self._columns = [_compact(np.searchsorted(self._times, each.times, "right")) for each in observations]
        self._span = Span(t_end=float(self._times[-1]), first_output=float(self._times[0]))
        self._splitter = Splitter(self._span)
        self._readout: Readout | None = None
        self._readouts_built = 0
        self._solved = lru_cache(maxsize=task.points_at_once)(self._solve)

    def warnings(self, point: Floats) -> list[str]:
        """List the solver's warnings at a point, or raise `SolveError` if it fails there."""
        return self._solved(tuple(point.tolist())).warnings

    def curves(self, points: Sequence[Floats], tick: Callable[[], None]) -> Iterator[Floats]:
        """Yield the model [point, sample] of each observation, in the terms of its `values`.

        The caller may overwrite it.
        """
        solved = [self._solved(tuple(point.tolist())) for point in points]
        departures = self._departures(solved, tick)
        for observation, columns in zip(self.observations, self._columns, strict=True):
            curves = departures[:, self._sites.index(observation.site), columns]
            if len(self.observations) > 1:
                curves = curves.copy()  # another observation may have the same site and times
            for each, curve in zip(solved, curves, strict=True):
                if observation.is_current:
                    curve[:] = _current(each, observation, curve)
                elif not observation.has_baseline:
                    curve += each.problem.equation.rest
            if not np.isfinite(curves).all():
                raise NotFiniteError(f"the model of {observation.name} is not finite")
            yield curves

    def misfits(self, point: Floats, tick: Callable[[], None]) -> Iterator[Floats]:
        """Yield for each observation some shapes [shape, sample] that a wrong model would leave behind.

        They are the response itself, and the response slowed by several time constants.
        Like any fault of the model and unlike noise, they keep time with the stimulus.
        """
        solved, t_end = self._solved(tuple(point.tolist())), self._span.t_end
        delays = np.geomspace(max(t_end / 500, t_end / len(self._times)), t_end / 2, _SLOWER_COPIES)
        departures = self._departures([solved, *(_slowed(solved, delay) for delay in delays)], tick)
        for observation, columns in zip(self.observations, self._columns, strict=True):
            yield departures[:, self._sites.index(observation.site), columns]

    def _solve(self, point: tuple[float, ...]) -> _Solution:
        try:
            problem = self._task.problem_at(self.observations[0].setup, self._task.values(np.array(point)))
            space = self.mesh.for_problem(problem)
            forcing = gather_forcing(problem, space, self._splitter, SILENT)
            readout, gains = None, []
            if forcing.loads:
                readout = self._readout_of(forcing.signals, Memory.of(problem).sector)
                for at_s, instant in self._responses.gains(point, problem, space, forcing, readout.s):
                    gains.append((at_s[:, self._sites], instant[:, self._sites]))
            initial = space.initial_at_probes()[self._sites] - problem.equation.rest
            probes = len(problem.output.probes)
            commands = {
                site: clamp_command(problem, site - probes, space, self._splitter)
                for site in self._sites
                if site >= probes
            }
        except (ValueError, ArithmeticError) as error:
            raise SolveError(str(error)) from error
        if not all(np.isfinite(at_s).all() for at_s, _ in gains):
            raise NotFiniteError("the solution is not finite")
        return _Solution(
            problem=problem,
            readout=readout,
            gains=gains,
            initial=initial,
            commands=commands,
            warnings=forcing.warnings,
        )

    def _readout_of(self, signals: Sequence[Piecewise], sector: float) -> Readout:
        if self._readout is None or not self._readout.serves(signals, sector):
            self._readouts_built += 1
            # If a free number changes a stimulus, the cache of points holds many readouts at a time.
            cache_size = (
                self._cache_size if self._readout is None else self._cache_size // self._task.points_at_once
            )
            self._readout = Readout(signals, self._times, cache_size, sector)
            if self._readouts_built % 4 == 0:
                self._splitter = Splitter(self._span)  # it would keep every stimulus that it has seen
        return self._readout

    def _departures(self, solved: Sequence[_Solution], tick: Callable[[], None]) -> Floats:
        """Give u - rest at [point, site, column]. Points that share a readout go through it together."""
        found = np.zeros((len(solved), len(self._sites), 1 + len(self._times)))
        found[:, :, 0] = [each.initial for each in solved]
        for readout, group in itertools.groupby(enumerate(solved), key=lambda pair: pair[1].readout):
            rows, members = map(list, zip(*group, strict=True))
            if readout:
                gains = [
                    (np.hstack([at_s for at_s, _ in loads]), np.hstack([instant for _, instant in loads]))
                    for loads in zip(*(each.gains for each in members), strict=True)
                ]
                readout.fill(found[rows[0] : rows[-1] + 1].reshape(-1, found.shape[2])[:, 1:], gains, tick)
        return found


def _compact(columns: Indices) -> Indices | slice:
    """Turn indices into a slice if they are consecutive, because that copies nothing."""
    return slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns


def _slowed(solved: _Solution, delay: float) -> _Solution:
    if solved.readout is None:
        return solved
    factor = 1 / (1 + delay * solved.readout.s)
    gains = [((at_s + instant[:, :, None]) * factor, 0 * instant) for at_s, instant in solved.gains]
    return replace(solved, gains=gains, initial=0 * solved.initial)


def _current(solved: _Solution, observation: Observation, departures: Floats) -> Floats:
    """Apply Ohm's law to a clamp. At a jump of its value, a sample still has the value from before."""
    drops, later = -departures, observation.times > 0
    for factors, signal in solved.commands[observation.site]:
        drops[later] += signal.expansions(observation.times[later] * (1 - ROUNDING), 1.0)[:, 0] @ factors
        drops[observation.times == 0] += signal.coefficients[0].sum(axis=0) @ factors
    problem = solved.problem
    return drops / problem.clamps[observation.site - len(problem.output.probes)].series_mohm


@dataclass
class Evaluations:
    """Counts the evaluations of the model, and reports them as progress."""

    progress: Progress
    free: int
    count: int = 0

    def tick(self) -> None:
        # Nobody knows how many a descent will need, so the end is approached but not reached.
        self.progress(1 - math.exp(-self.count / (_USUAL_EVALUATIONS * (self.free + 1))))


class FitModel:
    """The model of all the observations, and its cost: the sum of weight * (model - data)^2 over the windows.

    Its methods raise `SolveError` if the solver fails at one of the points.
    """

    def __init__(
        self,
        task: FitTask,
        observations: Sequence[Observation],
        evaluations: Evaluations,
        meshes: Mapping[int, Discretization[Any]] | None = None,
    ) -> None:
        self.task, self.observations, self.evaluations = task, observations, evaluations
        starts = [number.start for number in task.free]
        setups = sorted({each.setup for each in observations})
        problems = {setup: task.problem_at(setup, starts) for setup in setups}
        self.meshes = meshes or {setup: discretize(problem) for setup, problem in problems.items()}
        self.tolerances = {setup: problem.tolerance for setup, problem in problems.items()}
        self.samples = sum(int(each.in_window.sum()) for each in observations if each.weight)
        ranges = (each.weight * each.in_window.sum() * np.ptp(each.values) ** 2 for each in observations)
        self.least_cost = float(_ACCURACY**2 * sum(ranges))
        """A difference in cost that is too small to mean anything, even for data without noise."""
        groups, responses = list(_groups(observations)), Responses(task.points_at_once)
        self._experiments = [
            Experiment(task, group, self.meshes[group[0].setup], responses, _KEPT_WEIGHTS // len(groups))
            for group in groups
        ]
        self._seen: set[bytes] = set()

    def curves(self, points: Sequence[Floats]) -> Iterator[tuple[Observation, Floats]]:
        """Yield each observation with its model [point, sample]."""
        fresh = {point.tobytes() for point in points} - self._seen
        self._seen |= fresh
        self.evaluations.count += len(fresh)
        return self._each(lambda experiment: experiment.curves(points, self.evaluations.tick))

    def misfits(self, point: Floats) -> Iterator[tuple[Observation, Floats]]:
        """Yield each observation, in the order of `curves`, with shapes that a wrong model would leave."""
        return self._each(lambda experiment: experiment.misfits(point, self.evaluations.tick))

    def costs(self, points: Sequence[Floats]) -> Floats:
        """Give the weighted sum of squared residuals at each point."""
        total = np.zeros(len(points))
        for observation, curves in self.curves(points):
            curves -= observation.values
            total += observation.weight * (np.square(curves, out=curves) @ observation.in_window)
        return total

    def warnings(self, point: Floats) -> list[str]:
        return [warning for experiment in self._experiments for warning in experiment.warnings(point)]

    def can_solve(self, point: Floats) -> bool:
        try:
            self.warnings(point)
        except SolveError:
            return False
        return True

    def refined(self) -> "FitModel":
        """Give the model on cells half as wide, or raise `SolveError` if the limits do not allow those."""
        for mesh in self.meshes.values():
            if cause := mesh.exceeded_limit(self.task.limits):
                raise SolveError(cause)
        meshes = {setup: mesh.refined(2) for setup, mesh in self.meshes.items()}
        return FitModel(self.task, self.observations, self.evaluations, meshes)

    def _each(self, read: Callable[[Experiment], Iterator[Floats]]) -> Iterator[tuple[Observation, Floats]]:
        for experiment in self._experiments:
            self.evaluations.tick()
            yield from zip(experiment.observations, read(experiment), strict=True)


def _groups(observations: Sequence[Observation]) -> Iterator[list[Observation]]:
    """Put the observations of each setup together, as far as a table of their sites by times stays small."""
    for setup in sorted({each.setup for each in observations}):
        group: list[Observation] = []
        times = np.zeros(0)
        for observation in (each for each in observations if each.setup == setup):
            joined = np.union1d(times, observation.times)
            if group and (len(group) + 1) * len(joined) > _VALUES_TOGETHER:
                yield group
                group, joined = [], observation.times
            group.append(observation)
            times = joined
        yield group
