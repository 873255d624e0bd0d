"""The forms that a side's or an electrode's `value` can take."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    SerializerFunctionWrapHandler,
    StrictInt,
    model_serializer,
    model_validator,
)

from solver.problem.base import Model, invalid, printable, refuse
from solver.problem.fields import (
    Constant,
    Positive,
    Series,
    at_most,
    lower_case,
    number_or_expression,
    whole_number,
)

InterpolationName = Annotated[Literal["linear", "previous"], BeforeValidator(lower_case)]


class Samples(Model):
    """A sampled waveform. It is 0 before the first sample, and keeps its last value after the last.

    Args:
        times: The times of the samples, evenly spaced or not.
        values: One value for each time.
        interpolation: "linear" joins the samples by lines, and "previous" holds each until the next.

    Example:
        >>> step = Samples(times=[0, 5, 7], values=[0, 0.2, 0], interpolation="previous")
        >>> step.values.tolist()
        [0.0, 0.2, 0.0]
    """

    times: Series
    """The times never decrease. A repeated time is a jump."""
    values: Series
    interpolation: InterpolationName = "linear"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.values) != len(self.times):
            refuse([(("values",), f"has {len(self.values):,} entries, but times has {len(self.times):,}")])
        for index in np.flatnonzero(self.times[1:] < self.times[:-1])[:1].tolist():
            later, earlier = self.times[index + 1], self.times[index]
            refuse([(("times", index + 1), f"time runs backwards, from {earlier:.15g} to {later:.15g}")])
        return self


def _column(value: Any) -> int | str:
    if isinstance(value, str):
        return printable(value)
    return whole_number(value, "a column's name, or its index from 0")


ColumnKey = Annotated[int | str, PlainValidator(_column, Annotated[StrictInt, Field(ge=0)] | str)]


_MOST_SWEEPS = 10_000


def _sweeps(value: Any) -> int | tuple[int, ...]:
    expected = "a sweep's index from 0, or a list of such indices to average"
    if not isinstance(value, list | tuple | range | np.ndarray):
        return whole_number(value, expected)
    listed = at_most(_MOST_SWEEPS)(list(value[: _MOST_SWEEPS + 1]) if isinstance(value, range) else value)
    indices = tuple(whole_number(index, expected) for index in listed)
    if not indices:
        raise invalid(f"should be {expected}")
    if len(set(indices)) < len(indices):
        raise invalid("lists a sweep twice")
    return indices


_Index = Annotated[StrictInt, Field(ge=0)]
SweepKey = Annotated[int | tuple[int, ...], PlainValidator(_sweeps, _Index | list[_Index]), SerializeAsAny()]


class Upload(Model):
    """A column of an uploaded trace file. It is replaced by its samples before the solve.

    Args:
        waveform: The upload's id. In `fracable`'s verbs and on the command line it may be a file's path.
        column: The name of the column with the values, or its index from 0.
        time_column: The name or the index of the column with the times.
        sweep: The index of a sweep, from 0 in the order of recording, or a list of sweeps to average.
        sweep_number: In place of `sweep`, the number or numbers that an NWB file gives its sweeps.
        dt: The sampling interval, for a file that has no times.
        scale: A factor on the values, in place of the conversion from the file's unit.
        time_scale: A factor on the times, in place of the conversion from the file's unit.
        interpolation: "linear" or "previous", as for `Samples`. A `command` column defaults to "previous".

    Example:
        >>> Upload(waveform="cell.atf", column="Im").column
        'Im'
    """

    waveform: Annotated[str, Field(min_length=1, max_length=4096)]
    """The id that POST /waveforms gave."""
    column: ColumnKey | None = None
    time_column: ColumnKey | None = None
    sweep: SweepKey | None = None
    """The index of a sweep, from 0 in the order of recording, or a list of sweeps to average."""
    sweep_number: SweepKey | None = None
    """In place of `sweep`: the number or numbers that an NWB file gives its sweeps."""
    dt: Positive | None = None
    """The sampling interval, for a file without a time column."""
    scale: Constant | None = None
    time_scale: Positive | None = None
    interpolation: InterpolationName = "linear"
    """If it is left out, a recording's `command` column takes "previous"."""

    @model_serializer(mode="wrap")
    def _dump_as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave `interpolation` out unless it was given, because its default depends on the file."""
        is_given = "interpolation" in self.model_fields_set
        return {key: value for key, value in dump(self).items() if is_given or key != "interpolation"}


_FILE_NAME = re.compile(r"(?i)\.(abf|asc|atf|csv|dat|ibw|itx|npy|nwb|tsv|txt)$")
_UPLOAD_KEYS = Upload.model_fields.keys() - Samples.model_fields.keys()


def is_pair(value: Any) -> bool:
    """Tell whether this is `(times, values)`, and cannot be two rows of (time, value) instead."""
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and value.shape[0] == 2 != value.shape[1]
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    if isinstance(value, tuple) and all(isinstance(part, tuple) for part in value):
        return len(value[0]) != 2
    plain_sequences = (list, tuple, range) if isinstance(value, tuple) else ()
    return all(isinstance(part, plain_sequences) or getattr(part, "ndim", 0) == 1 for part in value)


def _signal(value: Any) -> float | str | Samples | Upload:
    if isinstance(value, Samples | Upload):
        return value
    if is_pair(value):
        return Samples(times=value[0], values=value[1])
    if isinstance(value, dict):
        sampled = "times" in value or "values" in value or not _UPLOAD_KEYS & value.keys()
        return (Samples if sampled else Upload).model_validate(value)
    if isinstance(value, list | tuple | np.ndarray):
        raise invalid('a list does not say which numbers are times; write {"times": [...], "values": [...]}')
    if isinstance(value, str) and _FILE_NAME.search(value[-10:]):
        raise invalid(
            'this is the name of a file; write {"waveform": ...} around it, or around its upload\'s id'
        )
    return number_or_expression(value, 'a number, an expression, {"times", "values"} or {"waveform"}')


Signal = float | str | Samples | Upload
SignalField = Annotated[Signal, PlainValidator(_signal, Signal), SerializeAsAny()]
