"""The model of the traces that were recorded together, in one setup.

An `Experiment` solves its problem in space at `contour`'s nodes s, and a `Readout` turns that into values at
the data's times. Its mesh stays the same from one point to the next, so that the model is smooth enough for
finite differences. If the problem needs `radau`, the polynomials of its steps take the place of the stimuli,
and only the instruments are left for the readout.
"""

import itertools
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from solver.arrays import Complexes, Floats, Indices
from solver.domains.contract import Discretization
from solver.errors import NotFiniteError, SolveError
from solver.fitting.readout import Gains, Readout
from solver.fitting.task import FitTask, Observation, Points
from solver.inputs.panels import Span
from solver.inputs.piecewise import Piecewise
from solver.inputs.splitting import Splitter
from solver.memory import Memory
from solver.problem import Samples
from solver.progress import SILENT
from solver.schemes.contour.forcing import ForcedResponse, Forcing, gather_forcing
from solver.schemes.radau.scheme import Radau
from solver.schemes.table import SCHEMES
from solver.validation import Problem

_SILENCE = Samples.model_validate({"times": [0], "values": [0]})
_KEPT_AT_A_POINT = 4

_SLOWER_COPIES = 6
_TIME_TOLERANCE = 1e-8
"""Steps must be this accurate, lest a change in their number spoil a finite difference."""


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
        readout: Readout,
    ) -> Gains:
        key = None
        if all(len(path) > 1 for path in forcing.paths):  # initial data and sources are too large to compare
            # Only a mesh knows what its loads hold, so they are compared as bytes.
            key = pickle.dumps((forcing.paths, forcing.loads, readout.s)), _without_stimuli(problem)
            for known, gains in self._at(point):
                if known == key:
                    return gains
        response = ForcedResponse(problem, space, forcing, readout.s, readout.rate)
        gains = list(map(response.at_probes, range(len(forcing.loads))))
        if key:
            self._at(point).append((key, gains))
        return gains


def _without_stimuli(problem: Problem) -> Problem:
    """Keep only what a response depends on. A region's expression may read the parameters."""
    regions = problem.membrane.regions if problem.membrane else ()
    reads_parameters = any(isinstance(value, str) for region in regions for value in vars(region).values())
    silent = problem.with_signals(dict.fromkeys(problem.signals(), _SILENCE))
    return silent if reads_parameters or problem.is_general else silent.model_copy(update={"parameters": {}})


@dataclass(frozen=True, kw_only=True)
class _Solution:
    """A problem solved in space, for one point. Without a readout nothing drives the cell."""

    problem: Problem
    readout: Readout | None
    gains: Gains
    before: Floats
    """The reading at each site before t = 0. A reading is u - rest, or a clamp's current."""
    initial: Floats
    """The reading at t = 0 itself, when a clamp's command has begun."""
    sizes: list[Floats | None]
    """As `Forcing.values`."""
    edges: Floats
    """The times at which a stimulus jumps or bends."""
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

    def curves(self, points: Points, tick: Callable[[], None]) -> Iterator[Floats]:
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
                curve[: observation.times.searchsorted(0)] = each.before[self._sites.index(observation.site)]
                if not (observation.is_current or observation.has_baseline):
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

    def edges(self, point: Floats) -> Floats:
        """Give the times at which a stimulus jumps or bends."""
        return self._solved(tuple(point.tolist())).edges

    def bin_weights(
        self, point: Floats, firsts: Mapping[Observation, Indices], tick: Callable[[], None]
    ) -> Iterator[tuple[Observation, Complexes, Floats]]:
        """Yield for each observation in `firsts` the nodes s, and weights [2 s, bin] for the bins' means.

        The weights act on the real and imaginary parts of the response to an electrode's value. Nothing is
        yielded if anything else drives the cell.
        """
        from scipy import sparse

        solved = self._solved(tuple(point.tolist()))
        sizes = [each for each in solved.sizes if each is not None]
        if solved.readout is None or len(sizes) < len(solved.sizes):
            return
        s = solved.readout.s
        units = np.kron(np.eye(len(s)), [[1], [1j]])
        gains = [(np.multiply.outer(each, units), np.zeros((len(each), len(units)))) for each in sizes]
        for each in filter(firsts.__contains__, self.observations):
            counts = np.diff(firsts[each], append=len(each.times))
            places = np.arange(len(counts)).repeat(counts), self._times.searchsorted(each.times, "right")
            bins = sparse.csc_array((1 / counts.repeat(counts), places), (len(counts), 1 + len(self._times)))
            yield each, s, solved.readout.averages(gains, bins[:, 1:], tick)

    def _solve(self, point: tuple[float, ...]) -> _Solution:
        try:
            problem = self._task.problem_at(self.observations[0].setup, self._task.values(np.array(point)))
            solve = self._take_steps if problem.chooses_steps else self._invert
            return solve(point, problem, self.mesh.for_problem(problem))
        except (ValueError, ArithmeticError) as error:
            raise SolveError(str(error)) from error

    def _invert(self, point: tuple[float, ...], problem: Problem, space: Discretization[Any]) -> _Solution:
        forcing = gather_forcing(problem, space, self._splitter, SILENT)
        readout, gains = None, []
        if forcing.loads:
            readout = self._readout_of(forcing.signals, Memory.of(problem).sector)
            gains = self._responses.gains(point, problem, space, forcing, readout)
        start = space.initial_at_probes() - problem.equation.rest
        return _Solution(
            problem=problem,
            readout=readout,
            **self._at_sites(problem, forcing.signals, gains, start),
            sizes=forcing.values,
            edges=readout.edges if readout else np.zeros(0),
            warnings=forcing.warnings,
        )

    def _take_steps(self, _: tuple[float, ...], problem: Problem, space: Discretization[Any]) -> _Solution:
        changes = {
            "domain": problem.domain.model_copy(update={"t_end": self._span.t_end}),
            "time_tolerance": problem.time_tolerance or _TIME_TOLERANCE,
        }
        run = Radau(problem.model_copy(update=changes), self._times, self._task.limits).start(space, SILENT)
        shown = run.shown(self._sites)
        signals = [each.signal for each in shown]
        cache_size = self._cache_size // self._task.points_at_once
        readout = Readout(signals, self._times, cache_size, Memory.of(problem).sector)
        return _Solution(
            problem=problem,
            readout=readout,
            **self._at_sites(problem, signals, [each.gains(readout.s) for each in shown], run.recorder.start),
            sizes=[None],
            edges=run.switches,
            warnings=run.warnings,
        )

    def _at_sites(
        self, problem: Problem, signals: Sequence[Piecewise], gains: Gains, start: Floats
    ) -> dict[str, Any]:
        """Turn the rows of a response, and u - rest at t = 0, into the `_Solution`'s fields for the sites."""
        if not all(np.isfinite(at_s).all() for at_s, _ in gains):
            raise NotFiniteError("the solution is not finite")
        readings, commands = _readings(problem, self._sites), slice(len(start), None)
        before = readings[:, : len(start)] @ start
        initial = before.copy()
        for signal, (_, instant) in zip(signals, gains, strict=True):
            initial += readings[:, commands] @ (signal.coefficients[0].sum(axis=0) @ instant[:, commands])
        at_sites = [(readings @ at_s, instant @ readings.T) for at_s, instant in gains]
        return {"gains": at_sites, "before": before, "initial": initial}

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
        """Give the readings [point, site, column]. Points that share a readout go through it together."""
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


def _readings(problem: Problem, sites: list[int]) -> Floats:
    """Give the matrix [site, row] that turns the rows of a response into voltages and clamps' currents."""
    clamps = len(problem.clamps)
    matrix = np.eye(len(problem.readings), len(problem.readings) + clamps)
    for row, clamp in enumerate(problem.clamps, len(problem.probes)):
        matrix[row, [row, row + clamps]] = np.array([-1, 1]) / clamp.series_mohm
    return matrix[sites]


def _compact(columns: Indices) -> Indices | slice:
    """Turn indices into a slice if they are consecutive, because that copies nothing."""
    return slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns


def _slowed(solved: _Solution, delay: float) -> _Solution:
    if solved.readout is None:
        return solved
    factor = 1 / (1 + delay * solved.readout.s)
    gains = [((at_s + instant[:, :, None]) * factor, 0 * instant) for at_s, instant in solved.gains]
    return replace(solved, gains=gains, initial=0 * solved.initial)
