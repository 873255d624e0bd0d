"""Chooses the sweeps of a cell that a passive model can describe, and says what was chosen and why."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.readers.recordings.choosing import chosen_sweeps, sweep_index
from fracable.readers.recordings.trace_file import Clamp, Column, TraceFile
from fracable.results.cells_file import Choice, LeftOut
from fracable.studies.characterize.prepared import RA_OHM_CM, PreparedCell, PreparedTrace
from fracable.studies.characterize.request import CellEntry, RecordingEntry, file_title
from fracable.studies.characterize.roles import SweepReader, find_roles
from fracable.studies.characterize.sweeps import BASELINE_MS, NO_RESPONSE, NO_STIMULUS, Sweep, read_sweep
from fracable.studies.python_values import is_held
from fracable.studies.uploads import UploadResolver
from fracable.text import counted
from solver import Samples
from solver.problem import dotted

WEAK_MV = 10.0
"""Within this of rest, a membrane is taken to be linear."""
MOST_TRACES = 5
"""The most traces that are fitted from one recording, unless its `sweeps` lists more."""
_STRONG_MV = 15.0
_HIGHEST_REST_MV = -40.0
_MOST_SCATTER = 1.5
"""The ratio by which the responses to one stimulus may differ."""
_LEAST_GAIN = 0.15
"""A sweep whose response per unit of stimulus is below this share of the median has not responded."""
_MOST_REST_SPREAD_MV = 10.0
_MOST_WARNINGS = 20


@dataclass(kw_only=True)
class CellPlan:
    """What was decided for one cell. It has either a `cell` to fit, or an `error`."""

    name: str
    cell: PreparedCell | None = None
    error: str | None = None
    choices: list[Choice] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sources: list[dict[str, Any] | None] = field(default_factory=list)
    """For each trace, how a request can name it in its file. None if that would not give the same samples."""
    morphology_file: str | None = None


def plan_cell(entry: CellEntry, uploads: UploadResolver) -> CellPlan:
    """Prepare a cell. What stands in the way becomes the plan's `error`, with the key to change."""
    plan = CellPlan(name=entry.title, error=entry.skip)
    try:
        if entry.skip is None:
            with np.errstate(all="ignore"):
                plan.cell = _prepare(entry, uploads, plan)
    except InputError as error:
        plan.error = f"{dotted(error.path)}: {error}" if error.path else str(error)
    plan.warnings = list(dict.fromkeys(plan.warnings))[:_MOST_WARNINGS]
    plan.left_out.sort(key=lambda each: (each.recording, each.sweep))
    return plan


def _prepare(entry: CellEntry, uploads: UploadResolver, plan: CellPlan) -> PreparedCell:
    morphology = _morphology(entry, uploads, plan)
    usable = []
    for place, recording in enumerate(entry.recordings):
        try:
            usable += _usable_sweeps(place, recording, uploads, plan)
        except InputError as error:
            raise InputError(str(error), ("recordings", place, *error.path)) from None
    if not usable:
        raise InputError(f"no sweep can be fitted: {_tally(plan.left_out)}")
    sweeps = _weak(_of_one_setting(usable, entry, plan), plan)

    means: list[list[Sweep]] = []
    for place, recording in enumerate(entry.recordings):
        if own := [sweep for sweep in sweeps if sweep.recording == place]:
            means += (found := _means(own, plan))
            plan.choices += _recording_choices(place, recording, found)
    sweeps = [sweep for mean in means for sweep in mean]
    first, is_several = sweeps[0], len(entry.recordings) > 1
    plan.warnings += _readers_warnings(sweeps)
    plan.sources = [_source(mean) for mean in means]
    cell = PreparedCell(
        name=plan.name,
        clamp=first.roles.clamp,
        traces=[_trace(mean, is_several=is_several) for mean in means],
        rest_mv=float(np.mean(list(map(_rest_mv, sweeps)))),
        filter_hz=entry.filter_hz or first.amplifier.filter_hz,
        bridge_mohm=first.amplifier.bridge_mohm,
        morphology=morphology,
        ra_ohm_cm=entry.ra_ohm_cm or RA_OHM_CM,
        regions=[region.model_dump(exclude_none=True, exclude_unset=True) for region in entry.regions],
    )
    plan.choices[:0] = _cell_choices(cell, entry, sweeps)
    plan.warnings += _doubts(cell, sweeps, plan.left_out)
    return cell


def _morphology(entry: CellEntry, uploads: UploadResolver, plan: CellPlan) -> dict[str, Any] | None:
    source = entry.morphology
    if source is None:
        return None
    keys = source.model_dump(exclude={"file", "swc"}, exclude_none=True, exclude_unset=True)
    if source.samples is not None:
        return keys
    try:
        file = uploads.morphology_file(source.file) if source.file else uploads.parse_swc(source.swc)
    except InputError as error:
        raise InputError(str(error), ("morphology", "file" if source.file else "swc")) from None
    plan.warnings += (f"morphology: {warning}" for warning in file.warnings)
    plan.morphology_file = source.file if source.file and not is_held(source.file) else None
    return keys | {"samples": file.samples.model_dump(exclude_none=True)}


def _usable_sweeps(place: int, entry: RecordingEntry, uploads: UploadResolver, plan: CellPlan) -> list[Sweep]:
    """Read a recording's sweeps, and note those with a fault. Raise if none can even be read."""
    file = _as_file(entry.samples, entry.clamp) if entry.samples else uploads.trace_file(entry.waveform)
    listed = entry.sweeps or sweep_index(file, entry)
    try:
        indices = [int(each.sweep or 0) for each in chosen_sweeps(file, _or_all(listed, file.sweep_count))]
    except InputError as error:
        raise InputError(str(error), ("sweeps",) if entry.sweeps else error.path) from None
    layouts = defaultdict(list)
    for index in indices:
        reader = SweepReader(file, entry, index)
        layouts[reader.layout].append(reader)

    sweeps: list[Sweep] = []
    errors: dict[int, InputError] = {}
    for readers in layouts.values():
        try:
            roles = find_roles(readers)
        except InputError as error:
            errors |= {reader.sweep: error for reader in readers}
            continue
        for reader in readers:
            try:
                sweeps.append(read_sweep(place, reader, roles, uploads))
            except InputError as error:
                errors[reader.sweep] = error
    if not sweeps:
        raise errors[min(errors)]
    faults = {index: str(error) for index, error in errors.items()}
    faults |= {sweep.index: fault for sweep in sweeps if (fault := sweep.fault())}
    faults |= dict.fromkeys(
        _unresponsive([sweep for sweep in sweeps if sweep.index not in faults]), NO_RESPONSE
    )
    plan.left_out += (LeftOut(recording=place, sweep=index, reason=fault) for index, fault in faults.items())
    if listed is not None:
        plan.warnings += (
            f"sweep {index} was asked for, but is left out: {faults[index]}" for index in faults
        )
    usable = [sweep for sweep in sweeps if sweep.index not in faults]
    if listed is None and entry.stimulus is not None and usable:
        _check_one_stimulus(usable, [sweep for sweep in sweeps if faults.get(sweep.index) != NO_STIMULUS])
    return usable


def _as_file(samples: Samples, clamp: Clamp | None) -> TraceFile:
    unit = "nA" if clamp == "voltage" else "mV"
    times = Column(name="Time", unit="ms", values=samples.times, role="time")
    return TraceFile(
        rows=len(samples.times), columns=(times, Column(name="response", unit=unit, values=samples.values))
    )


def _unresponsive(sweeps: list[Sweep]) -> Iterator[int]:
    """Yield the sweeps that respond far less than others to a stimulus of their shape. They look weak."""
    shapes = defaultdict(list)
    for sweep in sweeps:
        shapes[sweep.roles.clamp, round(sweep.stimulus.end - sweep.stimulus.onset)].append(sweep)
    for alike in shapes.values():
        gains = np.array([sweep.peak / abs(sweep.stimulus.size) for sweep in alike])
        if len(alike) > 2 and alike[0].reader.entry.stimulus is None:
            yield from (
                alike[index].index for index in np.flatnonzero(gains < _LEAST_GAIN * np.median(gains))
            )


def _or_all(listed: int | Sequence[int] | None, count: int) -> int | Sequence[int]:
    return range(count) if listed is None else listed


def _check_one_stimulus(usable: list[Sweep], driven: list[Sweep]) -> None:
    """Refuse to take a family of steps for repeats of the one stimulus that the request gives."""
    if not all(sweep.stimulus.repeats(usable[0].stimulus) for sweep in driven):
        return
    peaks = [sweep.peak for sweep in usable]
    if max(peaks) > _MOST_SCATTER * min(peaks) or 2 * len(usable) <= len(driven):
        cause = "the sweeps respond so differently that they cannot all have had this stimulus"
        raise InputError(
            f"{cause}; list those that had it, or use the index sweep in its expression", ("sweeps",)
        )


def _of_one_setting(sweeps: list[Sweep], entry: CellEntry, plan: CellPlan) -> list[Sweep]:
    """Keep the sweeps that one model of the rig describes: those recorded as the weakest one was.

    A file with both clamps is fitted in current clamp.
    """
    best = min(sweeps, key=lambda sweep: (not _is_listed(sweep), sweep.roles.clamp, sweep.deflection_mv))

    def difference(sweep: Sweep) -> str | None:
        own, wanted = sweep.amplifier, best.amplifier
        if sweep.roles.clamp != best.roles.clamp:
            return f"{sweep.roles.clamp} clamp, while the others are in {best.roles.clamp} clamp"
        if entry.filter_hz is None and own.filter_hz != wanted.filter_hz:
            return "another filter than the weakest sweep"
        if abs((own.bridge_mohm or 0) - (wanted.bridge_mohm or 0)) > 0.01:
            return "another bridge balance than the weakest sweep"
        if abs(_rest_mv(sweep) - _rest_mv(best)) > _MOST_REST_SPREAD_MV and not _is_listed(sweep):
            return "another resting potential than the weakest sweep"
        return None

    reasons = {sweep: difference(sweep) for sweep in sweeps}
    for sweep, reason in reasons.items():
        if reason:
            _leave_out([sweep], reason, plan)
            if _is_listed(sweep):
                plan.warnings.append(f"sweep {sweep.index} was asked for, but is left out: {reason}")
    return [sweep for sweep in sweeps if not reasons[sweep]]


def _weak(sweeps: list[Sweep], plan: CellPlan) -> list[Sweep]:
    """Keep the sweeps that were asked for, and the weak ones. Failing those, keep the weakest."""
    weakest = min(sweeps, key=lambda sweep: sweep.deflection_mv)
    weak = [sweep for sweep in sweeps if sweep.deflection_mv <= WEAK_MV * (1 + 1e-6)] or [weakest]
    distinct = [repeats[0].stimulus for repeats in _repeats(weak)]
    # The repeats of a weak sweep count too, or the noise would pick among them.
    kept = {each for each in sweeps if _is_listed(each) or any(map(each.stimulus.repeats, distinct))}
    _leave_out((each for each in sweeps if each not in kept), f"more than {WEAK_MV:g} mV from rest", plan)
    return [each for each in sweeps if each in kept]


def _repeats(sweeps: list[Sweep]) -> list[list[Sweep]]:
    """Group the sweeps that can be averaged."""
    groups: list[list[Sweep]] = []
    for sweep in sweeps:
        for group in groups:
            first = group[0]
            if (
                first.roles is sweep.roles
                and sweep.stimulus.repeats(first.stimulus)
                and np.array_equal(first.times, sweep.times)
            ):
                group.append(sweep)
                break
        else:
            groups.append([sweep])
    return groups


def _means(sweeps: list[Sweep], plan: CellPlan) -> list[list[Sweep]]:
    """Return the sweeps of each trace of one recording. Where they are many, repeats are averaged."""
    if len(sweeps) <= MOST_TRACES:
        return [[sweep] for sweep in sweeps]
    groups = sorted(_repeats(sweeps), key=lambda group: group[0].deflection_mv)
    if not _is_listed(sweeps[0]):
        surplus = (sweep for group in groups[MOST_TRACES:] for sweep in group)
        _leave_out(surplus, f"{MOST_TRACES} weaker stimuli are enough", plan)
        groups = groups[:MOST_TRACES]
    means = []
    for group in groups:
        count = min(len(group), max(1, MOST_TRACES // len(groups)))
        means += [
            group[part * len(group) // count : (part + 1) * len(group) // count] for part in range(count)
        ]
    return sorted(means, key=lambda mean: mean[0].index)


def _trace(mean: list[Sweep], *, is_several: bool) -> PreparedTrace:
    first, size = mean[0], float(np.mean([sweep.stimulus.size for sweep in mean]))
    delay = _delay(first)
    stimulus = first.stimulus.delayed(delay)
    if isinstance(stimulus, Samples):
        # It must cover the run, which starts at 0.
        start = int(stimulus.times[0] > 0)
        stimulus = Samples(
            times=np.r_[np.zeros(start), stimulus.times],
            values=np.r_[np.zeros(start), stimulus.values * (size / first.stimulus.size)],
            interpolation=stimulus.interpolation,
        )
    indices = [sweep.index for sweep in mean]
    parts = [file_title(first.reader.entry.waveform)] * is_several
    if first.reader.file.sweep_count > 1:
        parts.append(f"{'mean of sweeps' if indices[1:] else 'sweep'} {_ranges(indices)}")
    parts.append(_size_text(size, first.roles.clamp))
    return PreparedTrace(
        name=", ".join(parts),
        samples=Samples(
            times=first.times[first.used] + delay,
            values=np.mean([sweep.response[first.used] for sweep in mean], axis=0),
        ),
        stimulus=stimulus,
        baseline=(first.baseline[0] + delay, first.baseline[1] + delay),
        window=[(start + delay, end + delay) for start, end in first.window],
    )


def _size_text(size: float, clamp: str) -> str:
    if clamp == "voltage":
        return f"{size:+.3g} mV"
    return f"{1000 * size:+.3g} pA" if abs(size) < 0.999 else f"{size:+.3g} nA"


def _delay(sweep: Sweep) -> float:
    """Return the delay that moves a sweep with negative times to start at 0, as a run does."""
    return max(0.0, -float(sweep.times[0]))


def _source(mean: list[Sweep]) -> dict[str, Any] | None:
    first = mean[0]
    entry, indices = first.reader.entry, [sweep.index for sweep in mean]
    if _delay(first) or entry.samples or is_held(entry.waveform):
        return None
    keys = first.reader.upload(first.roles.response, entry.scale).model_dump(exclude_none=True)
    return keys | {"sweep": indices if indices[1:] else indices[0]}


def _cell_choices(cell: PreparedCell, entry: CellEntry, sweeps: list[Sweep]) -> list[Choice]:
    is_current, stated = cell.clamp == "current", "the file says so"
    why_filter = "as asked" if entry.filter_hz else stated if cell.filter_hz else "the file states none"
    found: dict[str, tuple[Any, str]] = {
        "clamp": (cell.clamp, sweeps[0].roles.reasons["clamp"]),
        "rest_mv": (cell.rest_mv, "the mean of the baselines" if is_current else "the holding potential"),
        "filter_hz": (cell.filter_hz, why_filter),
    }
    if is_current:
        holding = [each.stimulus.holding + (each.amplifier.holding_na or 0) for each in sweeps]
        added = ", with the amplifier's own" * any(each.amplifier.holding_na for each in sweeps)
        found["holding_na"] = (
            float(np.mean(holding)),
            f"the stimulus before its onset{added}; it is subtracted",
        )
        found["bridge_mohm"] = (
            cell.bridge_mohm,
            "the file states none" if cell.bridge_mohm is None else stated,
        )
    return [Choice(recording=None, key=key, value=value, reason=why) for key, (value, why) in found.items()]


def _recording_choices(place: int, entry: RecordingEntry, means: list[list[Sweep]]) -> list[Choice]:
    sweeps = [sweep for mean in means for sweep in mean]
    first, roles = sweeps[0], sweeps[0].roles
    farthest = max(sweep.deflection_mv for sweep in sweeps)
    weak = f"the weakest without spikes, up to {farthest:.3g} mV from rest"
    averaged = f"; averaged into {counted(len(means), 'trace')}" * (len(means) < len(sweeps))
    found: dict[str, tuple[Any, str]] = {"column": (roles.response.key, roles.reasons["column"])}
    if roles.stimulus:
        is_cleaned = first.stimulus.edges is not None and not roles.stimulus.is_command
        why = roles.reasons["stimulus_column"] + ", taken as clean steps" * is_cleaned
        found["stimulus_column"] = roles.stimulus.key, why
    found |= {
        "sweeps": (
            sorted(each.index for each in sweeps),
            ("as asked" if _is_listed(first) else weak) + averaged,
        ),
        "baseline": (
            list(first.baseline),
            "as asked" if entry.baseline else f"up to {BASELINE_MS:g} ms before the stimulus",
        ),
        "window": (
            list(map(list, first.window)),
            "as asked" if entry.window else "from the stimulus's onset until well after its end",
        ),
    }
    if delay := _delay(first):
        found["delay_ms"] = delay, "added to the traces' times, because a run starts at 0"
    return [Choice(recording=place, key=key, value=value, reason=why) for key, (value, why) in found.items()]


def _readers_warnings(sweeps: list[Sweep]) -> Iterator[str]:
    """Yield each warning once. One that concerns only some of a cell's files starts with their names."""
    files: dict[str, dict[int, str]] = defaultdict(dict)
    for sweep in sweeps:
        for text in (*sweep.reader.file.warnings, *sweep.warnings):
            files[text][sweep.recording] = file_title(sweep.reader.entry.waveform)
    count = len({sweep.recording for sweep in sweeps})
    for text, names in files.items():
        yield text if len(names) == count else f"{', '.join(names.values())}: {text}"


def _doubts(cell: PreparedCell, sweeps: list[Sweep], left_out: list[LeftOut]) -> Iterable[str]:
    if (farthest := max(sweep.deflection_mv for sweep in sweeps)) > _STRONG_MV:
        yield f"the cell is taken {farthest:.0f} mV from rest, where channels may shape the response"
    if cell.clamp == "current" and cell.rest_mv > _HIGHEST_REST_MV:
        yield f"the baseline is at {cell.rest_mv:.0f} mV, which suggests an offset, or an unhealthy cell"
    if silent := [each.sweep for each in left_out if each.reason == NO_RESPONSE]:
        yield f"in {_sweeps_text(silent)} the response does not follow the stimulus that the file gives"


def _rest_mv(sweep: Sweep) -> float:
    return sweep.rest if sweep.roles.clamp == "current" else sweep.stimulus.holding


def _is_listed(sweep: Sweep) -> bool:
    entry = sweep.reader.entry
    return any(each is not None for each in (entry.sweeps, entry.sweep, entry.sweep_number))


def _leave_out(sweeps: Iterable[Sweep], reason: str, plan: CellPlan) -> None:
    plan.left_out += (LeftOut(recording=each.recording, sweep=each.index, reason=reason) for each in sweeps)


def _tally(left_out: list[LeftOut]) -> str:
    by_reason = defaultdict(list)
    for each in left_out:
        by_reason[each.reason].append(each.sweep)
    return "; ".join(f"{_sweeps_text(found)}: {reason}" for reason, found in list(by_reason.items())[:6])


def _sweeps_text(indices: list[int]) -> str:
    return f"sweep{'s' * (len(set(indices)) > 1)} {_ranges(indices)}"


def _ranges(indices: list[int]) -> str:
    """Write 0, 1, 2, 5 as "0-2, 5"."""
    ordered = np.unique(indices)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return text if len(text) <= 60 else f"{text[:60].rpartition(',')[0]} and more"
