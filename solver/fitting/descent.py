"""Weighted least squares from one point, within the bounds."""

import math
from dataclasses import dataclass

import numpy as np

from solver.arrays import Floats
from solver.errors import NotFiniteError, SolveError
from solver.fitting.model import FitModel
from solver.fitting.task import Mask

_STEP = 1e-6
_ROUNDING_OF_CURVES = 5e-13
"""A change of the model that is this small, against the model, may be rounding alone."""
WEAKEST = 1e-5
"""A combination of the free numbers that acts this weakly, against each alone, does not act at all."""
_MOST_STEPS = 200
_CLOSE_ENOUGH = 1e-3
"""A descent ends when a step gains less than this share of one sample's squared residual."""
_NEAR = 1.0
"""It also ends when at most this share was left to gain, and a step has gained just that."""
_AT_BOUND = 1e-4


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """The end of a descent."""

    point: Floats
    cost: float
    """The weighted sum of squared residuals."""
    converged: bool


class Differences:
    """The points from which the model's derivatives are taken, by the coordinates that are `moving`."""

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
        """Turn the model at `points` into its derivatives [coordinate, sample]."""
        changes = curves[1 : len(self.points)] - curves[0]
        changes[abs(changes).max(axis=1) <= _ROUNDING_OF_CURVES * abs(curves[0]).max()] = 0
        return np.asarray(changes / self._steps)


def condensed(triangle: Floats, rows: Floats) -> Floats:
    """Add the samples of `rows[column, sample]` to a triangle R, so that R'R holds all their products."""
    return np.asarray(np.linalg.qr(np.vstack([triangle, rows.T]), mode="r"))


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
    """The residuals as SciPy sees them: turned so that only the first is not 0, which leaves just a few.

    SciPy's first step is as long as its starting point, so that point is made (1, 1, ...).
    """

    def __init__(self, model: FitModel, start: Floats, moving: Mask, cost: float) -> None:
        self._model, self._start, self._moving, self._scale = model, start, moving, math.sqrt(cost)
        self._promised = math.nan
        """The least cost of the latest linear model, if that is near enough for the model to hold."""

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
            rows = np.vstack([curves[0] - observation.values, differences.slopes(curves)])
            triangle = condensed(triangle, rows * (math.sqrt(observation.weight) * observation.in_window))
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
