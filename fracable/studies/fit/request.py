"""The body of POST /fit, and the traces that it names. `setups` validates its problem."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SerializeAsAny,
    StrictInt,
    model_validator,
)

from fracable.errors import InputError, quoted
from fracable.studies.requests import Template
from fracable.studies.uploads import UploadResolver
from solver import Problem, Samples, Upload
from solver.arrays import ROUNDING, Floats
from solver.fitting import Mask, Observation
from solver.problem import Constant, Model, RequestModel, Text, as_list, invalid, refuse

MOST_FREE = 30
MOST_TRACES = 1000
MOST_SAMPLES = 20_000_000
"""The most samples in all the traces of a fit together."""
_MOST_STARTS = 200
_MOST_INTERVALS = 1000
_MOST_SET = 100

_BUILT_WHEN_USED = ConfigDict(defer_build=True)
"""Has pydantic build a type at its first use, so that importing this module does not slow a solve."""

_Key = Annotated[str, Field(max_length=200)]

_SET_SHOWN = 2


class FreeEntry(Model):
    """Where a free number starts, and how far it may go."""

    model_config = _BUILT_WHEN_USED

    start: Constant | None = None
    """Default: its value in the problem."""
    min: Constant | None = None
    """Default: the lowest value that its field allows."""
    max: Constant | None = None
    """Default: the highest value that its field allows."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.min, self.max
        if low is not None and high is not None and low >= high:
            refuse([(("max",), f"should be above min, {low:g}; to fix the number, leave it out of free")])
        if self.start is not None and low is not None and self.start < low:
            refuse([(("start",), f"{self.start:g} is below min, {low:g}")])
        if self.start is not None and high is not None and self.start > high:
            refuse([(("start",), f"{self.start:g} is above max, {high:g}")])
        return self


def _recorded(value: Any) -> Samples | Upload:
    if isinstance(value, Samples | Upload):
        return value
    if not isinstance(value, dict):
        raise invalid('should be the recorded trace, as {"times", "values"} or {"waveform"}')
    return (Samples if "times" in value or "values" in value else Upload).model_validate(value)


def _increasing(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise invalid("should be [start, end], with start below end")
    return ends


def _intervals(value: Any) -> Any:
    is_one = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if is_one else value


_Interval = Annotated[tuple[Constant, Constant], AfterValidator(_increasing)]
Intervals = Annotated[
    list[_Interval],
    Field(min_length=1, max_length=_MOST_INTERVALS, fail_fast=True),
    BeforeValidator(_intervals, list[_Interval] | _Interval),
]
_Sweep = Annotated[StrictInt, Field(ge=0)]


class DataEntry(Model):
    """One recorded trace, and the conditions under which it was recorded."""

    model_config = _BUILT_WHEN_USED

    name: Text | None = None
    """Its name in the result. Default: that of the probe or clamp, and what sets this trace apart."""
    probe: Text | None = None
    """The probe or the pipette that recorded this voltage."""
    clamp: Text | None = None
    """The clamp whose current was recorded."""
    value: Annotated[Samples | Upload, PlainValidator(_recorded, Samples | Upload), SerializeAsAny()]
    window: Intervals | None = None
    """The times that count: [start, end], or a list of those. Default: all."""
    baseline: Intervals | None = None
    """The times whose mean is taken to be `rest`, or zero current."""
    set: Annotated[dict[_Key, Any], Field(max_length=_MOST_SET)] = Field(default_factory=dict)
    """Values for paths such as `parameters.amp`, which hold in this recording alone."""
    weight: Annotated[Constant, Field(ge=0, le=1e100)] = 1.0
    """The factor on its squared residuals. With 0 the trace is predicted, but not fitted."""
    sweeps: (
        Annotated[
            list[_Sweep],
            Field(min_length=1, max_length=MOST_TRACES, fail_fast=True),
            BeforeValidator(as_list, list[_Sweep] | _Sweep),
        ]
        | None
    ) = None
    """Sweeps of the file to fit, each as a trace of its own. A stimulus from that file follows each."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.probe is None and self.clamp is None:
            raise invalid("needs probe or clamp: the name of the one that recorded this trace")
        if self.probe is not None and self.clamp is not None:
            refuse([(("clamp",), "probe is given too; give each trace an entry of its own")])
        if self.sweeps is None:
            return self
        if not isinstance(self.value, Upload):
            refuse([(("sweeps",), "only an upload has sweeps; give each set of samples an entry of its own")])
        elif self.value.sweep is not None or self.value.sweep_number is not None:
            key = "sweep_number" if self.value.sweep is None else "sweep"
            refuse([(("sweeps",), f"value.{key} is given too; give one or the other")])
        if len(set(self.sweeps)) < len(self.sweeps):
            refuse([(("sweeps",), "lists a sweep twice, which would make the intervals too narrow")])
        return self


def _by_path(value: Any) -> Any:
    if isinstance(value, str):
        value = [value]
    is_list = isinstance(value, list | tuple) and all(isinstance(entry, str) for entry in value)
    return {path: {} for path in value} if is_list else value


class FitRequest(RequestModel):
    """A problem, the numbers in it that are to be found, and the recordings that they should explain."""

    model_config = _BUILT_WHEN_USED

    label: Text | None = None
    """Default: the problem's."""
    problem: Template
    """Any problem that does not use `midpoint`. It may leave out `domain.t_end` and `grid`."""
    free: Annotated[
        dict[_Key, FreeEntry],
        Field(min_length=1, max_length=MOST_FREE),
        BeforeValidator(_by_path, dict[str, FreeEntry] | list[str]),
    ]
    """Paths to real numbers, such as `membrane.cm_uf_cm2` or `equation.alpha`. A list of paths will do."""
    data: Annotated[
        list[DataEntry],
        Field(min_length=1, max_length=MOST_TRACES, fail_fast=True),
        BeforeValidator(as_list, list[DataEntry] | DataEntry),
    ]
    starts: Annotated[StrictInt, Field(ge=1, le=_MOST_STARTS)] = 4
    """How many starting points to try. The first is the one that `free` gives."""
    seed: Annotated[StrictInt, Field(ge=0, lt=2**63)] = 0
    """Draws the other starting points."""
    weighting: Literal["plain", "noise"] = "plain"
    """With `noise`, residuals are weighted by the inverse of the noise's covariance, which is estimated."""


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
        return upload.model_copy(update={"sweep": self.sweep, "sweep_number": None}) if follows else upload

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
            "probe": [probe.name for probe in problem.probes],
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
                choice = uploads.choose(upload, unit, measured=True)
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
