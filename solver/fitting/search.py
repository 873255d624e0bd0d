"""The search for the least weighted sum of squared residuals, which is called the cost.

`descend` finds the nearest minimum within the bounds, by the Levenberg-Marquardt method with a trust region
(Nocedal and Wright, Numerical Optimization, section 10.3). `run_start` descends from one of the starting
points; starts share nothing, so they end alike in any order and on any worker. `refine` then checks the mesh
at the best of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from solver.arrays import Floats
from solver.errors import NotFiniteError, SolveError
from solver.fitting.model import Differences, Evaluations, FitModel
from solver.fitting.task import FitTask, Mask, Observation, Points, starting_point
from solver.fitting.weighting import model_of
from solver.progress import SILENT, Progress
from solver.threads import using_threads

WEAKEST = 1e-5
"""Singular values of a Jacobian with unit columns count as 0 below this."""
_MOST_STEPS = 200
_NEAR = 1.0
"""The linear model is trusted once it predicts a gain below this many samples' squared residuals."""
_DAMPINGS = 0.6 ** np.arange(130, -1, -1)
_LEAST_STEP = 1e-9
AS_WELL = 3.0
"""A point fits about as well as another if it costs at most this many samples' squared residuals more."""

_LONGEST_WHOLE_TRACE = 30_000
_THINNED_SAMPLES = 10_000
_RETREATS = 8
FAR_OUT = 2.0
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


def descend(
    model: FitModel,
    start: Floats,
    fixed: Mask | None = None,
    *,
    enough: float = 0.0,
    penalty: Callable[[Points], Floats] | None = None,
) -> Optimum:
    """Find the nearest minimum, or raise `SolveError` if the solver fails at the start.

    The `fixed` coordinates keep their values. A step that gains less than `enough` ends the descent.
    `penalty` gives more residuals [point, k]. They steer the descent, but are no part of the cost.

    The steps need only the small factor R of [r J] = QR, so their work does not grow with the samples. They
    land exactly on a bound, where a fit of a rig mostly has several of its numbers.
    """
    moving = np.ones(len(start), bool) if fixed is None else ~fixed
    point, (low, high) = np.where(moving, start.clip(*model.task.bounds), start), model.task.bounds[:, moving]

    def costs(point: Floats) -> tuple[float, float]:
        cost = float(model.costs([point])[0])
        return cost, cost + (float(np.square(penalty([point])).sum()) if penalty else 0)

    cost, total = costs(point)
    if not math.isfinite(cost):
        raise NotFiniteError("the squared residuals are too large for floating point; check the units")
    radius, stalls, rows = math.sqrt(moving.sum()), 0, None
    for _ in range(_MOST_STEPS):
        if not total or radius < _LEAST_STEP or stalls == 3:
            return Optimum(point=point, cost=cost, converged=True)
        if rows is None:
            rows = _linear_model(model, Differences(model, point, moving), penalty)
        trial, here = point.copy(), point[moving]
        trial[moving], is_damped = _step(rows[:, 0], rows[:, 1:], here, (low, high), radius)
        step = trial[moving] - here
        change, length = rows[:, 1:] @ step, math.sqrt(step @ step)
        predicted, tolerance = -change @ (2 * rows[:, 0] + change), model.tolerance * cost / model.samples
        try:
            trial_cost, trial_total = costs(trial)
        except SolveError:
            trial_cost = trial_total = math.inf
        gain, tolerance = total - trial_total, max(tolerance, enough)
        radius = max(radius, 2 * length * (gain > 0.6 * predicted)) if gain > predicted / 4 else length / 4
        if gain > 0:
            point, cost, total, rows = trial, trial_cost, trial_total, None
            stalls = stalls + 1 if gain < tolerance else 0
        # After a full step that gained just what was predicted, the next one would gain nothing.
        is_near = predicted < max(_NEAR * cost / model.samples, enough) and abs(gain - predicted) < tolerance
        if not is_damped and (is_near or length < _LEAST_STEP):
            return Optimum(point=point, cost=cost, converged=True)
    return Optimum(point=point, cost=cost, converged=False)


def _linear_model(
    model: FitModel, differences: Differences, penalty: Callable[[Points], Floats] | None
) -> Floats:
    """Give a few rows [r J] that lead to the same steps as all the samples do."""
    rows = model.triangle(differences)
    # Rounding must not lead the way along a combination that has no effect.
    lengths = np.linalg.norm(rows[:, 1:], axis=0)
    left, strengths, right = np.linalg.svd(rows[:, 1:] / np.where(lengths, lengths, 1), full_matrices=False)
    rows[:, 1:] = (left * np.where(strengths > WEAKEST, strengths, 0)) @ right * lengths
    if penalty is None:
        return rows
    values = penalty(differences.points)
    differences.slopes(values)
    return np.vstack([rows, values.T])


def _step(
    residuals: Floats, jacobian: Floats, point: Floats, bounds: tuple[Floats, Floats], radius: float
) -> tuple[Floats, bool]:
    """Minimise the linear model within the radius. Give the new point, and whether the radius held it back.

    A coordinate that reaches a bound on the way stays there, and the others go on without it.
    """
    (low, high), gradient, is_damped = bounds, residuals @ jacobian, False
    free = np.where(gradient > 0, point > low, point < high) & jacobian.any(axis=0)
    reached = point.copy()
    while free.any():
        left, strengths, right = np.linalg.svd(jacobian[:, free], full_matrices=False)
        pulls = -(residuals + jacobian @ ((reached - point) * ~free)) @ left * strengths
        pulls[strengths < 1e-12 * strengths[0]] = 0
        dampings = _DAMPINGS * (math.sqrt(pulls @ pulls) / radius + 1e-250)
        steps = pulls / (strengths**2 + dampings[:, None])
        least = int(np.argmax(np.square(steps).sum(axis=1) <= radius**2 * (1 + 1e-9)))
        way, is_damped = point[free] + steps[least] @ right - reached[free], least > 0
        walls = np.where(way > 0, high[free], low[free])
        shares = np.where(way != 0, (walls - reached[free]) / way, np.inf)
        first = shares.argmin()
        reached[free] += min(shares[first], 1) * way
        if shares[first] >= 1:
            break
        index = np.flatnonzero(free)[first]
        reached[index], free[index] = walls[first], False
    return reached.clip(low, high), is_damped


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


def is_long(task: FitTask, observation: Observation) -> bool:
    """Tell whether the starts see only some of its samples. The last descent sees them all."""
    return len(observation.times) > _LONGEST_WHOLE_TRACE and not task.weights_by_noise


def run_start(
    task: FitTask, index: int, *, progress: Progress = SILENT, threads: int | None = None
) -> StartOutcome:
    """Descend from one of the task's starting points. `progress` may raise to stop it."""
    evaluations = Evaluations(progress, len(task.free))
    observations = [
        each.thinned(_THINNED_SAMPLES) if is_long(task, each) else each
        for each in task.observations
        if each.weight
    ]
    start = starting_point(task.free, index, task.starts, task.seed)
    with using_threads(threads), np.errstate(all="ignore"):
        try:
            model = model_of(task, observations, evaluations)
            # If the solver fails at a drawn point, go part of the way back to the user's own.
            nearer = (start / 2**retreat for retreat in range(_RETREATS if index else 0))
            start = next(filter(model.can_solve, nearer), start)
            optimum = descend(model, start)
        except SolveError as error:
            return StartOutcome(failure=str(error), evaluations=evaluations.count)
        # A classical fit that is stuck would be rejected wrongly. So it does not rely on an optimum that
        # lies far out, where a constant such as Rm may have lost its effect.
        origins = [optimum.point, *([start] if abs(optimum.point - start).max() > FAR_OUT else [])]
        is_final = task.is_order.any() and not task.weights_by_noise  # or else the weights will change
        classicals = [descend_classically(model, origin) for origin in origins if is_final]
    classical = min(filter(None, classicals), key=lambda end: end.cost, default=None)
    return StartOutcome(optimum=optimum, classical=classical, evaluations=evaluations.count)


def run_starts(
    task: FitTask, *, progress: Progress = SILENT, threads: int | None = None
) -> list[StartOutcome]:
    """Run all the starts here, one after the other."""
    parts = (progress.part(index / task.starts, (index + 1) / task.starts) for index in range(task.starts))
    return [run_start(task, index, progress=part, threads=threads) for index, part in enumerate(parts)]


def least_extreme(model: FitModel, best: Optimum) -> Optimum:
    """Among the points that fit about as well as the best, find one that is nearer to the starts.

    Where the data leave several numbers open, the least cost mostly lies in a corner of their ranges, and
    says little. So each such number is pulled back as by a prior whose deviation is a quarter of its range.
    If that costs too much, a weaker pull will do, and any point in the numbers' joint 95% region.
    """
    from scipy import special

    task = model.task
    is_pulled = [number.has_range and not number.is_order for number in task.free]
    pulls = is_pulled / np.diff(task.bounds, axis=0)[0] * 4 * math.sqrt(best.cost / model.samples)
    for point in (0 * best.point, best.point) if pulls.any() else ():
        for factor, allowed in ((1, AS_WELL), (0.4, special.chdtri(len(point), 0.05))):
            found = descend(model, point, penalty=partial(np.multiply, factor * pulls))
            if found.cost <= best.cost * (1 + allowed / model.samples):
                return found
            point = found.point
    return best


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
