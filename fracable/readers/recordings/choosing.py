"""Chooses the columns that an `Upload` in a problem means, and converts them to the problem's units."""

import math
from dataclasses import dataclass

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings.trace_file import Column, TraceFile
from fracable.readers.recordings.units import Heading, is_signal, known_unit
from solver import Samples, Upload

_MOST_CHOICES = 30


@dataclass(frozen=True, kw_only=True)
class ColumnChoice:
    """The columns that an `Upload` means, and their factors. It is cheap to make and holds no samples."""

    upload: Upload
    time_column: int | None
    """None if the times come from `dt`."""
    time_factor: float
    value_column: int
    value_factor: float

    @property
    def columns(self) -> set[int]:
        return {index for index in (self.time_column, self.value_column) if index is not None}

    def samples(self, file: TraceFile) -> Samples:
        times = np.arange(file.rows) if self.time_column is None else file.columns[self.time_column].values
        return Samples(
            times=times * self.time_factor,
            values=file.columns[self.value_column].values * self.value_factor,
            interpolation=self.upload.interpolation,
        )


def choose_columns(file: TraceFile, upload: Upload, unit: str | None) -> ColumnChoice:
    """Find the time and value columns that `upload` means.

    `unit` is the one that the problem wants for the values, or None if the problem has no units.
    The path of an `InputError` is the key of the upload that would mend it.
    """
    time_index = find_time_column(file, upload)
    value_index = _value_column(file, upload, time_index)
    values = _complete(file.columns[value_index], "column")
    value_factor = _conversion(values, unit, "column", scale=upload.scale)
    value_factor *= 1.0 if upload.scale is None else upload.scale

    if time_index is None:
        time_factor, latest = upload.dt or 1.0, float(file.rows)
    else:
        times = file.columns[time_index]
        time_factor = _conversion(times, unit and "ms", "time_column", scale=upload.time_scale)
        if times.reversal:
            raise InputError("; ".join(filter(None, [times.reversal, file.needs_times])), ("waveform",))
        latest = _complete(times, "waveform").largest
    time_factor *= upload.time_scale or 1.0

    if not math.isfinite(values.largest * value_factor):
        raise InputError("the scaled values are too large", ("scale",))
    if not math.isfinite(latest * time_factor):
        raise InputError("the scaled times are too large", ("time_scale",))
    return ColumnChoice(
        upload=upload,
        time_column=time_index,
        time_factor=time_factor,
        value_column=value_index,
        value_factor=value_factor,
    )


def find_time_column(file: TraceFile, upload: Upload) -> int | None:
    if upload.dt is not None:
        if upload.time_column is not None:
            raise InputError("give dt or time_column, not both", ("dt",))
        if file.needs_times:
            raise InputError(file.needs_times, ("dt",))
        return None
    if upload.time_column is not None:
        return find_column(file, upload.time_column, "time_column")
    times, others = _with_role(file, "time"), _with_role(file, "values")
    times = [index for index in times if not file.columns[index].gap] or times
    if len(times) > 1:
        raise InputError(f"several columns could be the time: {_choices(file, times)}", ("time_column",))
    if times:
        return times[0]
    if len(others) < 2:
        raise InputError(
            "the file has one column of values and no times; give dt, the sampling interval", ("dt",)
        )
    first = file.columns[others[0]]
    if is_signal(Heading(first.name, first.unit)):
        cause = f"the first column, {quoted(first.heading)}, is not a time"
        raise InputError(f"{cause}; give time_column, or dt if the file has no times", ("time_column",))
    return others[0]


def _value_column(file: TraceFile, upload: Upload, time_index: int | None) -> int:
    if upload.column is not None:
        index = find_column(file, upload.column, "column")
        if index == time_index:
            cause = f"{quoted(file.columns[index].heading)} is the time column"
            raise InputError(f"{cause}; indices count from 0. Give dt if the file has no times", ("column",))
        return index
    candidates = [index for index in _with_role(file, "values") if index != time_index]
    if not candidates:
        raise InputError(f"the file has no column of values, only {_choices(file)}", ("column",))
    if len(candidates) > 1:
        choices = _choices(file, candidates)
        raise InputError(
            f"several columns could hold the values; choose by index or name: {choices}", ("column",)
        )
    return candidates[0]


def _with_role(file: TraceFile, role: str) -> list[int]:
    return [index for index, column in enumerate(file.columns) if column.role == role]


def find_column(file: TraceFile, wanted: int | str, key: str) -> int:
    if isinstance(wanted, int):
        if not 0 <= wanted < len(file.columns):
            raise InputError(f"there is no column {wanted}; the file has {_choices(file)}", (key,))
        return wanted
    for spelling in (str.strip, lambda text: text.casefold().translate(str.maketrans("", "", " ()[]/"))):
        matches = [
            index
            for index, column in enumerate(file.columns)
            if spelling(wanted) in (spelling(column.name), spelling(column.heading))
        ]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{quoted(wanted)} names several columns: {_choices(file, matches)}", (key,))
    raise InputError(f"no column is named {quoted(wanted)}; the file has {_choices(file)}", (key,))


def _choices(file: TraceFile, indices: list[int] | None = None) -> str:
    indices = indices or list(range(len(file.columns)))
    listed = ", ".join(f"{index} {quoted(file.columns[index].heading)}" for index in indices[:_MOST_CHOICES])
    return listed + (f" and {len(indices) - _MOST_CHOICES} more" if len(indices) > _MOST_CHOICES else "")


def _complete(column: Column, key: str) -> Column:
    if column.gap:
        raise InputError(column.gap, (key,))
    return column


def _conversion(column: Column, wanted: str | None, key: str, *, scale: float | None) -> float:
    target, given = known_unit(wanted), known_unit(column.unit)
    if target is None or column.unit is None or (given is None and scale is not None):
        return 1.0
    cause = f"{quoted(column.name)} is in {quoted(column.unit)}"
    scale_key = "scale" if key == "column" else "time_scale"
    if given is None:
        raise InputError(
            f"{cause}, which is not a known {target.kind} unit; give {scale_key}, in {wanted} per unit",
            (key,),
        )
    if given.kind != target.kind:
        raise InputError(f"{cause}, a {given.kind}, but a {target.kind} ({wanted}) is needed here", (key,))
    factor = given.size / target.size
    if scale is not None and factor != 1 and math.isclose(abs(scale), factor):
        raise InputError(
            f"{cause}, which is converted to {wanted} already, so {scale:g} would convert it twice; "
            "leave that factor out",
            (scale_key,),
        )
    return factor
