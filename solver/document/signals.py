"""The forms that a side's or an electrode's `value` can take."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, SerializeAsAny, StrictInt, model_validator

from solver.document.base import Model, invalid, printable, refuse
from solver.document.fields import Constant, Positive, Series, finite_number, formula, lower_case

Interpolation = Annotated[Literal["linear", "previous"], BeforeValidator(lower_case)]


class Samples(Model):
    """A sampled waveform: 0 before the first sample, and the last value after the last."""

    times: Series
    """Never decreasing. A repeated time is a jump."""
    values: Series
    interpolation: Interpolation = "linear"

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


Column = Annotated[int | str, PlainValidator(_column, Annotated[StrictInt, Field(ge=0)] | str)]


class Upload(Model):
    """A column of an uploaded trace file. It is replaced by its samples before the solve."""

    waveform: Annotated[str, Field(min_length=1, max_length=4096)]
    """The id that POST /waveforms gave."""
    column: Column | None = None
    time_column: Column | None = None
    dt: Positive | None = None
    """The sampling interval, for a file without a time column."""
    scale: Constant | None = None
    time_scale: Positive | None = None
    interpolation: Interpolation = "linear"


_UPLOAD_KEYS = Upload.model_fields.keys() - Samples.model_fields.keys()


def _signal(value: Any) -> float | str | Samples | Upload:
    if isinstance(value, Samples | Upload):
        return value
    if isinstance(value, dict):
        sampled = "times" in value or "values" in value or not _UPLOAD_KEYS & value.keys()
        return (Samples if sampled else Upload).model_validate(value)
    return formula(value, 'a number, an expression, {"times", "values"} or {"waveform"}')


Signal = float | str | Samples | Upload
SignalField = Annotated[Signal, PlainValidator(_signal, Signal), SerializeAsAny()]
