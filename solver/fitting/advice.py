"""A fit's warnings about its numbers, search and residuals. Each says what was seen, and what to do."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from solver.arrays import Floats
from solver.fitting.intervals import FittedNumber, Uncertainty
from solver.fitting.model import FitModel
from solver.fitting.search import Optimum, StartOutcome
from solver.fitting.task import FitTask, FreeNumber, Observation
from solver.inputs.samples import coverage_warning
from solver.problem import Samples, dotted

LEAST_CLASSICAL_ORDER = 0.9
"""A cell is called classical only if its order's interval holds 1 and lies above this."""
_WIDE_FACTOR = 5
_WIDE_FOR_AN_ORDER = 0.5
_NAMES_SHOWN = 4
_REMEDY = "Fix it at a known value, or add a recording that depends on it"

_UNLIKELY_TIMING = 1e-3
_UNLIKELY_ROUGHNESS = 0.01
_MATERIAL_IF_LOCKED = 0.003
_MATERIAL_IF_SMOOTH = 0.005
_GROSS = 0.3
"""These three are sizes of the slow residual, as shares of the response."""
_MATERIAL_JUMP = 0.01
_OUTLYING = 8
"""A jump is this many median steps. For Gaussian noise that is over five standard deviations."""
_STRETCHES = 40
_STRETCHES_FOR_JUMPS = 200


def about_numbers(
    task: FitTask, parameters: dict[str, FittedNumber], uncertainty: Uncertainty
) -> Iterator[str]:
    """Warn of each number that the data do not determine, or that ended at a bound."""
    is_open = [each.low is None and each.high is None for each in parameters.values()]
    tied = uncertainty.are_undetermined(np.eye(len(task.free))) & uncertainty.has_effect & is_open
    if tied.any():
        names = _listed([number.name for number, is_tied in zip(task.free, tied, strict=True) if is_tied])
        yield (
            f"the data do not determine {names} separately: a change in one is made up by the others. "
            "Fix one of them at a known value"
        )
    for index, number in enumerate(task.free):
        found = parameters[number.name]
        if not uncertainty.has_effect[index] and is_open[index]:
            yield (
                f"the data do not determine {number.name}: near {found.value:.4g} it has no effect on the "
                f"fitted traces, so that value means nothing. {_REMEDY}"
            )
        elif not tied[index]:
            yield from _about_bounds(number, found)
            if is_wide(number, found):
                yield f"the data do not determine {number.name} well: {_span(number, found)}. {_REMEDY}"


def _about_bounds(number: FreeNumber, found: FittedNumber) -> Iterator[str]:
    if number.is_order and found.value == 1:
        if (found.low or 0) > LEAST_CLASSICAL_ORDER:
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


def is_wide(number: FreeNumber, found: FittedNumber) -> bool:
    """Tell whether an interval is open, or so wide that the number is barely bounded."""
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


def about_silence(uncertainty: Uncertainty) -> Iterator[str]:
    if not any(np.ptp(curves[0]) for each, curves in uncertainty.curves.items() if each.weight):
        yield (
            "the model never moves, because the stimulus is zero wherever the data were recorded. "
            "Check the stimulus's column, its sweep and its timing"
        )


def about_residuals(model: FitModel, best: Optimum, uncertainty: Uncertainty) -> Iterator[str]:
    """Warn of residuals that rival the response, keep time with the stimulus, jump, or are smooth."""
    values = model.task.values(best.point)
    rests = {setup: model.task.problem_at(setup, values).equation.rest for setup in model.meshes}
    curves = {each: rows[0] for each, rows in uncertainty.curves.items() if each.weight}
    responses = {False: 0.0, True: 0.0}
    for each in curves:
        level = 0.0 if each.has_baseline or each.is_current else rests[each.setup]
        size = math.sqrt(np.square(each.values[each.in_window] - level).mean())
        responses[each.is_current] = max(responses[each.is_current], size)
    for pool, noise in uncertainty.noises:
        sizes = {each: _slow_residual(each, curves[each]) for each in pool}
        # The measure is the largest trace of its kind, since one that hardly responds is all noise.
        share = max(sizes.values()) / (responses[pool[0].is_current] or math.inf)
        worst = max(sizes, key=lambda each: sizes[each]).name
        jumps = (_jump(each, curves[each]) for each in pool)
        if share > _GROSS:
            yield (
                f"the model does not describe the data: the residuals of {worst} rival the response. "
                "Check the stimulus, the units, rest or the baseline, and that the window holds no spike"
            )
        elif (
            noise.chance_of_misfit() * len(uncertainty.noises) < _UNLIKELY_TIMING
            and share > _MATERIAL_IF_LOCKED
        ):
            yield (
                f"the model may be wrong: the residuals of {worst} follow the stimulus, at {share:.1%} of "
                "the response. An active current, the electrode or a wrong fixed value can do that, and the "
                "intervals leave it out"
            )
        elif jump := next(filter(None, jumps), None):
            yield (
                f"the model may be wrong: {jump}. That may be a spike, a synaptic event or an artefact, "
                "which the window should leave out, or a stimulus that the problem lacks"
            )
        elif noise.chance_of_roughness() < _UNLIKELY_ROUGHNESS and share > _MATERIAL_IF_SMOOTH:
            yield (
                f"the model may be wrong, or the recording drifts: the residuals of {worst} have a smooth "
                f"shape, at {share:.1%} of the response. The intervals allow for drift, but not for a "
                "wrong model"
            )


def _jump(observation: Observation, curve: Floats) -> str | None:
    """Describe the largest step in the residuals, if it is far beyond the others and matters."""
    size = -(-len(curve) // _STRETCHES_FOR_JUMPS)
    whole = len(curve) // size * size
    times, residuals = (
        each[:whole].reshape(-1, size).mean(axis=1)
        for each in (observation.times, observation.values - curve)
    )
    if len(times) < _STRETCHES:
        return None
    # Over a longer wait, slow noise goes further.
    waits = np.diff(times) / (np.median(np.diff(times)) or np.inf)
    steps = abs(np.diff(residuals)) / np.sqrt(waits.clip(min=1))
    usual = np.median(steps) * (1 + 3 / math.sqrt(len(steps)))  # a median of few may be too low
    if steps.max() <= max(_OUTLYING * usual, _MATERIAL_JUMP * np.ptp(curve)):
        return None
    return f"the residuals of {observation.name} jump near t = {times[steps.argmax() + 1]:.4g}"


def _slow_residual(observation: Observation, curve: Floats) -> float:
    """Give the root mean square of the residuals beyond any white noise."""
    residuals = (observation.values - curve)[observation.in_window]
    firsts = np.unique(np.linspace(0, len(residuals), _STRETCHES, endpoint=False).astype(np.intp))
    sums = np.add.reduceat(residuals, firsts)
    white = np.square(np.diff(residuals)).sum() / (2 * len(residuals))
    slow = (sums**2 / np.diff(firsts, append=len(residuals))).sum() - 2 * len(firsts) * white
    return math.sqrt(max(slow, 0) / len(residuals))


def about_baselines(uncertainty: Uncertainty) -> Iterator[str]:
    """Warn of a baseline in which the model is not at rest, for its mean is then not what it is taken for."""
    for observation, curves in uncertainty.curves.items():
        if observation.has_baseline:
            offset = curves[0, observation.in_baseline].mean()
            noise = np.std(observation.values - curves[0]) / math.sqrt(observation.in_baseline.sum())
            if abs(offset) > max(noise, 1e-3 * abs(curves[0]).max()):
                what = (
                    "the model's current is not 0" if observation.is_current else "the model is not at rest"
                )
                yield (
                    f"in the baseline of {observation.name} {what}, but off by {offset:.3g} on average, "
                    "which shifts the whole trace. End the baseline before the stimulus starts"
                )
