"""The forms that a side's or an electrode's `value` can take."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, SerializeAsAny, StrictInt, model_validator

from solver.document.base import Model, invalid, printable, refuse
from solver.document.fields import Constant, Positive, Series, finite_number, lower_case, number_or_expression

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
    index = finite_number(value, "a column's name or index")
    if index < 0 or not index.is_integer():
        raise invalid("should be a column's name, or its index from 0")
    return int(index)


ColumnKey = Annotated[int | str, PlainValidator(_column, Annotated[StrictInt, Field(ge=0)] | str)]


class Upload(Model):
    """A column of an uploaded trace file. It is replaced by its samples before the solve.

    Args:
        waveform: The upload's id. In `fracable`'s verbs and on the command line it may be a file's path.
        column: The name of the column with the values, or its index from 0.
        time_column: The name or the index of the column with the times.
        dt: The sampling interval, for a file that has no times.
        scale: A factor on the values, in place of the conversion from the file's unit.
        time_scale: A factor on the times, in place of the conversion from the file's unit.
        interpolation: "linear" or "previous", as for `Samples`.

    Example:
        >>> Upload(waveform="cell.atf", column="Im").column
        'Im'
    """

    waveform: Annotated[str, Field(min_length=1, max_length=4096)]
    """The id that POST /waveforms gave."""
    column: ColumnKey | None = None
    time_column: ColumnKey | None = None
    dt: Positive | None = None
    """The sampling interval, for a file without a time column."""
    scale: Constant | None = None
    time_scale: Positive | None = None
    interpolation: InterpolationName = "linear"


_UPLOAD_KEYS = Upload.model_fields.keys() - Samples.model_fields.keys()


def _is_pair(value: Any) -> bool:
    """Tell whether this is `(times, values)`. Lists in a list are not, for they might be rows of (t, u)."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    plain_sequences = (list, tuple, range) if isinstance(value, tuple) else ()
    return all(isinstance(part, plain_sequences) or getattr(part, "ndim", 0) == 1 for part in value)


def _signal(value: Any) -> float | str | Samples | Upload:
    if isinstance(value, Samples | Upload):
        return value
    if _is_pair(value):
        return Samples(times=value[0], values=value[1])
    if isinstance(value, dict):
        sampled = "times" in value or "values" in value or not _UPLOAD_KEYS & value.keys()
        return (Samples if sampled else Upload).model_validate(value)
    return number_or_expression(value, 'a number, an expression, {"times", "values"} or {"waveform"}')


Signal = float | str | Samples | Upload
SignalField = Annotated[Signal, PlainValidator(_signal, Signal), SerializeAsAny()]
