"""The warnings that come from a fit's residuals: the signs of a wrong model, as against slow noise."""

import math
from collections.abc import Iterator

import numpy as np

from solver.arrays import Floats
from solver.fitting.descent import Optimum
from solver.fitting.model import FitModel
from solver.fitting.task import Observation
from solver.fitting.uncertainty import Uncertainty

_UNLIKELY_TIMING = 1e-3
_UNLIKELY_ROUGHNESS = 0.01
_MATERIAL_IF_LOCKED = 0.003
_MATERIAL_IF_SMOOTH = 0.005
_GROSS = 0.3
"""These three are a slow residual, against the response."""
_MATERIAL_JUMP = 0.01
_OUTLYING = 8
"""Against the median step. For Gaussian noise that is over five standard deviations."""
_STRETCHES = 40
_STRETCHES_FOR_JUMPS = 200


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
    for misfit in uncertainty.misfits():
        sizes = {each: _slow_residual(each, curves[each]) for each in misfit.observations}
        # The measure is the largest trace of its kind, since one that hardly responds is all noise.
        share = max(sizes.values()) / (responses[misfit.observations[0].is_current] or math.inf)
        worst = max(sizes, key=lambda each: sizes[each]).name
        jumps = (_jump(each, curves[each]) for each in misfit.observations)
        if share > _GROSS:
            yield (
                f"the model does not describe the data: the residuals of {worst} rival the response. "
                "Check the stimulus, the units, rest or the baseline, and that the window holds no spike"
            )
        elif misfit.chance < _UNLIKELY_TIMING and share > _MATERIAL_IF_LOCKED:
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
        elif misfit.roughness < _UNLIKELY_ROUGHNESS and share > _MATERIAL_IF_SMOOTH:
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
