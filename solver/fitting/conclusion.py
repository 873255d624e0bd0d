"""The end of a fit: take the best start, check the mesh, and work out the intervals and the verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solver.arrays import Floats
from solver.errors import SolveError
from solver.fitting import advice
from solver.fitting.intervals import FittedNumber, Uncertainty, interval
from solver.fitting.model import Evaluations, FitModel
from solver.fitting.search import Optimum, StartOutcome, descend, descend_classically, is_long, refine
from solver.fitting.task import FitTask, Observation
from solver.progress import SILENT, Progress
from solver.threads import using_threads

_FAR_APART = 0.2
"""Two optima are different ones if any coordinate differs by more than this."""
_MOST_RIVALS = 3
_TIE = 0.01
"""Two costs are equal if they differ by less than this share of one sample's squared residual."""


@dataclass(frozen=True, kw_only=True)
class FittedTrace:
    """One recording beside the fitted model, at the times in its window."""

    t: Floats
    data: Floats
    """With a baseline, the data are shifted so that its mean is `rest`, or zero current."""
    model: Floats
    classical: Floats | None
    """The classical fit, if an order is free."""

    @property
    def rms(self) -> float:
        """The root mean square of data less model."""
        return math.sqrt(np.square(self.data - self.model).mean())


@dataclass(frozen=True, kw_only=True)
class ClassicalFit:
    """The best fit with every free order at 1, and whether the data rule it out at the 95% level."""

    parameters: dict[str, FittedNumber]
    rms: float
    rejected: bool


@dataclass(frozen=True, kw_only=True)
class Fit:
    """All that a fit has found."""

    parameters: dict[str, FittedNumber]
    correlation: Floats
    rms: float
    traces: list[FittedTrace]
    classical: ClassicalFit | None
    evaluations: int
    refinement: int
    """How many times as fine as the problem's own the last mesh was."""
    warnings: list[str]


def conclude(
    task: FitTask,
    outcomes: Sequence[StartOutcome],
    *,
    progress: Progress = SILENT,
    threads: int | None = None,
) -> Fit:
    """Finish a fit from the outcomes of all its starts, or raise `SolveError` if every one failed."""
    if not any(each.optimum for each in outcomes):
        raise SolveError(f"the fit could not begin at any of its starts; at the first: {outcomes[0].failure}")
    with using_threads(threads), np.errstate(all="ignore"):
        return _conclude(FitModel(task, task.observations, Evaluations(progress, len(task.free))), outcomes)


def _conclude(model: FitModel, outcomes: Sequence[StartOutcome]) -> Fit:
    task, was_thinned = model.task, any(map(is_long, model.observations))
    classical_ends = [each.classical for each in outcomes if each.classical]
    classical = _ranked(model, classical_ends)[0] if classical_ends else None
    ends = _ranked(model, [each.optimum for each in outcomes if each.optimum])
    if was_thinned:
        ends = _ranked(model, [descend(model, end.point) for end in ends])
    checked = refine(model, ends[0])
    model, best, others = checked.model, checked.optimum, ends[1:]
    if checked.factor > 1:
        others = [descend(model, end.point) for end in others]
    if classical and (was_thinned or checked.factor > 1):
        classical = descend_classically(model, classical.point)
    if classical and classical.cost <= best.cost:
        best = _better_of_classical(model, best, classical)
    best, *others = _ranked(model, [best, *others])

    uncertainty = Uncertainty(model, best, [*others, classical] if classical else others, checked.gaps)
    rivals = [
        end for index, end in enumerate(others) if end.converged and not uncertainty.rules_out(index, 1)
    ]
    parameters = {
        number.name: interval(model, best, uncertainty, index, rivals)
        for index, number in enumerate(task.free)
    }
    verdict = None
    if classical:
        is_worse = uncertainty.rules_out(len(others), int(task.is_order.sum()))
        verdict = _verdict(model, classical, parameters, checked.gaps, is_worse=is_worse)
    warnings = [
        *advice.about_residuals(model, best, uncertainty),
        *advice.about_descents(task, best, classical),
        *advice.about_numbers(task, parameters, uncertainty),
        *advice.about_rivals(task, best, rivals, uncertainty),
        *advice.about_baselines(uncertainty),
        *checked.warnings,
        *advice.about_problems(model, best),
        *advice.about_failures(outcomes),
    ]
    return Fit(
        parameters=parameters,
        correlation=uncertainty.correlation,
        rms=_rms(task, best),
        traces=[_trace(task, each, best, uncertainty.curves[each], classical) for each in task.observations],
        classical=verdict,
        evaluations=model.evaluations.count + sum(each.evaluations for each in outcomes),
        refinement=checked.factor,
        warnings=list(dict.fromkeys(warnings)),
    )


def _ranked(model: FitModel, ends: list[Optimum]) -> list[Optimum]:
    """Give the best optimum, and the next few that are far from all before them.

    In a tie the earlier one wins, so a number that has no effect keeps the value that the user gave it.
    """
    tie = min(end.cost for end in ends) * (1 + _TIE / model.samples) + model.least_cost
    kept: list[Optimum] = []
    for end in sorted(ends, key=lambda end: max(end.cost, tie)):
        if all(abs(end.point - other.point).max() > _FAR_APART for other in kept):
            kept.append(end)
    return kept[: 1 + _MOST_RIVALS]


def _better_of_classical(model: FitModel, best: Optimum, classical: Optimum) -> Optimum:
    """Free the orders again from a classical fit that is no worse than the best, if the bounds allow it."""
    if (classical.point > model.task.bounds[1]).any():
        return best
    if abs(classical.point - best.point).max() < _FAR_APART / 100:
        return classical
    return min(classical, descend(model, classical.point), key=lambda end: end.cost)


def _verdict(
    model: FitModel,
    classical: Optimum,
    parameters: dict[str, FittedNumber],
    gaps: dict[Observation, Floats],
    *,
    is_worse: bool,
) -> ClassicalFit:
    """Judge the classical fit, and make the intervals in `parameters` say the same."""
    task = model.task
    orders = [number for number in task.free if number.is_order]
    rejected = is_worse and (len(orders) > 1 or parameters[orders[0].name].high != 1)
    for number in [] if rejected else orders:
        if parameters[number.name].high is not None:
            parameters[number.name] = replace(parameters[number.name], high=1.0)
    uncertainty = Uncertainty(model, classical, [], gaps, fixed=task.is_order)
    found = {
        number.name: FittedNumber(value=1.0, low=1.0, high=1.0)
        if number.is_order
        else interval(model, classical, uncertainty, index, [], roughly=rejected)
        for index, number in enumerate(task.free)
    }
    if all(parameters[number.name].value == 1 for number in orders):
        # The classical fit is then the estimate, and noise may move it further than it moves the free one.
        parameters.update({name: parameters[name].joined(found[name]) for name in found})
    return ClassicalFit(parameters=found, rms=_rms(task, classical), rejected=rejected)


def _rms(task: FitTask, optimum: Optimum) -> float:
    return math.sqrt(optimum.cost / sum(each.weight * each.in_window.sum() for each in task.observations))


def _trace(
    task: FitTask, observation: Observation, best: Optimum, curves: Floats, classical: Optimum | None
) -> FittedTrace:
    level, counted = 0.0, observation.in_window
    if observation.has_baseline and not observation.is_current:
        level = task.problem_at(observation.setup, task.values(best.point)).equation.rest
    return FittedTrace(
        t=observation.times[counted],
        data=observation.values[counted] + level,
        model=curves[0, counted] + level,
        classical=curves[-1, counted] + level if classical else None,
    )
