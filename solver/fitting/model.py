"""The model of all of a fit's traces as a function of the free numbers, with its cost and derivatives."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver.arrays import Floats
from solver.domains.contract import Discretization
from solver.driver import discretize
from solver.errors import SolveError
from solver.fitting.experiment import Experiment, Responses
from solver.fitting.task import FitTask, Observation
from solver.progress import Progress

_ACCURACY = 1e-8
_KEPT_WEIGHTS = 2**25
"""The most values that the readouts of one model keep."""
_VALUES_TOGETHER = 2**20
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
