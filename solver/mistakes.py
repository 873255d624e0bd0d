"""Warnings for problems in a lab's units that are valid, but are most likely not what was meant."""

from collections.abc import Iterator

import numpy as np

from solver.arrays import Floats
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Formula
from solver.inputs.samples import values_at
from solver.problem import Path, ProblemDocument, Samples, Signal, dotted

_LARGEST_MV = 1000.0
_RESTING_MV = (-120.0, -30.0)
_LARGE_NA = 2.0
_SCAN = (np.arange(4096) + 0.5) / 4096


def mistake_warnings(problem: ProblemDocument, lowest: float, highest: float) -> Iterator[str]:
    """Warn of likely mistakes, given the range of u in the result. That is NaN if it holds no u."""
    if problem.membrane is None:
        return
    extreme = max(lowest, highest, key=abs)
    if abs(extreme) > _LARGEST_MV:
        yield f"u reaches {extreme:,.6g} mV, far more than a membrane can hold. {_cause_of_excess(problem)}"
    for path, signal in problem.signals().items():
        if isinstance(signal, Samples) and (start := _late_start(problem, path, signal)) is not None:
            yield (
                f"{dotted(path)} does nothing until t = {start:.6g} ms, and the run ends at "
                f"{problem.domain.t_end:.6g} ms. Raise domain.t_end, or check that both times are in ms"
            )
    if (potential := forgotten_rest(problem)) is not None:
        yield (
            f"initial is about {potential:.3g} mV, like a resting potential, but equation.rest is left out, "
            f"so the leak pulls u to 0 mV. Set equation.rest to {potential:.3g}, or to 0 if that is meant"
        )
    if problem.cell and not problem.readings:
        yield "nothing is recorded: add a pipette, a clamp or output.probes"
    is_read = problem.readings or any(synapse.name for synapse in problem.synapses)
    if problem.is_tree and not (is_read or problem.frame_count or problem.output.impedance_map):
        yield "nothing is recorded: a tree stores u only at output.probes and at output.times"


def forgotten_rest(problem: ProblemDocument) -> float | None:
    """Give the typical value of `initial`, if it looks like a resting potential and `rest` is left out."""
    if problem.membrane is None or problem.initial is None or "rest" in problem.equation.model_fields_set:
        return None
    values = problem.initial
    if isinstance(values, str):
        values = Formula.of(problem, "initial", values).unchecked(
            {**_typical_places(problem), "t": np.zeros(())}
        )
    with np.errstate(all="ignore"):
        typical = float(np.median(values))
    return typical if _RESTING_MV[0] <= typical <= _RESTING_MV[1] else None


def _typical_places(problem: ProblemDocument) -> dict[str, Floats]:
    start, end = problem.domain.x or (0.0, 300.0)
    along = start + (end - start) * _SCAN[::128]
    return dict.fromkeys(("x", "y", "z", "distance"), along) | {"diameter": np.ones(())}


def _cause_of_excess(problem: ProblemDocument) -> str:
    peaks = {path: _peak(problem, path, signal) for path, signal in problem.signals().items()}
    for name, value in (("equation.rest", problem.equation.rest), ("initial", problem.initial)):
        if isinstance(value, float) and abs(value) > _LARGEST_MV:
            return f"{name} is {value:.6g}, and its unit is mV"
    for path, peak in peaks.items():
        if abs(peak) > _LARGEST_MV and problem.unit_of(path) == "mV":
            return f"{dotted(path)} reaches {peak:.6g}, and its unit is mV"
    currents = [path for path, peak in peaks.items() if peak and problem.unit_of(path) == "nA"]
    if not currents:
        return "Check the units: source is in mV/ms, a slope in mV/µm and initial in mV"
    strongest = max(currents, key=lambda path: abs(peaks[path]))
    peak, equation = peaks[strongest], problem.equation
    in_nanoamps = (
        f"{dotted(strongest)} reaches {peak:.6g}, and its unit is nA: {peak:.6g} pA is {peak / 1e3:.6g}"
    )
    if abs(peak) >= _LARGE_NA:
        return in_nanoamps
    if equation.alpha3 > equation.alpha2:
        return (
            "With alpha3 above alpha2 a steady current never settles; give equation.alpha for one that does"
        )
    if problem.cell:
        return f"Check that cell.capacitance_pf is in pF. {in_nanoamps}"
    sizes = "the morphology's radii are" if problem.is_tree else "diameter_um and domain.x are"
    return f"Check that {sizes} in µm, and that rm_ohm_cm2 is in Ω cm². {in_nanoamps}"


def _peak(problem: ProblemDocument, path: Path, signal: Signal) -> float:
    """Give roughly the value of a signal that is furthest from 0."""
    times = problem.domain.t_end * _SCAN
    if isinstance(signal, Samples):
        values = np.append(values_at(signal, times), signal.values[signal.times <= problem.domain.t_end])
    elif isinstance(signal, float | str):
        formula = Formula.of(problem, dotted(path), signal)
        edges = np.concatenate([[0], find_breakpoints(formula, "t", (0, times[-1])).switches, times[-1:]])
        places = {name: values.mean() for name, values in _typical_places(problem).items()}
        values = formula.unchecked({**places, "t": np.append(times, (edges[:-1] + edges[1:]) / 2)})
    else:
        return 0.0
    values = np.nan_to_num(values, posinf=0, neginf=0)
    return float(values[abs(values).argmax()])


def _late_start(problem: ProblemDocument, path: Path, samples: Samples) -> float | None:
    """Give the time at which a waveform first leaves rest, if that is after the run."""
    t_end, at_rest = problem.domain.t_end, problem.value_at_rest(path)
    count = int(np.searchsorted(samples.times, t_end))
    if count == len(samples.times):
        return None
    sizes = abs(samples.values - at_rest)
    during, later = sizes[:count].max(initial=0), sizes[count:].max()
    if count and samples.interpolation == "linear":
        around = slice(count - 1, count + 1)
        if samples.times[count] > t_end:
            during = max(during, np.interp(t_end, samples.times[around], sizes[around]))
        else:
            during = max(during, sizes[count])
    if not later or during > 0.2 * later:
        return None
    # A recorded stimulus is never quite still, but noise changes at every sample and a small step does not.
    is_noise = count >= 50 and during <= 30 * np.median(abs(np.diff(samples.values[:count])))
    if not is_noise and during > 1e-6 * later:
        return None
    first = count + int(np.argmax(sizes[count:] > 2 * during))
    is_ramp = first > count and samples.interpolation == "linear"  # it starts at the sample before
    return float(samples.times[first - is_ramp])
