"""The search for the least weighted sum of squared residuals, which is called the cost.

`descend` finds the nearest minimum within the bounds, by SciPy's trust-region reflective method (Branch,
Coleman and Li, 1999). `run_start` descends from one of the fit's starting points; starts share nothing, so
they end alike in any order and on any worker. `refine` then checks the mesh at the best of them.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from solver.arrays import Floats, chunks
from solver.errors import NotFiniteError, SolveError
from solver.fitting.model import Evaluations, FitModel
from solver.fitting.task import FitTask, Mask, Observation, starting_point
from solver.progress import SILENT, Progress
from solver.threads import using_threads

_STEP = 1e-6
_ROUNDING_OF_CURVES = 5e-13
"""A change of the model that is this small, against the model, may be rounding alone."""
WEAKEST = 1e-5
"""Singular values of a Jacobian with unit columns count as 0 below this."""
_SAMPLES_AT_ONCE = 2**15
_MOST_STEPS = 200
_CLOSE_ENOUGH = 1e-3
"""A descent ends when a step gains less than this share of one sample's squared residual."""
_NEAR = 1.0
"""The linear model is trusted once it predicts a gain below this many samples' squared residuals."""
_AT_BOUND = 1e-4

_LONGEST_WHOLE_TRACE = 30_000
_THINNED_SAMPLES = 10_000
_RETREATS = 8
_FAR_OUT = 2.0
"""An optimum is far from its start if any coordinate has moved by more than this."""

_FAR_BELOW = 0.01
_NOTICEABLE = 0.2
"""The mesh is refined while its error is above the first share of the residual. The second warns."""
_LEAST_RESIDUAL = 2e-5
"""Data without noise count as having a residual of this share of their range."""
_MOST_FACTOR = 64
_MOST_NODES = 100_000
"""A larger mesh is not refined, for a fit solves on it many times."""


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """The end of a descent."""

    point: Floats
    cost: float
    """The weighted sum of squared residuals."""
    converged: bool


class Differences:
    """One-sided finite differences by the coordinates that are `moving`.

    `points` holds the point itself, and then one step along each such coordinate. A step goes backwards at
    an upper bound, or where the solver fails ahead.
    """

    def __init__(self, model: FitModel, point: Floats, moving: Mask) -> None:
        self.points, self._steps = [point], np.zeros((int(moving.sum()), 1))
        highs = model.task.bounds[1]
        for row, index in enumerate(np.flatnonzero(moving)):
            size = _STEP * max(1, abs(point[index]))
            along = size * (np.arange(len(point)) == index)
            sides = (
                (point - along, point + along)
                if point[index] + size > highs[index]
                else (point + along, point - along)
            )
            self.points.append(next((side for side in sides if model.can_solve(side)), point))
            self._steps[row] = self.points[-1][index] - point[index] or 1.0

    def slopes(self, curves: Floats) -> Floats:
        """Overwrite the model at the steps with its derivatives, and give those as [coordinate, sample]."""
        changes, rounding = curves[1 : len(self.points)], _ROUNDING_OF_CURVES * abs(curves[0]).max()
        changes -= curves[0]
        changes[np.maximum(changes.max(axis=1), -changes.min(axis=1)) <= rounding] = 0
        changes /= self._steps
        return changes


def condensed(triangle: Floats, observation: Observation, *columns: Floats) -> Floats:
    """Update the factor R of a tall matrix A = QR with a trace's weighted `columns[column, sample]`."""
    for chunk in chunks(len(observation.times), _SAMPLES_AT_ONCE):
        rows = np.vstack([each[..., chunk] for each in columns])
        rows *= math.sqrt(observation.weight) * observation.in_window[chunk]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows.T]), mode="r"))
    return triangle


def descend(model: FitModel, start: Floats, fixed: Mask | None = None, *, enough: float = 0.0) -> Optimum:
    """Find the nearest minimum, or raise `SolveError` if the solver fails at the start.

    The `fixed` coordinates keep their values. A step that gains less than `enough` ends the descent.
    """
    from scipy import optimize

    moving = np.ones(len(start), bool) if fixed is None else ~fixed
    start = np.where(moving, start.clip(*model.task.bounds), start)
    cost = float(model.costs([start])[0])
    if not math.isfinite(cost):
        raise NotFiniteError("the squared residuals are too large for floating point; check the units")
    if not moving.any() or cost == 0:
        return Optimum(point=start, cost=cost, converged=True)
    objective = _Objective(model, start, moving, cost)
    try:
        found = optimize.least_squares(
            objective.residuals,
            np.ones(moving.sum()),
            objective.jacobian,
            bounds=tuple(1 + (model.task.bounds - start)[:, moving]),
            ftol=min(max(_CLOSE_ENOUGH / model.samples, enough / cost), 0.01),
            xtol=1e-9,
            gtol=1e-15,
            max_nfev=_MOST_STEPS,
        )
        reached = Optimum(
            point=objective.point(found.x), cost=2 * found.cost * cost, converged=found.status > 0
        )
    except _Arrival as arrival:
        reached = arrival.optimum
    return _onto_bounds(model, reached, moving)


class _Arrival(Exception):  # noqa: N818  (it is no error)
    """Ends a descent early. SciPy would take two more Jacobians to see that it has arrived."""

    def __init__(self, optimum: Optimum) -> None:
        self.optimum = optimum


class _Objective:
    """The least-squares problem as SciPy sees it, whose size does not grow with the samples.

    With residuals r and derivatives J, factor [r J] = QR. Then Q'r is (|r|, 0, ...) and Q'J is the rest of R,
    and these give the same steps as r and J. SciPy's first step is as long as its starting point, so the
    coordinates are shifted to make that (1, 1, ...).
    """

    def __init__(self, model: FitModel, start: Floats, moving: Mask, cost: float) -> None:
        self._model, self._start, self._moving, self._scale = model, start, moving, math.sqrt(cost)
        self._promised = math.nan
        """The least cost that the latest linear model predicts, if it is trusted. Reaching it is arriving."""

    def point(self, x: Floats) -> Floats:
        point = self._start.copy()
        point[self._moving] += x - 1
        return np.where(self._moving, point.clip(*self._model.task.bounds), point)

    def residuals(self, x: Floats) -> Floats:
        residuals = np.zeros(1 + 2 * len(x))
        try:
            cost = float(self._model.costs([self.point(x)])[0])
        except SolveError:
            cost = math.inf  # SciPy then tries a shorter step
        if abs(cost - self._promised) < _CLOSE_ENOUGH * self._promised / self._model.samples:
            raise _Arrival(Optimum(point=self.point(x), cost=cost, converged=True))
        residuals[0] = math.sqrt(cost) / self._scale
        return residuals

    def jacobian(self, x: Floats) -> Floats:
        differences = Differences(self._model, self.point(x), self._moving)
        triangle = np.zeros((1 + len(x), 1 + len(x)))
        for observation, curves in self._model.curves(differences.points):
            residuals = curves[0] - observation.values
            triangle = condensed(triangle, observation, residuals, differences.slopes(curves))
        jacobian = triangle[:, 1:] * math.copysign(1 / self._scale, triangle[0, 0])
        # Rounding must not lead the way along a combination that has no effect. And without the rows of
        # damping, SciPy would lengthen each step to the edge of its trust region if there is one.
        lengths = np.linalg.norm(jacobian, axis=0)
        lengths[lengths == 0] = lengths.max() or 1.0
        left, strengths, right = np.linalg.svd(jacobian / lengths, full_matrices=False)
        within_reach = float(np.square(left[0, strengths > WEAKEST]).sum())
        is_near = within_reach * self._model.samples < _NEAR
        self._promised = triangle[0, 0] ** 2 * (1 - within_reach) if is_near else math.nan
        cleaned = (left * np.where(strengths > WEAKEST, strengths, 0)) @ right
        return np.asarray(np.vstack([cleaned, WEAKEST / 10 * np.eye(len(x))]) * lengths)


def _onto_bounds(model: FitModel, optimum: Optimum, moving: Mask) -> Optimum:
    """Finish the way to each bound that the descent was pressing against, since SciPy stays inside."""
    # The last bit of the way gains less than the cost's rounding.
    highest = optimum.cost * (1 + _CLOSE_ENOUGH / model.samples)
    for bound in model.task.bounds:
        for index in np.flatnonzero(moving & (abs(optimum.point - bound) < _AT_BOUND)):
            point = np.where(np.arange(len(bound)) == index, bound, optimum.point)
            if model.can_solve(point) and (cost := float(model.costs([point])[0])) <= highest:
                optimum = Optimum(point=point, cost=cost, converged=optimum.converged)
    return optimum


@dataclass(frozen=True, kw_only=True)
class StartOutcome:
    """Where one start ended, or why it could not begin."""

    optimum: Optimum | None = None
    classical: Optimum | None = None
    """The end of the descent with every free order at 1."""
    evaluations: int = 0
    failure: str | None = None

    def document(self) -> dict[str, Any]:
        """Return the outcome as plain JSON values."""
        return {
            name: {**vars(value), "point": value.point.tolist()} if isinstance(value, Optimum) else value
            for name, value in vars(self).items()
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        optima: dict[str, Any] = {
            name: Optimum(**{**value, "point": np.array(value["point"])})
            for name, value in document.items()
            if isinstance(value, dict)
        }
        return cls(**document | optima)


def is_long(observation: Observation) -> bool:
    """Tell whether the starts see only some of its samples. The last descent sees them all."""
    return len(observation.times) > _LONGEST_WHOLE_TRACE


def run_start(
    task: FitTask, index: int, *, progress: Progress = SILENT, threads: int | None = None
) -> StartOutcome:
    """Descend from one of the task's starting points. `progress` may raise to stop it."""
    evaluations = Evaluations(progress, len(task.free))
    observations = [
        each.thinned(_THINNED_SAMPLES) if is_long(each) else each for each in task.observations if each.weight
    ]
    start = starting_point(task.free, index, task.starts, task.seed)
    with using_threads(threads), np.errstate(all="ignore"):
        try:
            model = FitModel(task, observations, evaluations)
            # If the solver fails at a drawn point, go part of the way back to the user's own.
            nearer = (start / 2**retreat for retreat in range(_RETREATS if index else 0))
            start = next(filter(model.can_solve, nearer), start)
            optimum = descend(model, start)
        except SolveError as error:
            return StartOutcome(failure=str(error), evaluations=evaluations.count)
        # A classical fit that is stuck would be rejected wrongly. So it does not rely on an optimum that
        # lies far out, where a constant such as Rm may have lost its effect.
        origins = [optimum.point, *([start] if abs(optimum.point - start).max() > _FAR_OUT else [])]
        classicals = [descend_classically(model, origin) for origin in origins if task.is_order.any()]
    classical = min(filter(None, classicals), key=lambda end: end.cost, default=None)
    return StartOutcome(optimum=optimum, classical=classical, evaluations=evaluations.count)


def descend_classically(model: FitModel, point: Floats) -> Optimum | None:
    """Fit again from a point, with every free order at 1. Give None if the solver fails there."""
    try:
        return descend(model, model.task.classical(point), model.task.is_order)
    except SolveError:
        return None


@dataclass(frozen=True, kw_only=True)
class CheckedOptimum:
    """An optimum on a mesh that is `factor` times as fine as the first."""

    model: FitModel
    optimum: Optimum
    factor: int
    gaps: dict[Observation, Floats]
    """What a mesh twice as fine again adds to the model of each observation."""
    warnings: list[str]


def refine(model: FitModel, optimum: Optimum) -> CheckedOptimum:
    """Halve the cells and descend again, as often as it matters and the limits allow."""
    factor = 1
    while True:
        try:
            finer = model.refined()
            gaps, share, meets_tolerance = _compare(model, finer, optimum.point)
        except SolveError as error:
            warning = f"the error of the mesh is not known, because a finer one cannot be run: {error}"
            return CheckedOptimum(model=model, optimum=optimum, factor=factor, gaps={}, warnings=[warning])
        is_large = factor == _MOST_FACTOR or any(
            mesh.cells**mesh.dimensions > _MOST_NODES for mesh in finer.meshes.values()
        )
        if is_large or (share <= _FAR_BELOW and meets_tolerance):
            break
        model, optimum, factor = finer, descend(finer, optimum.point), 2 * factor
    warnings = []
    if share > _NOTICEABLE:
        warnings.append(
            f"the mesh is too coarse for these data: its error is {share:.0%} of the residual, and the "
            "intervals were widened for that. Use more cells, or start the window later after a step"
        )
    elif not meets_tolerance:
        warnings.append("the model does not meet the problem's tolerance, but its error is below the noise")
    return CheckedOptimum(model=model, optimum=optimum, factor=factor, gaps=gaps, warnings=warnings)


def _compare(
    model: FitModel, finer: FitModel, point: Floats
) -> tuple[dict[Observation, Floats], float, bool]:
    """Give the gaps, the largest share of a residual that they are, and whether they meet `tolerance`."""
    gaps, share, meets_tolerance = {}, 0.0, True
    ranges = {False: 0.0, True: 0.0}
    for each in model.observations:
        ranges[each.is_current] = max(ranges[each.is_current], float(np.ptp(each.values)))
    for (observation, coarse), (_, fine) in zip(model.curves([point]), finer.curves([point]), strict=True):
        counted = observation.in_window
        gaps[observation] = gap = (fine[0] - coarse[0]) * counted
        residual = float(np.linalg.norm((observation.values - coarse[0])[counted]))
        floor = _LEAST_RESIDUAL * ranges[observation.is_current] * math.sqrt(counted.sum())
        share = max(share, float(np.linalg.norm(gap) / (max(residual, floor) or 1)))
        if not observation.is_current:
            tolerance = model.tolerances[observation.setup]
            meets_tolerance &= tolerance is None or bool(abs(gap).max() <= tolerance)
    return gaps, share, meets_tolerance
