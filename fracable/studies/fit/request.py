"""The body of POST /fit. Its problem is validated once each recording's `set` is put in."""

from typing import Annotated, Any, Self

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

from fracable.studies.requests import Template
from solver import Samples, Upload
from solver.problem import Constant, Model, RequestModel, Text, as_list, invalid, refuse

MOST_FREE = 30
MOST_TRACES = 1000
MOST_SAMPLES = 20_000_000
"""In all the traces of a fit together."""
_MOST_STARTS = 200
_MOST_INTERVALS = 1000
_MOST_SET = 100

_BUILT_WHEN_USED = ConfigDict(defer_build=True)
"""Every solve imports this module, and should not pay for it."""

_Key = Annotated[str, Field(max_length=200)]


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
    """The probe at which this voltage was recorded."""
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
    """Stands for one entry for each, with that `sweep` in `value` and in every stimulus from that upload."""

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
        elif self.value.sweep is not None:
            refuse([(("sweeps",), "value.sweep is given too; give one or the other")])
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
    """Any `contour` problem. It may leave out `domain.t_end` and `grid`."""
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
