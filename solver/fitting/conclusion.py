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
    AS_WELL,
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
_MOST_RESTARTS = 2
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
        checked, ends, classical = _finish_search(model, outcomes)
        return _Conclusion(checked, ends, classical, only_properties=only_properties).fit(outcomes)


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


class _Conclusion:
    """Works out the intervals around the best of some optima, and judges the classical fit against it."""

    def __init__(
        self,
        checked: CheckedOptimum,
        ends: list[Optimum],
        classical: Optimum | None,
        *,
        only_properties: bool,
    ) -> None:
        self._checked, self._model, self._task = checked, checked.model, checked.model.task
        self._best, self._others, self._classical = ends[0], ends[1:], classical
        self._only_properties, self._free = only_properties, free_quantities(self._model)
        self._orders = [each for each in self._free if each.number.is_order]
        lowest = self._find_intervals()
        for _ in range(_MOST_RESTARTS):
            if lowest.cost >= self._best.cost * (1 - 1 / self._model.samples) - self._model.least_cost:
                break
            # A profile has come upon a better optimum than any start did.
            self._best = descend(self._model, lowest.point)
            if self._classical and (again := descend_classically(self._model, self._best.point)):
                self._classical = min(self._classical, again, key=lambda end: end.cost)
            lowest = self._find_intervals()

    def _find_intervals(self) -> Optimum:
        """Give the point of least cost that was met on the way."""
        model, best, others = self._model, self._best, self._others
        compared = [*others, self._classical] if self._classical else others
        self._uncertainty = uncertainty = Uncertainty(model, best, compared, self._checked.gaps)
        self._rivals = [
            end for k, end in enumerate(others) if end.converged and not uncertainty.rules_out(k, 1)
        ]
        self._properties = properties_of(model, best.point, self._free)
        numbers = self._orders if self._only_properties else self._free
        self._wanted = list(dict.fromkeys([*numbers, *self._properties.values()]))
        self._reported = least_extreme(model, best) if self._task.weights_by_noise else best
        plausible = [
            best,
            self._reported,
            *(end for end in compared if (end.point <= self._task.bounds[1]).all()),
        ]
        # A corner of the ranges can imitate what the model lacks. It must not shut out the ordinary fit.
        unit = best.cost / model.samples
        least = self._reported.cost - unit if self._reported.cost > best.cost + AS_WELL * unit else None
        found = intervals(uncertainty, self._wanted, self._rivals, plausible, least_cost=least)
        found = _without_intervals(self._free, best) | found
        self._found = {
            each: number.moved(each.value_at(self._reported.point)) for each, number in found.items()
        }
        return min(plausible, key=lambda end: end.cost)

    def fit(self, outcomes: Sequence[StartOutcome]) -> Fit:
        model, task, best, uncertainty = self._model, self._task, self._best, self._uncertainty
        classical, curves = self._classical, uncertainty.curves
        if self._reported is not best:
            curves = dict(model.curves([self._reported.point, *([classical.point] if classical else [])]))
        traces = [_trace(task, each, self._reported, curves[each], classical) for each in task.observations]
        classical_fit = self._judge(classical, traces) if classical else None
        parameters = {each.number.name: self._found[each] for each in self._free}
        doubts = [
            *advice.about_silence(uncertainty),
            *advice.about_residuals(model, best, uncertainty),
            *advice.about_descents(task, best, classical),
        ]
        baselines = list(advice.about_baselines(uncertainty))
        verdict, reason = _verdict(task, parameters, classical_fit, [*doubts, *baselines])
        warnings = [
            *doubts,
            *([] if self._only_properties else advice.about_numbers(task, parameters, uncertainty)),
            *([] if self._only_properties else advice.about_rivals(task, best, self._rivals, uncertainty)),
            *baselines,
            *self._checked.warnings,
            *advice.about_problems(model, best),
            *advice.about_failures(outcomes),
        ]
        return Fit(
            parameters=parameters,
            properties={name: self._found[each] for name, each in self._properties.items()},
            verdict=verdict,
            reason=reason,
            correlation=uncertainty.correlation,
            rms=_rms(task, traces),
            traces=traces,
            classical=classical_fit,
            evaluations=model.evaluations.count + sum(each.evaluations for each in outcomes),
            refinement=self._checked.factor,
            warnings=list(dict.fromkeys(warnings)),
        )

    def _judge(self, classical: Optimum, traces: list[FittedTrace]) -> ClassicalFit:
        """Test the classical fit, and make the orders' intervals say the same."""
        found, orders = self._found, self._orders
        is_worse = self._uncertainty.rules_out(len(self._others), len(orders))
        rejected = is_worse and (len(orders) > 1 or found[orders[0]].high != 1)
        for order in [] if rejected else orders:
            found[order] = replace(found[order], high=found[order].high and 1.0)
        at_one = _without_intervals(self._free, classical)
        if not self._only_properties:
            held = Uncertainty(self._model, classical, [], self._checked.gaps, fixed=self._task.is_order)
            is_estimate = all(found[order].value == 1 for order in orders)
            others = [each for each in (self._wanted if is_estimate else self._free) if each not in orders]
            at_one |= intervals(held, others, roughly=rejected) if others else {}
            if is_estimate:  # noise may then move the classical fit further than it moves the free one
                found |= {each: found[each].joined(at_one[each]) for each in others}
        at_one |= dict.fromkeys(orders, FittedNumber(value=1.0, low=1.0, high=1.0))
        fitted = [replace(each, model=each.classical) for each in traces if each.classical is not None]
        parameters = {each.number.name: at_one[each] for each in self._free}
        return ClassicalFit(parameters=parameters, rms=_rms(self._task, fitted), rejected=rejected)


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
    return {each: FittedNumber(value=each.value_at(optimum.point), low=None, high=None) for each in free}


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
