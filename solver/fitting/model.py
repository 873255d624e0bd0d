"""The model of all of a fit's traces as a function of the free numbers, with its cost and derivatives."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from solver.arrays import Complexes, Floats, Indices, chunks
from solver.domains.contract import Discretization
from solver.driver import discretize
from solver.errors import SolveError
from solver.fitting.experiment import Experiment, Responses
from solver.fitting.noise import BinnedTrace, bin_trace
from solver.fitting.task import FitTask, Mask, Observation, Points
from solver.progress import Progress
from solver.validation import Problem

_ACCURACY = 1e-8
_KEPT_WEIGHTS = 2**25
"""The most values that the readouts of one model keep."""
_VALUES_TOGETHER = 2**20
_SAMPLES_AT_ONCE = 2**15
_STEP = 1e-6
_ROUNDING_OF_CURVES = 5e-13
"""A change of the model that is this small, against the model, may be rounding alone."""
_USUAL_EVALUATIONS = 15
"""A descent takes about this many evaluations, times one more than the count of free numbers."""


@dataclass
class Evaluations:
    """Counts the evaluations of the model, and reports them as progress."""

    progress: Progress
    free: int
    count: int = 0

    def tick(self) -> None:
        # Nobody knows how many a descent will need, so the end is approached but not reached.
        self.progress(1 - math.exp(-self.count / (_USUAL_EVALUATIONS * (self.free + 1))))


class Differences:
    """One-sided finite differences by the coordinates that are `moving`.

    `points` holds the point itself, and then one step along each such coordinate. A step goes backwards at
    an upper bound, or where the solver fails ahead.
    """

    def __init__(self, model: "FitModel", point: Floats, moving: Mask) -> None:
        sizes = _STEP * np.maximum(1, abs(point))
        steps = np.diag(np.where(point + sizes > model.task.bounds[1], -sizes, sizes))[moving]
        self.points, self.moving = np.vstack([point, point + steps]), moving
        for row, step in zip(self.points[1:], steps, strict=True):
            if not model.can_solve(row):
                row[:] = point - step if model.can_solve(point - step) else point
        self._steps = (self.points[1:] - point).sum(axis=1, keepdims=True)
        self._steps[self._steps == 0] = 1

    def slopes(self, curves: Floats) -> Floats:
        """Overwrite the model at the steps with its derivatives, and give those as [coordinate, sample]."""
        changes, rounding = curves[1 : len(self.points)], _ROUNDING_OF_CURVES * abs(curves[0]).max()
        changes -= curves[0]
        changes[np.maximum(changes.max(axis=1), -changes.min(axis=1)) <= rounding] = 0
        changes /= self._steps
        return changes

    def directions(self, curves: Floats) -> Floats:
        """Give the derivative by every coordinate, and then the change to each point after `points`.

        It overwrites `curves` as `slopes` does. A coordinate that is not moving gets zeros.
        """
        self.slopes(curves)
        curves[len(self.points) :] -= curves[0]
        if self.moving.all():
            return curves[1:]
        is_given = np.append(self.moving, np.ones(len(curves) - len(self.points), bool))
        directions = np.zeros((len(is_given), curves.shape[1]))
        directions[is_given] = curves[1:]
        return directions


@dataclass(frozen=True, kw_only=True)
class Linearisation:
    """What the study of the noise needs of the model around one point."""

    triangle: Floats
    """The factor R of the weighted matrix [J gap] = QR, where the gap is that to a finer mesh."""
    binned: dict[Observation, BinnedTrace]
    curves: dict[Observation, Floats]
    """The model [point, sample] at that point and, if there are any, at the last of the others."""


class FitModel:
    """The model of all the observations, and its cost: the sum of weight * (model - data)^2 over the windows.

    Its methods raise `SolveError` if the solver fails at one of the points.
    """

    tolerance = 1e-3
    """A descent ends when a step gains less than this share of one sample's squared residual."""

    def __init__(self, task: FitTask, observations: Sequence[Observation], evaluations: Evaluations) -> None:
        self.task, self.observations, self.evaluations = task, observations, evaluations
        starts = [number.start for number in task.free]
        setups = sorted({each.setup for each in observations})
        problems = {setup: task.problem_at(setup, starts) for setup in setups}
        self.tolerances = {setup: problem.tolerance for setup, problem in problems.items()}
        self.samples = sum(int(each.in_window.sum()) for each in observations if each.weight)
        ranges = (each.weight * each.in_window.sum() * np.ptp(each.values) ** 2 for each in observations)
        self.least_cost = float(_ACCURACY**2 * sum(ranges))
        """A difference in cost that is too small to mean anything, even for data without noise."""
        self._use({setup: discretize(problem) for setup, problem in problems.items()})

    def _use(self, meshes: Mapping[int, Discretization[Any]]) -> None:
        task, self.meshes = self.task, meshes
        self._properties = lru_cache(maxsize=task.points_at_once)(self._solve_for_properties)
        groups, responses = list(_groups(self.observations)), Responses(task.points_at_once)
        self._experiments = [
            Experiment(task, group, self.meshes[group[0].setup], responses, _KEPT_WEIGHTS // len(groups))
            for group in groups
        ]
        self._seen: set[bytes] = set()

    def curves(self, points: Points) -> Iterator[tuple[Observation, Floats]]:
        """Yield each observation with its model [point, sample]."""
        fresh = {point.tobytes() for point in points} - self._seen
        self._seen |= fresh
        self.evaluations.count += len(fresh)
        return self._each(lambda experiment: experiment.curves(points, self.evaluations.tick))

    def misfits(self, point: Floats) -> Iterator[tuple[Observation, Floats]]:
        """Yield each observation, in the order of `curves`, with shapes that a wrong model would leave."""
        return self._each(lambda experiment: experiment.misfits(point, self.evaluations.tick))

    def costs(self, points: Points) -> Floats:
        """Give the weighted sum of squared residuals at each point."""
        total = np.zeros(len(points))
        for observation, curves in self.curves(points):
            curves -= observation.values
            total += observation.weight * (np.square(curves, out=curves) @ observation.in_window)
        return total

    def triangle(self, differences: Differences) -> Floats:
        """Give the factor R of [r J] = QR, for the weighted residuals r and their derivatives J."""
        triangle = np.zeros((len(differences.points),) * 2)
        for observation, curves in self.curves(differences.points):
            residuals = curves[0] - observation.values
            triangle = _condensed(triangle, observation, residuals, differences.slopes(curves))
        return triangle

    def linearised(
        self, differences: Differences, others: Points, gaps: Mapping[Observation, Floats]
    ) -> Linearisation:
        """Linearise the model. Its directions are the derivatives, and the changes to some other points."""
        free, binned, kept = len(self.task.free), {}, {}
        triangle = np.zeros((free + 1, free + 1))
        for observation, curves in self.curves([*differences.points, *others]):
            kept[observation] = curves[[0, -1] if len(others) else [0]]
            if observation.weight:
                directions = differences.directions(curves)
                gap = gaps.get(observation, np.broadcast_to(0.0, curves.shape[1]))
                triangle = _condensed(triangle, observation, directions[:free], gap)
                binned[observation] = bin_trace(observation, observation.values - curves[0], directions)
        return Linearisation(triangle=triangle, binned=binned, curves=kept)

    def reweighted(self, point: Floats) -> Self:
        """Give the model whose cost counts from here on. Plain weights stay as they are."""
        return self

    def property_names(self, point: Floats) -> list[str]:
        """List the properties that the cell of the first setup has."""
        return list(self._properties(tuple(point.tolist())))

    def property_at(self, name: str, points: Points) -> Floats:
        return np.array([self._properties(tuple(point.tolist()))[name] for point in points])

    def edges(self) -> Iterator[tuple[Observation, Floats]]:
        """Yield each observation with the times at which a stimulus jumps or bends, at the start."""
        start = np.zeros(len(self.task.free))
        return self._each(lambda experiment: (experiment.edges(start) for _ in experiment.observations))

    def bin_weights(
        self, point: Floats, firsts: Mapping[Observation, Indices]
    ) -> tuple[Complexes, Floats] | None:
        """Join the experiments' `bin_weights` into one array [2 s, bin], or give None if some have none."""
        tick = self.evaluations.tick
        found = {
            each: rest for one in self._experiments for each, *rest in one.bin_weights(point, firsts, tick)
        }
        if len(found) < len(firsts):
            return None
        nodes, blocks = np.unique(np.concatenate([s for s, _ in found.values()])), []
        for s, weights in map(found.__getitem__, firsts):
            blocks.append(np.zeros((len(nodes), 2, weights.shape[1])))
            np.add.at(blocks[-1], nodes.searchsorted(s), weights.reshape(len(s), 2, -1))
        return np.asarray(nodes, complex), np.concatenate(blocks, axis=2).reshape(2 * len(nodes), -1)

    def warnings(self, point: Floats) -> list[str]:
        return [warning for experiment in self._experiments for warning in experiment.warnings(point)]

    def can_solve(self, point: Floats) -> bool:
        try:
            self.warnings(point)
        except SolveError:
            return False
        return True

    def refined(self) -> Self:
        """Give the model on cells half as wide, or raise `SolveError` if the limits do not allow those."""
        for mesh in self.meshes.values():
            if cause := mesh.exceeded_limit(self.task.limits):
                raise SolveError(cause)
        finer = copy.copy(self)
        finer._use({setup: mesh.refined(2) for setup, mesh in self.meshes.items()})
        return finer

    def _solve_for_properties(self, point: tuple[float, ...]) -> dict[str, float]:
        setup = min(self.meshes)
        try:
            problem = self.task.problem_at(setup, self.task.values(np.array(point)))
            return _properties(problem, self.meshes[setup].for_problem(problem))
        except (ValueError, ArithmeticError) as error:
            raise SolveError(str(error)) from error

    def _each(self, read: Callable[[Experiment], Iterator[Floats]]) -> Iterator[tuple[Observation, Floats]]:
        for experiment in self._experiments:
            self.evaluations.tick()
            yield from zip(experiment.observations, read(experiment), strict=True)


def _properties(problem: Problem, space: Discretization[Any]) -> dict[str, float]:
    """Give the figures by which a lab knows a cell and its electrode, as far as this problem has them."""
    found, membrane, equation = {}, problem.membrane, problem.equation
    if membrane:
        description = space.description()
        if description.cell:
            found["input_resistance_mohm"] = description.cell.input_resistance_mohm
        found["tau_ms"] = problem.time_constant
        if problem.cell:
            found["capacitance_pf"] = problem.cell.capacitance_pf
        elif membrane.diameter_um and problem.domain.x and not problem.domain.symmetry:
            area_um2 = math.pi * membrane.diameter_um * (problem.domain.x[1] - problem.domain.x[0])
            found["capacitance_pf"] = 1e-2 * area_um2 * membrane.cm_uf_cm2
        elif description.capacitance_pf:
            found["capacitance_pf"] = description.capacitance_pf
        if problem.pipettes:
            found["series_mohm"] = problem.pipettes[0].series_mohm - problem.pipettes[0].bridge_mohm
        elif problem.clamps:
            found["series_mohm"] = problem.clamps[0].series_mohm
        found["sag_ratio"] = membrane.sag_ratio
    if equation.has_equal_orders and not equation.memory:
        found["alpha"] = equation.alpha1
    if membrane and not problem.cell:
        found |= {key: getattr(membrane, key) for key in ("rm_ohm_cm2", "cm_uf_cm2", "ra_ohm_cm")}
    return found


def _condensed(triangle: Floats, observation: Observation, *columns: Floats) -> Floats:
    """Update the factor R of a tall matrix A = QR with a trace's weighted `columns[column, sample]`."""
    for chunk in chunks(len(observation.times), _SAMPLES_AT_ONCE):
        rows = np.vstack([each[..., chunk] for each in columns])
        rows *= math.sqrt(observation.weight) * observation.in_window[chunk]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows.T]), mode="r"))
    return triangle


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
