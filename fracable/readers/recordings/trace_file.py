"""The contents of a trace file once it is read, and the form in which an upload stores them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings.units import Heading, is_signal, known_unit
from fracable.serialization import Envelope
from solver.arrays import Floats

MAX_NUMBERS = 50_000_000
"""How many numbers a binary file may unpack to, its times and commands included."""
MOST_SWEEPS = 10_000

_STORED = Envelope("upload", version=3)
_MOST_COLUMNS = 2000
_MOST_WARNINGS = 20
_UNEVENNESS = 0.01

Role = Literal["time", "values", "command", "counter", "text"]
"""A command is what the protocol asked for. A counter only numbers the rows, and text holds no number."""


Clamp = Literal["current", "voltage"]


@dataclass(frozen=True, kw_only=True)
class Amplifier:
    """The settings with which a channel was recorded. What the file does not state is None."""

    clamp: Clamp | None = None
    """What the amplifier controlled: "current" or "voltage"."""
    filter_hz: float | None = None
    """The corner of its low-pass filter."""
    bridge_mohm: float | None = None
    """The series resistance that its bridge balanced."""
    holding_na: float | None = None
    """The steady current that it added to the command."""


class SweepLabel(NamedTuple):
    """What the file itself calls a sweep."""

    number: int | None
    name: str


def check_width(columns: int) -> None:
    if columns > _MOST_COLUMNS:
        cause = f"the file has {columns:,} columns, and the limit is {_MOST_COLUMNS:,}"
        raise InputError(f"{cause}. If the samples run along a row, transpose it")


def check_sweeps(sweeps: int) -> None:
    if sweeps > MOST_SWEEPS:
        raise InputError(f"the file has more than {MOST_SWEEPS:,} sweeps, which is the limit; export fewer")


def check_size(numbers: int, max_numbers: int) -> None:
    if numbers > max_numbers:
        cause = f"the file unpacks to more than {max_numbers:,} numbers, which is the limit"
        raise InputError(f"{cause}; export fewer sweeps, or raise max_numbers in fracable.read_recording")


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    """One column of a trace file. Its faults are raised only when it is used, so they spoil no other."""

    name: str
    unit: str | None
    values: Floats
    role: Role = "values"
    gap: str | None = None
    """A message that says where the column first lacks a number, or why a command is unknown."""
    reversal: str | None = None
    """A message that says where the column first decreases, which a time may not do."""
    sweep: int | None = None
    """The sweep that the column belongs to, or None if it serves them all."""
    signal: str | None = None
    """A second name, which the same channel has in every sweep although `name` differs."""
    amplifier: Amplifier | None = None
    warning: str | None = None
    """What whoever uses this column should know of it."""

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @cached_property
    def largest(self) -> float:
        return float(np.abs(self.values).max())


@dataclass(frozen=True, kw_only=True, eq=False)
class TraceFile:
    """The columns of a trace file: those of its first sweep, then those of the next, and so on."""

    rows: int
    """The length of the longest column."""
    columns: tuple[Column, ...]
    needs_times: str | None = None
    """Why this file could be misread if `dt` took the place of a time column."""
    is_one_table: bool = True
    """Whether all columns stand side by side in the file, so that one can be named without its sweep."""
    labels: tuple[SweepLabel, ...] = ()
    """One for each sweep, if the file numbers or names them."""
    warnings: tuple[str, ...] = ()
    """What was passed over, and what else concerns the whole file."""

    @classmethod
    def of_sweeps(cls, sweeps: Sequence[Sequence[Column]], needs_times: str | None = None) -> Self:
        """Join sweeps that follow one another. A column that is in every sweep is kept once."""
        shared = set(sweeps[0]).intersection(*sweeps)
        columns = [column for column in sweeps[0] if column in shared]
        for index, sweep in enumerate(sweeps):
            columns += [replace(column, sweep=index) for column in sweep if column not in shared]
        rows = max((len(column.values) for column in columns), default=0)
        return cls(rows=rows, columns=tuple(columns), needs_times=needs_times, is_one_table=len(sweeps) == 1)

    @property
    def sweep_count(self) -> int:
        return max(1, len(self._by_sweep.keys() - {None}))

    def sweep_title(self, sweep: int) -> str:
        """Name a sweep for a person, by its index and by what the file calls it."""
        if not self.labels:
            return f"sweep {sweep}"
        number, name = self.labels[sweep]
        return f"sweep {sweep} ({'' if number is None else f'number {number}, '}{quoted(name)})"

    def indices(self, sweep: int | None) -> list[int]:
        """Return where one sweep's columns stand in `columns`. None asks for those of every sweep."""
        if sweep is None:
            return list(range(len(self.columns)))
        return sorted(self._by_sweep.get(None, []) + self._by_sweep.get(sweep, []))

    def preview(self, sweep: int) -> tuple[Column | None, list[Column]]:
        """Return the likely time column of a sweep, and its other columns of numbers that are as long."""
        columns = [self.columns[index] for index in self.indices(sweep)]
        numeric = [column for column in columns if column.role in ("values", "command")]
        times = [column for column in columns if column.role == "time"]
        if not times and len(numeric) > 1 and could_be_time(numeric[0]) and not numeric[0].reversal:
            times.append(numeric.pop(0))
        time = next((column for column in times if not column.gap), None)
        return time, [column for column in numeric if time is None or len(column.values) == len(time.values)]

    def summary(self) -> dict[str, Any]:
        """Describe the file as POST /waveforms does. The duration is in ms, and the rate in Hz."""
        times = {time for sweep in range(self.sweep_count) if (time := self.preview(sweep)[0])}
        rates = [_sample_rate(time) for time in times]
        described = [self.columns[index] for index in self.indices(None if self.is_one_table else 0)]
        known = {column.heading for column in described}
        described += {
            column.heading: column for column in self.columns if column.heading not in known
        }.values()
        return {
            "rows": self.rows,
            "columns": [
                {"name": column.name, "unit": column.unit}
                | ({"signal": column.signal} if column.signal else {})
                for column in described
            ],
            "sweeps": self.sweep_count,
            "duration": max(map(_duration, times), default=None),
            "sample_rate": rates[0] if len(set(rates)) == 1 else None,
        } | self.notes()

    def notes(self) -> dict[str, Any]:
        """Return the part of the summary that only some files have: the sweeps' labels, and warnings."""
        warnings = list(dict.fromkeys(column.warning for column in self.columns if column.warning))
        if (left := len(warnings) - _MOST_WARNINGS) > 0:
            warnings[_MOST_WARNINGS:] = [
                f"{left:,} more sweeps or columns have a warning, given when they are used"
            ]
        numbers = [label.number for label in self.labels]
        notes = {
            "sweep_numbers": numbers if any(number is not None for number in numbers) else None,
            "sweep_names": [label.name for label in self.labels],
            "warnings": [*self.warnings, *warnings],
        }
        return {key: value for key, value in notes.items() if value}

    def keeping(self, indices: Collection[int]) -> Self:
        """Return a copy in which only these columns keep their numbers."""
        columns = (
            column if index in indices else replace(column, values=np.empty(0))
            for index, column in enumerate(self.columns)
        )
        return replace(self, columns=tuple(columns))

    def document(self) -> dict[str, Any]:
        return {**_given(self), "columns": [_given(column) for column in self.columns]}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        def column(values: Any, amplifier: dict[str, Any] | None = None, **entry: Any) -> Column:
            return Column(
                values=np.asarray(values), amplifier=Amplifier(**amplifier) if amplifier else None, **entry
            )

        rebuilt: dict[str, Any] = {
            "columns": tuple(column(**entry) for entry in document["columns"]),
            "labels": tuple(map(SweepLabel._make, document.get("labels", ()))),
            "warnings": tuple(document.get("warnings", ())),
        }
        return cls(**document | rebuilt)

    @cached_property
    def _by_sweep(self) -> dict[int | None, list[int]]:
        indices = defaultdict(list)
        for index, column in enumerate(self.columns):
            indices[column.sweep].append(index)
        return dict(indices)


def could_be_time(column: Column) -> bool:
    """Tell whether a first column that is not called a time may be one, rather than a recorded signal."""
    if is_signal(Heading(column.name, column.unit)):
        return False
    values = column.values
    if len(values) > 1 and values[-1] < 0:
        return False
    # A fall or two is a fault of the times, which has a message of its own.
    return not column.reversal or int((values[1:] < values[:-1]).sum()) <= max(1, len(values) / 100)


def _in_ms(time: Column) -> float | None:
    unit = known_unit(time.unit)
    return unit.size if unit and unit.kind == "time" else None


def _duration(time: Column) -> float:
    span = (float(time.values[-1]) - float(time.values[0])) * (_in_ms(time) or 1)
    return float(f"{min(span, np.finfo(float).max):.12g}")


def _sample_rate(time: Column) -> float | None:
    """Return the rate in Hz, if the times name their unit and are evenly spaced but for rounding."""
    count, duration = len(time.values) - 1, _duration(time)
    if not _in_ms(time) or not 1e-100 < duration < 1e100:
        return None
    steps = np.diff(time.values)
    return float(f"{1000 * count / duration:.6g}") if np.ptp(steps) <= _UNEVENNESS * steps.mean() else None


def _given(record: Column | TraceFile) -> dict[str, Any]:
    """Leave out the values that are defaults, which keeps the stored form of a plain table unchanged."""
    return {
        field.name: asdict(value) if isinstance(value, Amplifier) else value
        for field in fields(record)
        if (value := getattr(record, field.name)) is not field.default
    }


def dump_trace_file(file: TraceFile) -> bytes:
    return _STORED.dump(file.document())


def load_trace_file(data: bytes) -> TraceFile:
    return TraceFile.from_document(_STORED.load(data))
