"""The end of a fit: take the best start, check the mesh, and work out the intervals and the verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from solver.arrays import Floats
from solver.errors import SolveError
from solver.fitting import advice
from solver.fitting.intervals import (
    FittedNumber,
    Quantity,
    Uncertainty,
    free_quantities,
    intervals,
    properties_of,
)
from solver.fitting.model import Evaluations, FitModel
from solver.fitting.search import (
    CheckedOptimum,
    Optimum,
    StartOutcome,
    descend,
    descend_classically,
    is_long,
    least_extreme,
    refine,
)
from solver.fitting.task import FitTask, Observation
from solver.fitting.weighting import model_of
from solver.progress import SILENT, Progress
from solver.threads import using_threads

Verdict = Literal["fractional", "classical", "inconclusive"]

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
    properties: dict[str, FittedNumber]
    """Those figures of the cell, such as its input resistance, that depend on a free number."""
    verdict: Verdict
    reason: str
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
    only_properties: bool = False,
) -> Fit:
    """Finish a fit from the outcomes of all its starts, or raise `SolveError` if every one failed.

    With `only_properties`, the other free numbers get no intervals and no warnings, and nor do those of the
    classical fit. That saves most of the work where they only stand for what is not known of the rig.
    """
    if not any(each.optimum for each in outcomes):
        raise SolveError(f"the fit could not begin at any of its starts; at the first: {outcomes[0].failure}")
    with using_threads(threads), np.errstate(all="ignore"):
        model = model_of(task, task.observations, Evaluations(progress, len(task.free)))
        return _conclude(*_finish_search(model, outcomes), outcomes, only_properties=only_properties)


def _finish_search(
    first: FitModel, outcomes: Sequence[StartOutcome]
) -> tuple[CheckedOptimum, list[Optimum], Optimum | None]:
    """Descend with all the samples, the last weights and a mesh that is fine enough.

    Give the checked mesh, the distinct optima with the best first, and the classical fit.
    """
    task = first.task
    ends = _ranked(first, [each.optimum for each in outcomes if each.optimum])
    classicals = _ranked(first, [each.classical for each in outcomes if each.classical])
    model = first.reweighted(ends[0].point)
    has_changed = model is not first or any(is_long(task, each) for each in model.observations)
    if has_changed:
        ends = _ranked(model, [descend(model, end.point) for end in ends])
    checked = refine(model, ends[0])
    model, best, others = checked.model, checked.optimum, ends[1:]
    if checked.factor > 1:
        others = [descend(model, end.point) for end in others]
    origins = [each.point for each in classicals[:1] if has_changed or checked.factor > 1]
    if task.weights_by_noise and task.is_order.any():
        origins = [best.point, *(each.point for each in others), np.zeros(len(task.free))]
    if origins:
        again = [descend_classically(model, origin) for origin in origins]
        classicals = _ranked(model, [each for each in again if each])
    if classicals and classicals[0].cost <= best.cost:
        best = _better_of_classical(model, best, classicals[0])
    return checked, _ranked(model, [best, *others]), classicals[0] if classicals else None


def _conclude(
    checked: CheckedOptimum,
    ends: list[Optimum],
    classical: Optimum | None,
    outcomes: Sequence[StartOutcome],
    *,
    only_properties: bool,
) -> Fit:
    model, task, (best, *others) = checked.model, checked.model.task, ends
    free = free_quantities(model)
    orders = [each for each in free if each.number.is_order]
    for is_last in (False, False, True):
        compared = [*others, classical] if classical else others
        uncertainty = Uncertainty(model, best, compared, checked.gaps)
        rivals = [end for at, end in enumerate(others) if end.converged and not uncertainty.rules_out(at, 1)]
        properties = properties_of(model, best.point, free)
        wanted = list(dict.fromkeys([*(orders if only_properties else free), *properties.values()]))
        reported = least_extreme(model, best) if task.weights_by_noise else best
        plausible = [best, reported, *(end for end in compared if (end.point <= task.bounds[1]).all())]
        found = _without_intervals(free, best) | intervals(uncertainty, wanted, rivals, plausible)
        lowest = min(plausible, key=lambda end: end.cost)
        if is_last or lowest.cost > best.cost * (1 - 1 / model.samples) - model.least_cost:
            break
        # A profile has come upon a better optimum than any start did.
        best = descend(model, lowest.point)
        if classical and (again := descend_classically(model, best.point)):
            classical = min(classical, again, key=lambda end: end.cost)
    curves = uncertainty.curves
    if reported is not best:
        values = {each: each.number.value(each.at([reported.point]).item()) for each in found}
        found = {each: number.moved(values[each]) for each, number in found.items()}
        curves = dict(model.curves([reported.point, *([classical.point] if classical else [])]))
    traces = [_trace(task, each, reported, curves[each], classical) for each in task.observations]

    classical_fit = None
    if classical:
        # The test and the orders' intervals must say the same.
        rejected = uncertainty.rules_out(len(others), len(orders)) and (
            orders[1:] or found[orders[0]].high != 1
        )
        for order in [] if rejected else orders:
            found[order] = replace(found[order], high=found[order].high and 1.0)
        at_one = _without_intervals(free, classical)
        if not only_properties:
            is_estimate = all(found[order].value == 1 for order in orders)
            held = Uncertainty(model, classical, [], checked.gaps, fixed=task.is_order)
            at_one |= intervals(held, wanted if is_estimate else free, roughly=bool(rejected))
            for each in wanted if is_estimate else []:
                # Noise may then move the classical fit further than it moves the free one.
                found[each] = found[each] if each in orders else found[each].joined(at_one[each])
        at_one |= dict.fromkeys(orders, FittedNumber(value=1.0, low=1.0, high=1.0))
        classical_fit = ClassicalFit(
            parameters={each.number.name: at_one[each] for each in free},
            rms=_rms(
                task, [replace(each, model=each.classical) for each in traces if each.classical is not None]
            ),
            rejected=bool(rejected),
        )

    parameters = {each.number.name: found[each] for each in free}
    doubts = [
        *advice.about_silence(uncertainty),
        *advice.about_residuals(model, best, uncertainty),
        *advice.about_descents(task, best, classical),
    ]
    baselines = list(advice.about_baselines(uncertainty))
    verdict, reason = _verdict(task, parameters, classical_fit, [*doubts, *baselines])
    warnings = [
        *doubts,
        *([] if only_properties else advice.about_numbers(task, parameters, uncertainty)),
        *([] if only_properties else advice.about_rivals(task, best, rivals, uncertainty)),
        *baselines,
        *checked.warnings,
        *advice.about_problems(model, best),
        *advice.about_failures(outcomes),
    ]
    return Fit(
        parameters=parameters,
        properties={name: found[each] for name, each in properties.items()},
        verdict=verdict,
        reason=reason,
        correlation=uncertainty.correlation,
        rms=_rms(task, traces),
        traces=traces,
        classical=classical_fit,
        evaluations=model.evaluations.count + sum(each.evaluations for each in outcomes),
        refinement=checked.factor,
        warnings=list(dict.fromkeys(warnings)),
    )


def _ranked(model: FitModel, ends: list[Optimum]) -> list[Optimum]:
    """Give the best optimum, and the next few that are far from all before them.

    In a tie the earlier one wins, so a number that has no effect keeps the value that the user gave it.
    """
    tie = min((end.cost for end in ends), default=0) * (1 + _TIE / model.samples) + model.least_cost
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


def _without_intervals(free: list[Quantity], optimum: Optimum) -> dict[Quantity, FittedNumber]:
    pairs = zip(free, optimum.point.tolist(), strict=True)
    return {each: FittedNumber(value=each.number.value(place), low=None, high=None) for each, place in pairs}


def _verdict(
    task: FitTask, parameters: dict[str, FittedNumber], classical: ClassicalFit | None, doubts: list[str]
) -> tuple[Verdict, str]:
    """Say whether the membrane of this model is fractional, and why, in one sentence."""
    orders = {number: parameters[number.name] for number in task.free if number.is_order}
    if not orders:
        return "inconclusive", "No order was free, so nothing was tested; free equation.alpha to test it."
    if doubts or classical is None:
        doubt, _, remedy = doubts[0].partition(". ")
        clauses = filter(None, [doubt, remedy[:1].lower() + remedy[1:]])
        return "inconclusive", f"The order cannot be judged, since {'; '.join(clauses)}."
    spans = [
        f"{'an open end' if each.low is None else format(each.low, '.3g')} to "
        f"{'an open end' if each.high is None else format(each.high, '.3g')}"
        for each in orders.values()
    ]
    interval = f"the order's interval runs from {' and from '.join(spans)}"
    remedy = "more sweeps, longer steps or less noise would narrow it"
    if any(each.low is None or advice.is_wide(number, each) for number, each in orders.items()):
        return "inconclusive", f"The data barely bound the order: {interval}; {remedy}."
    if classical.rejected:
        return "fractional", f"The data rule out the classical form of this model, and {interval}."
    if all((each.low or 0) > advice.LEAST_CLASSICAL_ORDER for each in orders.values()):
        return "classical", f"The classical form of this model describes the data, and {interval}."
    return "inconclusive", f"A classical membrane is not ruled out, but {interval}; {remedy}."


def _rms(task: FitTask, traces: list[FittedTrace]) -> float:
    weights = [each.weight * len(trace.t) for each, trace in zip(task.observations, traces, strict=True)]
    return math.sqrt(np.average([trace.rms**2 for trace in traces], weights=weights))


def _trace(
    task: FitTask, observation: Observation, best: Optimum, curves: Floats, classical: Optimum | None
) -> FittedTrace:
    level, counted = 0.0, observation.in_window
    if observation.has_baseline and not observation.is_current:
        level = task.problem_at(observation.setup, task.values(best.point)).equation.rest
    has_own_offset = observation.has_baseline and task.weights_by_noise
    offset = (observation.values - curves[0]).mean() if has_own_offset else 0.0
    return FittedTrace(
        t=observation.times[counted],
        data=observation.values[counted] + (level - offset),
        model=curves[0, counted] + level,
        classical=curves[-1, counted] + level if classical else None,
    )
