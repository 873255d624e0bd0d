"""Chooses the sweeps and columns that an `Upload` means, and converts them to the problem's units."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings.trace_file import Column, Role, TraceFile, could_be_time
from fracable.readers.recordings.units import CONDUCTANCES, Heading, is_signal, known_unit, unit_in
from solver import Samples, Upload
from solver.arrays import Floats

_MOST_CHOICES = 30


class SweepChoice(NamedTuple):
    """Where one sweep's times and values stand in a file's columns, and what multiplies them."""

    time_column: int | None
    """None if the times come from `dt`."""
    time_factor: float
    value_column: int
    value_factor: float

    def times(self, file: TraceFile) -> Floats:
        if self.time_column is None:
            return np.arange(len(file.columns[self.value_column].values), dtype=float) * self.time_factor
        return file.columns[self.time_column].values * self.time_factor


@dataclass(frozen=True, kw_only=True)
class ColumnChoice:
    """The columns that an `Upload` means, in each sweep that it averages. It holds no samples."""

    upload: Upload
    sweeps: tuple[SweepChoice, ...]
    interpolation: Literal["linear", "previous"]

    @property
    def columns(self) -> set[int]:
        pairs = ((sweep.time_column, sweep.value_column) for sweep in self.sweeps)
        return {index for pair in pairs for index in pair if index is not None}

    def warnings(self, file: TraceFile) -> list[str]:
        """Return what the reader had to say of the file, and of these columns."""
        of_columns = (file.columns[each.value_column].warning for each in self.sweeps)
        return [*file.warnings, *filter(None, of_columns)]

    def samples(self, file: TraceFile) -> Samples:
        count = len(self.sweeps)
        parts = (file.columns[each.value_column].values * (each.value_factor / count) for each in self.sweeps)
        values = sum(parts, start=next(parts))
        return Samples(times=self.sweeps[0].times(file), values=values, interpolation=self.interpolation)


def choose_columns(
    file: TraceFile, upload: Upload, unit: str | None, *, measured: bool = False
) -> ColumnChoice:
    """Find the time and value columns that `upload` means.

    `unit` is the one that the problem wants for the values, or None if the problem has no units. If the
    values must be `measured`, a command is taken only when it is named. The path of an `InputError` is the
    key of the upload that would mend it.
    """
    views = chosen_sweeps(file, sweep_index(file, upload))
    sweeps = tuple(view.choose(upload, unit, measured=measured) for view in views)
    check_alike(views, sweeps)
    # A rig holds each level of its command until the next, so a step must not become a short ramp.
    is_held = file.columns[sweeps[0].value_column].role == "command"
    is_held &= "interpolation" not in upload.model_fields_set
    return ColumnChoice(
        upload=upload, sweeps=sweeps, interpolation="previous" if is_held else upload.interpolation
    )


def sweep_index(file: TraceFile, upload: Upload) -> int | tuple[int, ...] | None:
    """Return an upload's `sweep`, or the one that its `sweep_number` stands for."""
    wanted = upload.sweep_number
    if wanted is None:
        return upload.sweep
    if upload.sweep is not None:
        raise InputError("give sweep or sweep_number, not both", ("sweep_number",))
    indices: dict[int, list[int]] = {}
    for index, label in enumerate(file.labels):
        if label.number is not None:
            indices.setdefault(label.number, []).append(index)

    def find(number: int) -> int:
        found = indices.get(number, [])
        if len(found) == 1:
            return found[0]
        if found:
            cause = f"sweeps {_some(found)} all have the number {number}; give one of them as sweep"
        elif indices:
            cause = f"no sweep has the number {number}; the file's numbers are {_some(list(indices))}"
        else:
            cause = "the file does not number its sweeps; give sweep, an index from 0"
        raise InputError(cause, ("sweep_number",))

    return find(wanted) if isinstance(wanted, int) else tuple(map(find, wanted))


def _some(numbers: Sequence[int]) -> str:
    more = f" and {len(numbers) - _MOST_CHOICES:,} more" if len(numbers) > _MOST_CHOICES else ""
    return ", ".join(map(str, numbers[:_MOST_CHOICES])) + more


def chosen_sweeps(file: TraceFile, sweep: int | Sequence[int] | None) -> list["SweepColumns"]:
    """Return the sweeps that the key `sweep` of an upload means."""
    count = file.sweep_count
    if sweep is None:
        if not file.is_one_table:
            is_numbered = any(label.number is not None for label in file.labels)
            advice = _sweep_advice(count) + ", or sweep_number for the file's own numbers" * is_numbered
            raise InputError(f"the file has {count:,} sweeps; {advice}", ("sweep",))
        return [SweepColumns(file, None)]
    numbers = [sweep] if isinstance(sweep, int) else sweep
    if not numbers:
        raise InputError("an empty list names no sweep", ("sweep",))
    for number in numbers:
        if not 0 <= number < count:
            has = f"{count:,}, from 0 to {count - 1}" if count > 1 else "only sweep 0"
            raise InputError(f"there is no sweep {number}; the file has {has}", ("sweep",))
    return [SweepColumns(file, number) for number in numbers]


def check_alike(views: Sequence["SweepColumns"], sweeps: Sequence[SweepChoice]) -> None:
    """Refuse to average sweeps that differ in their times, or in what the column holds."""
    file, first = views[0].file, sweeps[0]
    for view, other in zip(views[1:], sweeps[1:], strict=True):
        cause = f"sweeps {views[0].sweep} and {view.sweep} cannot be averaged"
        columns = [file.columns[each.value_column] for each in (first, other)]
        if len({(column.signal or column.name, _kind(_heading(column))) for column in columns}) > 1:
            held = " and ".join(quoted(column.heading) for column in columns)
            raise InputError(f"{cause}: their columns are {held}", ("sweep",))
        if len(columns[0].values) != len(columns[1].values):
            rows = " and ".join(f"{len(column.values):,}" for column in columns)
            raise InputError(f"{cause}: they have {rows} samples", ("sweep",))
        if other[:2] != first[:2]:
            times = first.times(file)
            if np.abs(other.times(file) - times).max() > 0.01 * np.ptp(times) / len(times):
                raise InputError(f"{cause}: their samples are at different times", ("sweep",))


class SweepColumns:
    """The columns of one sweep, or of a whole table. A user's index counts these columns from 0."""

    def __init__(self, file: TraceFile, sweep: int | None) -> None:
        self.file, self.sweep = file, sweep
        self.indices = file.indices(sweep)
        self.columns = [file.columns[index] for index in self.indices]

    def choose(self, upload: Upload, unit: str | None, *, measured: bool) -> SweepChoice:
        time_index = self.time_column(upload)
        value_index = self._value_column(upload, time_index, _kind(Heading("", unit)), measured=measured)
        time_index = self.time_column(upload, beside=value_index)
        values = _complete(self.columns[value_index], "column")
        value_factor = _conversion(values, unit, "column", scale=upload.scale)
        value_factor *= 1.0 if upload.scale is None else upload.scale

        if time_index is None:
            time_factor, latest = upload.dt or 1.0, float(self.file.rows)
        else:
            times = self.columns[time_index]
            time_factor = _conversion(times, unit and "ms", "time_column", scale=upload.time_scale)
            latest = self.usable_times(time_index, value_index).largest
        time_factor *= upload.time_scale or 1.0

        if not math.isfinite(values.largest * value_factor):
            raise InputError("the scaled values are too large", ("scale",))
        if not math.isfinite(latest * time_factor):
            raise InputError("the scaled times are too large", ("time_scale",))
        time_column = None if time_index is None else self.indices[time_index]
        return SweepChoice(time_column, time_factor, self.indices[value_index], value_factor)

    def usable_times(self, index: int, beside: int | None = None) -> Column:
        times = self.columns[index]
        if times.reversal:
            raise InputError("; ".join(filter(None, [times.reversal, self.file.needs_times])), ("waveform",))
        if beside is not None and len(times.values) != len(self.columns[beside].values):
            cause = f"{quoted(times.name)} and {quoted(self.columns[beside].name)} differ in length"
            raise InputError(f"{cause}; give another time_column, or dt", ("time_column",))
        return _complete(times, "waveform")

    def time_column(self, upload: Upload, beside: int | None = None) -> int | None:
        """Find the times, or return None for `dt`. A file may give the column `beside` times of its own."""
        if upload.dt is not None:
            if upload.time_column is not None:
                raise InputError("give dt or time_column, not both", ("dt",))
            if self.file.needs_times:
                raise InputError(self.file.needs_times, ("dt",))
            return None
        if upload.time_column is not None:
            return self.find(upload.time_column, "time_column")
        times, others = self._with_role("time"), self._with_role("values")
        if self._alternate(times, sorted(others + self._with_role("command"))):
            return max(index for index in times if index <= max(beside or 0, times[0]))
        times = [index for index in times if not self.columns[index].gap] or times
        if len(times) > 1:
            raise InputError(f"several columns could be the time: {self._list(times)}", ("time_column",))
        return times[0] if times else self._first_as_time(others)

    def find(self, wanted: int | str, key: str) -> int:
        if isinstance(wanted, int):
            if not 0 <= wanted < len(self.columns):
                raise InputError(f"there is no column {wanted}; {self._has()}", (key,))
            return wanted
        for spelling in (str.strip, _loosely):
            matches = [
                index
                for index, column in enumerate(self.columns)
                if spelling(wanted) in map(spelling, _names(column))
            ]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise self._ambiguity(f"{quoted(wanted)} names several columns", matches, key)
        raise InputError(f"no column is named {quoted(wanted)}; {self._has()}", (key,))

    def _alternate(self, times: list[int], others: list[int]) -> bool:
        """Tell whether each time column leads values of its own, as PatchMaster writes them."""
        return (
            len(times) > 1
            and len({self.columns[index].heading for index in times}) == 1
            and {index + 1 for index in times} <= set(others)
            and times[0] < others[0]
        )

    def _first_as_time(self, candidates: list[int]) -> int:
        if len(candidates) < 2:
            raise InputError(
                "the file has one column of values and no time column; give dt, the sampling interval",
                ("dt",),
            )
        first = self.columns[candidates[0]]
        if is_signal(_heading(first)):
            cause = f"the first column, {quoted(first.heading)}, is not a time"
            raise InputError(f"{cause}; give time_column, or dt if the file has no times", ("time_column",))
        if not could_be_time(first):
            cause = "the file has no time column; give dt, the sampling interval"
            raise InputError(f"{cause}. Its first column does not rise as times do", ("dt",))
        return candidates[0]

    def _value_column(
        self, upload: Upload, time_index: int | None, kind: str | None, *, measured: bool
    ) -> int:
        if upload.column is not None:
            index = self.find(upload.column, "column")
            if index == self.time_column(upload, beside=index):
                cause = f"{quoted(self.columns[index].heading)} is the time column"
                raise InputError(
                    f"{cause}; indices count from 0. Give dt if the file has no times", ("column",)
                )
            return index
        recorded = [index for index in self._with_role("values") if index != time_index]
        commands = [] if measured else self._with_role("command")
        of_the_kind = (
            [index for index in group if kind and _kind(_heading(self.columns[index])) == kind]
            for group in (recorded, commands)
        )
        candidates = next(filter(None, of_the_kind), recorded + commands)
        if not candidates:
            raise InputError(f"there is no column of values; {self._has()}", ("column",))
        if len(candidates) > 1:
            raise self._ambiguity(
                "several columns could hold the values; choose by index or name", candidates
            )
        return candidates[0]

    def _with_role(self, role: Role) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.role == role]

    def _ambiguity(self, cause: str, matches: list[int], key: str = "column") -> InputError:
        message, count = f"{cause}: {self._list(matches)}", self.file.sweep_count
        if self.sweep is None and len({self.columns[index].sweep for index in matches}) > 1:
            return InputError(f"{message}. The file has {count:,} sweeps; {_sweep_advice(count)}", (key,))
        return InputError(message, (key,))

    def _has(self) -> str:
        owner = f"sweep {self.sweep}" if self.sweep is not None and self.file.sweep_count > 1 else "the file"
        return f"{owner} has {self._list(range(len(self.columns)))}"

    def _list(self, indices: Sequence[int]) -> str:
        shown = [(index, self.columns[index]) for index in indices[:_MOST_CHOICES]]
        listed = ", ".join(
            f"{index} {quoted(column.heading)}" + (f" or {quoted(column.signal)}" if column.signal else "")
            for index, column in shown
        )
        return listed + (f" and {len(indices) - len(shown)} more" if len(indices) > len(shown) else "")


def _sweep_advice(count: int) -> str:
    return f"give sweep, an index from 0 to {count - 1} or a list of them to average"


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().translate(str.maketrans("", "", " ()[]/"))


def _names(column: Column) -> list[str]:
    signal = [column.signal, f"{column.signal} ({column.unit})"] if column.signal else []
    return [column.name, column.heading, *signal]


def _heading(column: Column) -> Heading:
    return Heading(column.name, column.unit)


def _kind(heading: Heading) -> str | None:
    known = unit_in(heading)
    return known.kind if known else None


def _complete(column: Column, key: str) -> Column:
    if column.gap:
        raise InputError(column.gap, (key,))
    return column


def _conversion(column: Column, wanted: str | None, key: str, *, scale: float | None) -> float:
    target = known_unit(wanted)
    given = known_unit(column.unit) if key == "time_column" else unit_in(_heading(column))
    if wanted == "nS":
        target, given = CONDUCTANCES[wanted], CONDUCTANCES.get(column.unit or "", given)
    elif given and given.kind == "conductance":
        given = None  # `scale` may turn it into a current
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
