"""The warnings about a fit's numbers and its search. Each says what was seen, and what to do."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from solver.fitting.descent import Optimum
from solver.fitting.free import FreeNumber
from solver.fitting.intervals import FittedNumber
from solver.fitting.model import FitModel
from solver.fitting.search import StartOutcome
from solver.fitting.task import FitTask
from solver.fitting.uncertainty import Uncertainty
from solver.inputs.samples import coverage_warning
from solver.problem import Samples, dotted

_WIDE_FACTOR = 5
_WIDE_FOR_AN_ORDER = 0.5
_NAMES_SHOWN = 4
_REMEDY = "Fix it at a known value, or add a recording that depends on it"


def about_numbers(
    task: FitTask, parameters: dict[str, FittedNumber], uncertainty: Uncertainty
) -> Iterator[str]:
    """Warn of each number that the data do not determine, or that ended at a bound."""
    tied = uncertainty.is_hidden & uncertainty.has_effect
    if tied.any():
        names = _listed([number.name for number, is_tied in zip(task.free, tied, strict=True) if is_tied])
        yield (
            f"the data do not determine {names} separately: a change in one is made up by the others. "
            "Fix one of them at a known value"
        )
    for index, number in enumerate(task.free):
        found = parameters[number.name]
        if not uncertainty.has_effect[index]:
            yield (
                f"the data do not determine {number.name}: near {found.value:.4g} it has no effect on the "
                f"fitted traces, so that value means nothing. {_REMEDY}"
            )
        elif not tied[index]:
            yield from _about_bounds(number, found)
            if _is_wide(number, found):
                yield f"the data do not determine {number.name} well: {_span(number, found)}. {_REMEDY}"


def _about_bounds(number: FreeNumber, found: FittedNumber) -> Iterator[str]:
    if number.is_order and found.value == 1:
        yield f"{number.name} ended at its upper bound of 1: these data show no sign of an order below 1"
    elif found.value in (number.low, number.high):
        is_low = found.value == number.low
        at_bound = f"{number.name} ended at its {'lower' if is_low else 'upper'} bound of {found.value:.4g}"
        if number.low_is_limit if is_low else number.high_is_limit:
            yield f"{at_bound}, the last value that it can have"
        else:
            yield (
                f"{at_bound}: the data pull it further, and the other numbers make up for that. "
                f"Check the model and the units, or widen its {'min' if is_low else 'max'}"
            )


def _is_wide(number: FreeNumber, found: FittedNumber) -> bool:
    low = number.low if found.value == number.low else found.low
    high = number.high if found.value == number.high else found.high
    if low is None or high is None:
        return True
    if number.is_order:
        return high - low > _WIDE_FOR_AN_ORDER
    return number.unit is None and high > _WIDE_FACTOR * low


def _span(number: FreeNumber, found: FittedNumber) -> str:
    if found.low is not None and found.high is not None:
        return f"any value from {found.low:.3g} to {found.high:.3g} fits them"
    ends = {"down": (found.low, number.low), "up": (found.high, number.high)}
    open_ends = [
        f"{way} to {bound:.3g}" if math.isfinite(bound) else f"{way} without end"
        for way, (end, bound) in ends.items()
        if end is None
    ]
    return f"they do not rule out any value {' or '.join(open_ends)}, which is as far as the fit may go"


def about_rivals(
    task: FitTask, best: Optimum, rivals: Sequence[Optimum], uncertainty: Uncertainty
) -> Iterator[str]:
    """Warn if another start ended far from the best, and fits as well."""
    for rival in rivals:
        apart = np.flatnonzero((abs(rival.point - best.point) > 0.1) & uncertainty.has_effect)
        ours, theirs = task.values(best.point), task.values(rival.point)
        if len(apart):
            values = _listed([f"{task.free[i].name} = {theirs[i]:.4g} (not {ours[i]:.4g})" for i in apart])
            yield (
                f"different starts ended far apart with about the same residual: {values} fits as well. "
                "The intervals hold both"
            )
            return


def about_descents(task: FitTask, best: Optimum, classical: Optimum | None) -> Iterator[str]:
    if task.is_order.any() and classical is None:
        yield "there is no classical fit, because the solver fails with every free order at 1"
    if classical and not classical.converged:
        yield "the classical fit did not converge, so it may look worse than it is"
    if not best.converged:
        yield (
            "the fit did not converge: it was still improving when its steps ran out, so neither the values "
            "nor the intervals can be trusted. Start from these values, or free fewer numbers"
        )


def about_failures(outcomes: Sequence[StartOutcome]) -> Iterator[str]:
    if failures := [each.failure for each in outcomes if each.failure]:
        yield f"{len(failures)} of the {len(outcomes)} starts failed; the first: {failures[0]}"


def about_problems(model: FitModel, best: Optimum) -> Iterator[str]:
    """Pass on what a solve of the fitted problems would warn of."""
    yield from model.warnings(best.point)
    for setup, mesh in model.meshes.items():
        problem = model.task.problem_at(setup, model.task.values(best.point))
        yield from mesh.for_problem(problem).warnings()
        t_end = max(each.times[-1] for each in model.observations if each.setup == setup)
        for path, signal in problem.signals().items():
            if isinstance(signal, Samples) and (warning := coverage_warning(dotted(path), signal, t_end)):
                yield warning


def _listed(names: list[str]) -> str:
    if len(names) > _NAMES_SHOWN + 1:
        names = [*names[:_NAMES_SHOWN], f"{len(names) - _NAMES_SHOWN} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
