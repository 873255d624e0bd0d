"""The model with which `characterize` fits one cell, and what it concludes from the fit.

The rig is always part of the model: the pipette or the clamp, the filter, and a sag. So are the dendrites:
the reconstruction with a shunt at its soma, or else three modes. A classical cell with unbounded modes can
imitate any order, so the bounds below are what the verdict assumes. docs/fits.md lists them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.studies.characterize.prepared import Interval, PreparedCell, PreparedTrace
from fracable.studies.fit import FitStudy
from fracable.studies.uploads import UploadResolver
from solver import Limits, Problem, Samples
from solver.arrays import Floats
from solver.fitting import LEAST_CLASSICAL_ORDER, Fit, FittedNumber, Verdict, conclude, run_starts
from solver.progress import Progress

Free = dict[str, dict[str, float]]

_ELECTRODE = "electrode"
_MODE_RATES = ((1.0, 12.0), (4.5, 55.0), (20.0, 150.0))
_LARGEST_SHARE = 0.5
_FAST_MODES = {"rate": 600.0, "share": 0.01}
_LARGEST_FAST_SHARE = 0.05
"""One more mode stands for all the faster ones. The data cannot tell them from the pipette's resistance."""
_SPURIOUS_DROP = 0.02
"""The modes' own error, or noise that the residuals hide, can lower a classical order this far."""
_SPURIOUS_SAG = 0.02
"""A sag whose time constant is free can follow slow noise, so a cell without one may show this much."""
_SETTLING_MS = {"current": 0.4, "voltage": 0.0}
"""The time after each jump of the stimulus that is left out, since no simple pipette describes it."""
_MOST_JUMPS = 200
_POINTS_FOR_GUESS = 8000


@dataclass(frozen=True, kw_only=True)
class CellFit:
    """What the fit of one cell has found."""

    request: dict[str, Any]
    """The body for POST /fit. Its `data` follow the cell's traces."""
    properties: dict[str, FittedNumber]
    verdict: Verdict
    reason: str
    warnings: list[str]
    curves: list[tuple[Floats, Floats, Floats]]
    """For each trace the times that were fitted, and the data and the model there, as recorded."""


def fit_cell(cell: PreparedCell, *, limits: Limits, progress: Progress) -> CellFit:
    """Fit a cell, or raise `InputError`, `SolveError` or pydantic's `ValidationError`."""
    request, uploads = fit_request(cell), UploadResolver(lambda _: None, lambda _: None, limits)
    task = FitStudy.accept(request, limits=limits, max_members=1, uploads=uploads).task
    outcomes = run_starts(task, progress=progress.part(0, 0.5), threads=1)
    fit = conclude(task, outcomes, progress=progress.part(0.5, 1), threads=1, only_properties=True)
    fit = _within_assumptions(fit)
    curves = []
    for trace, fitted in zip(cell.traces, fit.traces, strict=True):
        level = trace.samples.values[trace.samples.times.searchsorted(fitted.t[0])] - fitted.data[0]
        curves.append((fitted.t, fitted.data + level, fitted.model + level))
    return CellFit(
        request=request,
        properties=fit.properties,
        verdict=fit.verdict,
        reason=_reason(cell, fit),
        warnings=[*fit.warnings, *_about_bounds(request["free"], fit)],
        curves=curves,
    )


def fit_request(cell: PreparedCell) -> dict[str, Any]:
    """Build the body for POST /fit, with starts that are read off the strongest trace."""
    is_clamp = cell.clamp == "voltage"
    stimuli = [_stimulus_at_samples(trace) for trace in cell.traces]
    strongest = int(np.argmax([np.abs(each).max() for each in stimuli]))
    resistance, tau, series = _one_compartment(cell.traces[strongest], stimuli[strongest], is_clamp=is_clamp)
    problem: dict[str, Any] = {"equation": {"alpha": 1.0, "rest": cell.rest_mv}, "membrane": {}}
    free: Free = {
        "equation.alpha": _range(0.9, 0.3, 1),
        "membrane.sag_ratio": _range(0.05, 0, 1),
        # A current that is quicker than the membrane leaves no sag. It only passes for more leak.
        "membrane.sag_tau_ms": _range(3 * tau, _rounded(np.clip(1.2 * tau, 5, 200)), 500),
    }
    if cell.morphology:
        problem["morphology"] = cell.morphology
        problem["membrane"] |= {"regions": cell.regions} if cell.regions else {}
        free |= {
            "membrane.rm_ohm_cm2": {"start": _rounded(1e3 * tau)},
            "membrane.cm_uf_cm2": {"start": 1.0},
            "membrane.ra_ohm_cm": _range(150, *cell.ra_ohm_cm),
            "membrane.shunt_ns": _range(10 / resistance, 0, _rounded(2000 / resistance)),
        }
    else:
        problem["cell"] = {"modes": [*({} for _ in _MODE_RATES), _FAST_MODES]}
        free["cell.capacitance_pf"] = {"start": _rounded(1.2e3 * tau / resistance)}
        free["cell.tau_ms"] = {"start": _rounded(tau)}
        for index, (low, high) in enumerate(_MODE_RATES):
            free[f"cell.modes[{index}].rate"] = _range(np.sqrt(low * high), low, high)
            free[f"cell.modes[{index}].share"] = _range(0.05, 0, _LARGEST_SHARE)
        free[f"cell.modes[{len(_MODE_RATES)}].share"] = _range(_FAST_MODES["share"], 0, _LARGEST_FAST_SHARE)

    key, values = "clamps" if is_clamp else "pipettes", [_value(cell, trace) for trace in cell.traces]
    problem[key] = [{"name": _ELECTRODE, "at": "soma", "value": values[0], "filter_hz": cell.filter_hz}]
    free |= {f"{key}[0].{name}": entry for name, entry in _electrode(cell, series).items()}
    data = [
        {
            "name": trace.name,
            "clamp" if is_clamp else "probe": _ELECTRODE,
            "value": trace.samples,
            "baseline": trace.baseline,
            "window": _window(trace, stimulus, _SETTLING_MS[cell.clamp]),
            "set": {f"{key}[0].value": value},
        }
        for trace, stimulus, value in zip(cell.traces, stimuli, values, strict=True)
    ]
    return {"label": cell.name, "problem": problem, "free": free, "data": data, "weighting": "noise"}


def _range(start: float, low: float, high: float) -> dict[str, float]:
    return {"start": float(np.clip(_rounded(start), low, high)), "min": low, "max": high}


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _electrode(cell: PreparedCell, series: float) -> Free:
    """Give the free numbers of the pipette or the clamp. `series` is a guess at what the bridge left."""
    if cell.clamp == "voltage":
        free = {"series_mohm": _range(series, 0.1, 500)}
    else:
        bridge = cell.bridge_mohm or max(10 - series, 5)
        largest = _rounded(max(50, 1.5 * (bridge + abs(series))))
        free = {
            "series_mohm": _range(max(bridge + series, 2), 1, largest),
            "bridge_mohm": _range(bridge, 0, largest),
            "capacitance_pf": _range(1, 0, 8),
        }
    # A clamp's transient is as quick as its filter, and a rig may have more filters than its file knows of.
    if cell.clamp == "voltage" or not cell.filter_hz:
        highest = cell.filter_hz or 200_000
        free["filter_hz"] = _range(min(highest, 10_000), min(highest / 5, 500), highest)
    return free


def _value(cell: PreparedCell, trace: PreparedTrace) -> Samples | str:
    """Give the electrode's value. A clamp's is a voltage, and not its change from the holding potential."""
    stimulus = trace.stimulus
    if cell.clamp == "current":
        return stimulus
    if isinstance(stimulus, str):
        return f"{cell.rest_mv!r} + ({stimulus})"
    values = stimulus.values + cell.rest_mv
    return Samples(times=stimulus.times, values=values, interpolation=stimulus.interpolation)


def _stimulus_at_samples(trace: PreparedTrace) -> Floats:
    times = trace.samples.times
    problem = Problem.model_validate(
        {
            "equation": {"alpha": 1},
            "cell": {"capacitance_pf": 1, "tau_ms": 1},
            "domain": {"t_end": float(times[-1])},
            "grid": {"nt": 1},
            "pipettes": [{"name": _ELECTRODE, "value": trace.stimulus, "series_mohm": 0}],
        }
    )
    values = problem.signal_at(("pipettes", 0, "value"), times)
    if values is None or not np.isfinite(values).all():
        raise InputError(f"the stimulus of {trace.name} should be a finite function of t alone")
    return np.broadcast_to(values, times.shape)


def _window(trace: PreparedTrace, stimulus: Floats, settling: float) -> list[Interval]:
    """Cut the time after each jump of the stimulus out of the trace's window."""
    times, window = trace.samples.times, trace.window
    jumps = np.flatnonzero(abs(np.diff(stimulus)) > 0.2 * np.ptp(stimulus))
    # A file may hold either state in the sample at a jump, so that one is left out in any case.
    for index in jumps if len(jumps) <= _MOST_JUMPS else ():
        half = float(times[index + 1] - times[index]) / 2
        before, after = float(times[index]) - half, float(times[index + 1]) + max(settling, half)
        parts = [part for low, high in window for part in ((low, min(high, before)), (max(low, after), high))]
        window = [(low, high) for low, high in parts if times.searchsorted(high) > times.searchsorted(low)]
    return window or trace.window


def _one_compartment(trace: PreparedTrace, stimulus: Floats, *, is_clamp: bool) -> tuple[float, float, float]:
    """Give a rough input resistance, time constant and series resistance.

    One compartment responds with a multiple of the stimulus, plus one of the stimulus after a first-order
    lag. For each of some lags, that is a linear regression.
    """
    from scipy.signal import lfilter

    times, values = trace.samples.times, trace.samples.values
    even = np.linspace(times[0], times[-1], min(len(times), _POINTS_FOR_GUESS))
    picked, step = times.searchsorted(even).clip(max=len(times) - 1), even[1] - even[0]
    drive, response = stimulus[picked], values[picked]
    if not np.ptp(drive):
        raise InputError("the stimulus never changes, so the recording says nothing of the cell")
    fits = []
    for lag in np.geomspace(step, (times[-1] - times[0]) / 2, 25):
        kept = np.exp(-step / lag)
        columns = np.column_stack([drive, lfilter([0, 1 - kept], [1, -kept], drive), np.ones(len(even))])
        factors = np.linalg.lstsq(columns, response)[0]
        fits.append((np.square(columns @ factors - response).sum(), lag, *factors[:2]))
    _, lag, prompt, late = min(fits)
    if prompt + late <= 0 or (late < 0) != is_clamp:
        raise InputError(
            "the response does not follow the stimulus as a passive cell's does; check which column is "
            "which, the stimulus's sign and the clamp mode"
        )
    if not is_clamp:
        return late, lag, prompt
    series = 1 / prompt
    resistance = 1 / (prompt + late) - series
    return resistance, lag * (resistance + series) / series, series


def _within_assumptions(fit: Fit) -> Fit:
    """Widen the intervals of the sag and the order by what a classical cell without a sag may show."""
    properties, verdict, reason = dict(fit.properties), fit.verdict, fit.reason
    if sag := properties.get("sag_ratio"):
        properties["sag_ratio"] = replace(sag, low=max((sag.low or 0) - _SPURIOUS_SAG, 0.0))
    order = properties.get("alpha")
    if order and (order.high or 1) > 1 - _SPURIOUS_DROP:
        properties["alpha"] = replace(order, high=1.0)
        if verdict == "fractional":
            verdict = "classical" if (order.low or 0) > LEAST_CLASSICAL_ORDER else "inconclusive"
            reason = "The order may lie too near 1 to tell; more sweeps or less noise would settle it."
    return replace(fit, properties=properties, verdict=verdict, reason=reason)


def _reason(cell: PreparedCell, fit: Fit) -> str:
    """Give the fit's own reason, or for a verdict that rests on the model, say what that model was."""
    order = fit.properties.get("alpha")
    if fit.verdict == "inconclusive" or order is None:
        return fit.reason
    dendrites = "a shunt and these dendrites" if cell.morphology else "dendrites of a usual length"
    rival = f"classical cell with its own electrode, a sag{',' if cell.morphology else ' and'} {dendrites}"
    low, high = f"{order.low:.4g}", f"{order.high:.4g}"
    interval = (
        f"the order lies between {low} and {high}" if low != high else f"the order is {low}, to four digits"
    )
    if fit.verdict == "classical":
        return f"A {rival} describes the data, and {interval}."
    return (
        f"No {rival} describes the data, and {interval}; an uneven membrane or an amplifying current could "
        "do that too, so confirm it with channel blockers and steps of both signs."
    )


def _about_bounds(free: Free, fit: Fit) -> Iterator[str]:
    """Warn of a property that presses against the range that was assumed for it."""
    for name, found in fit.properties.items():
        bounds = free.get(f"membrane.{name}", {})
        low, high = bounds.get("min", 0), bounds.get("max")
        if high and (found.value > 0.98 * high or found.value < 1.02 * low):
            yield (
                f"{name} ended at {found.value:.3g}, an end of the range that was assumed for it: the data "
                "pull it further, and the other numbers make up for that. To widen it, edit the request"
            )
