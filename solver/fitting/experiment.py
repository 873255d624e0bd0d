"""One problem of a fit on one mesh, and the traces that were recorded in it together."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from solver.arrays import ROUNDING, Floats, Indices
from solver.domains.contract import Discretization
from solver.errors import NotFiniteError, SolveError
from solver.fitting.readout import Gains, Readout
from solver.fitting.responses import Responses
from solver.fitting.task import FitTask, Observation
from solver.inputs.panels import Span
from solver.inputs.piecewise import Piecewise
from solver.inputs.splitting import Splitter
from solver.progress import SILENT
from solver.schemes.contour.forcing import clamp_command, gather_forcing
from solver.validation import Problem

_SLOWER_COPIES = 6


@dataclass(frozen=True, kw_only=True)
class _SpaceSide:
    """The space side at one point. Without a readout nothing drives the cell, and it stays at rest."""

    problem: Problem
    readout: Readout | None
    gains: Gains
    initial: Floats
    """u - rest at each site at t = 0."""
    commands: dict[int, list[tuple[Floats, Piecewise]]]
    """The value of the clamp at each site that has one, as `clamp_command` gives it."""
    warnings: list[str]


class Experiment:
    """Gives the model of some observations of one setup. It keeps the time side while the stimuli stay."""

    def __init__(
        self,
        task: FitTask,
        observations: Sequence[Observation],
        mesh: Discretization[Any],
        responses: Responses,
        room: int,
    ) -> None:
        self.observations, self.mesh = observations, mesh
        self._task, self._responses, self._room = task, responses, room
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
        """Yield the model [point, sample] of each observation, in the terms of its `values`."""
        solved = [self._solved(tuple(point.tolist())) for point in points]
        departures = self._departures(solved, tick)
        for observation, columns in zip(self.observations, self._columns, strict=True):
            curves = departures[:, self._sites.index(observation.site), columns]
            if observation.is_current:
                pairs = zip(solved, curves, strict=True)
                curves = np.array([_current(each, observation, curve) for each, curve in pairs])
            elif not observation.has_baseline:
                curves = curves + np.array([[each.problem.equation.rest] for each in solved])
            if not np.isfinite(curves).all():
                raise NotFiniteError(f"the model of {observation.name} is not finite")
            yield curves

    def misfits(self, point: Floats, tick: Callable[[], None]) -> Iterator[Floats]:
        """Yield for each observation some shapes [shape, sample] that a wrong model would leave behind.

        They are the response itself, its square, a constant, and the response slowed by several time
        constants. Like any fault of the model and unlike noise, they keep time with the stimulus.
        """
        solved, t_end = self._solved(tuple(point.tolist())), self._span.t_end
        delays = np.geomspace(max(t_end / 500, t_end / len(self._times)), t_end / 2, _SLOWER_COPIES)
        departures = self._departures([solved, *(_slowed(solved, delay) for delay in delays)], tick)
        for observation, columns in zip(self.observations, self._columns, strict=True):
            shapes = departures[:, self._sites.index(observation.site), columns]
            yield np.vstack([shapes, shapes[0] ** 2, observation.in_window])

    def _solve(self, point: tuple[float, ...]) -> _SpaceSide:
        try:
            problem = self._task.problem_at(self.observations[0].setup, self._task.values(np.array(point)))
            space = self.mesh.for_problem(problem)
            forcing = gather_forcing(problem, space, self._splitter, SILENT)
            readout, gains = None, []
            if forcing.loads:
                readout = self._readout_of(forcing.signals)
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
        return _SpaceSide(
            problem=problem,
            readout=readout,
            gains=gains,
            initial=initial,
            commands=commands,
            warnings=forcing.warnings,
        )

    def _readout_of(self, signals: Sequence[Piecewise]) -> Readout:
        if self._readout is None or not self._readout.serves(signals):
            self._readouts_built += 1
            # If a free number changes a stimulus, the cache of points holds many readouts at a time.
            room = self._room if self._readout is None else self._room // self._task.points_at_once
            self._readout = Readout(signals, self._times, room)
            if self._readouts_built % 4 == 0:
                self._splitter = Splitter(self._span)  # it would keep every stimulus that it has seen
        return self._readout

    def _departures(self, solved: Sequence[_SpaceSide], tick: Callable[[], None]) -> Floats:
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
                found[rows, :, 1:] = readout.read(gains, tick).reshape(len(rows), len(self._sites), -1)
        return found


def _compact(columns: Indices) -> Indices | slice:
    """Turn indices into a slice if they are consecutive, because that copies nothing."""
    return slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns


def _slowed(solved: _SpaceSide, delay: float) -> _SpaceSide:
    if solved.readout is None:
        return solved
    factor = 1 / (1 + delay * solved.readout.s)
    gains = [((at_s + instant[:, :, None]) * factor, 0 * instant) for at_s, instant in solved.gains]
    return replace(solved, gains=gains, initial=0 * solved.initial)


def _current(solved: _SpaceSide, observation: Observation, departures: Floats) -> Floats:
    """Apply Ohm's law to a clamp. At a jump of its value, a sample still has the value from before."""
    drops, later = -departures, observation.times > 0
    for factors, signal in solved.commands[observation.site]:
        drops[later] += signal.expansions(observation.times[later] * (1 - ROUNDING), 1.0)[:, 0] @ factors
        drops[observation.times == 0] += signal.coefficients[0].sum(axis=0) @ factors
    problem = solved.problem
    return drops / problem.clamps[observation.site - len(problem.output.probes)].series_mohm
