"""The recorded traces of a fit: reading them, naming them, and picking the samples that count."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings import choose_columns
from fracable.studies.fit.request import MOST_SAMPLES, MOST_TRACES, DataEntry, FitRequest
from fracable.studies.uploads import UploadResolver
from solver import Problem, Samples, Upload
from solver.arrays import ROUNDING, Floats
from solver.fitting import Mask, Observation
from solver.problem import refuse

_SET_SHOWN = 2


@dataclass(frozen=True, kw_only=True)
class DataTrace:
    """One trace of a request. An entry with `sweeps` makes several."""

    index: int
    """The place of its entry in `data`."""
    entry: DataEntry
    sweep: int | None
    name: str
    samples: Samples
    in_window: Mask
    in_baseline: Mask

    @property
    def first_time(self) -> float:
        """The first time above 0 that counts."""
        return float(self.samples.times[self.in_window & (self.samples.times > 0)][0])

    @property
    def last_time(self) -> float:
        return float(self.samples.times[self.in_window | self.in_baseline][-1])

    def stimulus(self, upload: Upload) -> Upload:
        """Return what a stimulus of the problem means for this trace."""
        value = self.entry.value
        follows = self.sweep is not None and isinstance(value, Upload) and value.waveform == upload.waveform
        return upload.model_copy(update={"sweep": self.sweep}) if follows else upload

    def observation(self, setup: int, problem: Problem) -> Observation:
        used, values = self.in_window | self.in_baseline, self.samples.values
        return Observation(
            name=f"trace {quoted(self.name)}",
            setup=setup,
            site=self._site(problem),
            is_current=self.entry.clamp is not None,
            times=self.samples.times[used],
            values=values[used] - (values[self.in_baseline].mean() if self.entry.baseline else 0),
            in_window=self.in_window[used],
            in_baseline=self.in_baseline[used],
            weight=self.entry.weight,
        )

    def document(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Return an entry that stands for this trace, with its samples and with `changes` as its `set`."""
        kept = self.entry.model_dump(
            include={"probe", "clamp", "window", "baseline", "weight"}, exclude_none=True
        )
        return {"name": self.name, **kept, "value": self.samples, "set": changes}

    def _site(self, problem: Problem) -> int:
        names = {
            "probe": [probe.name for probe in problem.output.probes],
            "clamp": [clamp.name for clamp in problem.clamps],
        }
        key, other = ("probe", "clamp") if self.entry.clamp is None else ("clamp", "probe")
        name = getattr(self.entry, key)
        if name not in names[key]:
            advice = f"its {key}s are {', '.join(map(quoted, names[key][:20]))}"
            if name in names[other]:
                advice = f"that is a {other}, so give it as {other}"
            elif not names[key]:
                advice = f"add it to {'output.probes' if key == 'probe' else 'clamps'}"
            refuse([(("data", self.index, key), f"the problem has no {key} {quoted(name)}; {advice}")])
        return names[key].index(name) + (len(names["probe"]) if key == "clamp" else 0)


def read_traces(request: FitRequest, uploads: UploadResolver) -> list[DataTrace]:
    """Read every trace of a request, or raise a `ValidationError`."""
    if (count := sum(len(entry.sweeps or [0]) for entry in request.data)) > MOST_TRACES:
        refuse([(("data",), f"with its sweeps it has {count:,} traces; the limit is {MOST_TRACES:,}")])
    traces, total = [], 0
    for index, entry in enumerate(request.data):
        try:
            for trace in _traces_of(index, entry, uploads, has_units=bool(request.problem.get("membrane"))):
                traces.append(trace)
                total += len(trace.samples.times)
                if total > MOST_SAMPLES:
                    raise InputError(
                        f"the traces up to here have {total:,} samples; the limit is {MOST_SAMPLES:,}"
                    )
        except InputError as error:
            refuse([(("data", index, *error.path), str(error))])
    fitted = sum(int(trace.in_window.sum()) for trace in traces if trace.entry.weight)
    if fitted <= len(request.free):
        cause = f"the windows hold {fitted} samples with a weight above 0"
        refuse([(("data",), f"{cause}, and {len(request.free)} free numbers need more than that")])
    counts = Counter(trace.name for trace in traces)
    return [
        replace(trace, name=f"{trace.name} [{place}]") if counts[trace.name] > 1 else trace
        for place, trace in enumerate(traces)
    ]


def _traces_of(
    index: int, entry: DataEntry, uploads: UploadResolver, *, has_units: bool
) -> Iterator[DataTrace]:
    unit = ("mV" if entry.clamp is None else "nA") if has_units else None
    sweeps: list[int | None] = [*entry.sweeps] if entry.sweeps else [None]
    for place, sweep in enumerate(sweeps):
        samples = entry.value
        if isinstance(samples, Upload):
            upload = samples if sweep is None else samples.model_copy(update={"sweep": sweep})
            try:
                choice = choose_columns(uploads.trace_file(upload.waveform), upload, unit, measured=True)
            except InputError as error:
                is_sweep = sweep is not None and error.path[:1] == ("sweep",)
                raise InputError(
                    str(error), ("sweeps", place) if is_sweep else ("value", *error.path)
                ) from None
            samples = uploads.samples(choice)
        times = samples.times
        in_window = _within(times, entry.window, "window") if entry.window else np.ones(len(times), bool)
        if times[in_window][-1] <= 0:
            raise InputError(
                "no sample that counts comes after t = 0, when the run starts",
                ("window" if entry.window else "value",),
            )
        yield DataTrace(
            index=index,
            entry=entry,
            sweep=sweep,
            name=_name(entry, sweep),
            samples=samples,
            in_window=in_window,
            in_baseline=_within(times, entry.baseline or [], "baseline"),
        )


def _within(times: Floats, intervals: list[tuple[float, float]], key: str) -> Mask:
    inside, slack = np.zeros(len(times), bool), ROUNDING * abs(times).max()
    for start, end in intervals:
        first, last = np.searchsorted(times, start - slack), np.searchsorted(times, end + slack, "right")
        if first == last:
            cause = (
                f"no sample lies from {start:g} to {end:g}; the trace runs from {times[0]:g} to {times[-1]:g}"
            )
            raise InputError(cause, (key,))
        inside[first:last] = True
    return inside


def _name(entry: DataEntry, sweep: int | None) -> str:
    numbers = [
        f"{key.removeprefix('parameters.')} = {value:g}"
        for key, value in entry.set.items()
        if type(value) in (int, float) and abs(value) < 1e300
    ]
    parts = [entry.name] if entry.name else [entry.probe or entry.clamp or "", *numbers[:_SET_SHOWN]]
    return ", ".join(parts if sweep is None else [*parts, f"sweep {sweep}"])[:900]
