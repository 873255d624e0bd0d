"""A recording as Python users see it: its sweeps, and its columns by name with their units and times."""

import operator
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np

from fracable.errors import FracableWarning, InputError
from fracable.readers.files import naming_file
from fracable.readers.recordings.choosing import (
    SweepChoice,
    SweepColumns,
    check_alike,
    choose_columns,
    chosen_sweeps,
    sweep_index,
)
from fracable.readers.recordings.formats import read_trace_file
from fracable.readers.recordings.trace_file import MAX_NUMBERS, Amplifier, Column, TraceFile
from fracable.readers.recordings.units import known_unit
from solver import Samples, Upload
from solver.arrays import Floats

_COLUMNS_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class RecordingSource:
    """The file behind a recording: a solve here uses `trace_file`, and a client uploads `content`."""

    path: Path
    content: bytes
    trace_file: TraceFile


class Recording:
    """The columns of a trace file, as `read_recording` returns them.

    `recording["Im"]` or `recording[1]` gives a column, and iterating gives the columns' names. If the file
    has several sweeps, choose one first: `recording.sweep(3)["Im"]`.
    """

    def __init__(self, source: RecordingSource, keys: Mapping[str, Any]) -> None:
        self._source, self._file = source, source.trace_file
        self._keys = {key: value for key, value in keys.items() if value is not None}
        self._upload = Upload(waveform=source.path.name, **self._keys)

    @property
    def sweeps(self) -> int:
        """The number of sweeps in the file."""
        return self._file.sweep_count

    @property
    def sweep_numbers(self) -> list[int | None]:
        """The number that the file gives each sweep, or None. It need not be the sweep's index."""
        return [label.number for label in self._file.labels] or [None] * self.sweeps

    @property
    def sweep_names(self) -> list[str | None]:
        """The name that the file gives each sweep, or None."""
        return [label.name for label in self._file.labels] or [None] * self.sweeps

    @property
    def warnings(self) -> list[str]:
        """What the reader passed over, cut off or had to assume."""
        return list(self._file.notes().get("warnings", ()))

    def sweep(
        self, index: int | Iterable[int] | None = None, *, number: int | Iterable[int] | None = None
    ) -> "Recording":
        """Return one sweep, or the mean of several.

        Args:
            index: Counted from 0, in the order of recording.
            number: In place of the index, one of the file's own `sweep_numbers`.

        Example:
            mean = recording.sweep([0, 1, 2])["Vm"]
        """
        if (index is None) == (number is None):
            raise TypeError("give either a sweep's index or its number")
        given: Any = index if number is None else number
        chosen: Any = (
            tuple(map(operator.index, given)) if isinstance(given, Iterable) else operator.index(given)
        )
        with naming_file(self._source.path):
            if number is not None:
                chosen = sweep_index(self._file, Upload(waveform=self._source.path.name, sweep_number=chosen))
            chosen_sweeps(self._file, chosen)
        return Recording(self._source, self._keys | {"sweep": chosen})

    @property
    def columns(self) -> list[str]:
        """The columns' names, the time among them. A name that several share is followed by its unit."""
        names = [column.signal or column.name for column in self._shown]
        counts = Counter(names)
        return [
            f"{name} ({column.unit})" if counts[name] > 1 and column.unit else name
            for name, column in zip(names, self._shown, strict=True)
        ]

    @property
    def units(self) -> dict[str, str | None]:
        """The unit of each column as the file spells it, or None where it names none."""
        return {name: column.unit for name, column in zip(self.columns, self._shown, strict=True)}

    @property
    def rows(self) -> int:
        """The number of samples in the chosen sweep, or else in the longest."""
        return max(len(column.values) for column in self._shown) if "sweep" in self._keys else self._file.rows

    @property
    def duration(self) -> float | None:
        """The ms from the first to the last sample of the longest sweep, or None if the file has no times."""
        return cast("float | None", self._summary["duration"])

    @property
    def sample_rate(self) -> float | None:
        """The sampling rate in Hz, or None unless the file's times have a unit and are evenly spaced."""
        return cast("float | None", self._summary["sample_rate"])

    @property
    def times(self) -> Floats:
        """The time of each sample, in `time_unit`."""
        return self._times(None)

    @property
    def time_unit(self) -> str | None:
        """The unit of `times` as the file spells it, or None if it names none."""
        sweep = self._first_sweep
        with naming_file(self._source.path):
            index = sweep.time_column(self._upload)
        return None if index is None else sweep.columns[index].unit

    def __getitem__(self, column: str | int) -> "RecordedColumn":
        return RecordedColumn(self, column if isinstance(column, str) else operator.index(column))

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __repr__(self) -> str:
        chosen = self._upload.sweep
        what = f"{self.sweeps:,} sweeps of " if self.sweeps > 1 else ""
        if chosen is not None:
            what = (
                f"{self._file.sweep_title(chosen)}, "
                if isinstance(chosen, int)
                else f"the mean of {len(chosen):,} sweeps, "
            )
        rate = f" at {self.sample_rate:g} Hz" if self.sample_rate else ""
        lines = [f"<Recording {self._source.path.name!r}: {what}{self.rows:,} rows{rate}>"]
        for index, column in enumerate(self._shown[:_COLUMNS_SHOWN]):
            unit = f" ({column.unit})" if column.unit else ""
            span = f": {_span(column.values)}" if self.sweeps == 1 or isinstance(chosen, int) else ""
            lines.append(f"  {index} {column.signal or column.name}{unit}{span}")
        if len(self._shown) > _COLUMNS_SHOWN:
            lines.append(f"  and {len(self._shown) - _COLUMNS_SHOWN:,} more columns")
        if chosen is None and (numbers := self._summary.get("sweep_numbers")) and self.sweeps > 1:
            lines.append(f"  the file's own sweep numbers run from {numbers[0]} to {numbers[-1]}")
        return "\n".join(lines)

    @cached_property
    def _summary(self) -> Mapping[str, Any]:
        return self._file.summary()

    @cached_property
    def _first_sweep(self) -> SweepColumns:
        return chosen_sweeps(self._file, self._upload.sweep or 0)[0]

    @property
    def _shown(self) -> list[Column]:
        return self._first_sweep.columns

    def _times(self, beside: int | None, sweep: SweepColumns | None = None) -> Floats:
        with naming_file(self._source.path):
            sweep = sweep or chosen_sweeps(self._file, self._upload.sweep)[0]
            index = sweep.time_column(self._upload, beside)
            if index is not None:
                return _read_only(sweep.usable_times(index, beside).values)
        rows = self.rows if beside is None else len(sweep.columns[beside].values)
        return np.arange(rows, dtype=float) * float(self._keys["dt"])


class RecordedColumn:
    """One column of a `Recording`. It can stand in a document wherever samples can.

    Its units are then converted just as those of an uploaded file are.
    """

    def __init__(self, recording: Recording, key: str | int) -> None:
        self._recording, self._key = recording, key
        with naming_file(recording._source.path):
            self._sweeps = chosen_sweeps(recording._file, recording._upload.sweep)
            self._indices = [sweep.find(key, "column") for sweep in self._sweeps]
            self._columns = [
                sweep.columns[index] for sweep, index in zip(self._sweeps, self._indices, strict=True)
            ]
            if len(self._columns) > 1:
                check_alike(self._sweeps, list(map(self._choice, self._sweeps, self._indices)))

    @property
    def name(self) -> str:
        """The column's name, without its unit."""
        return self._columns[0].signal or self._columns[0].name

    @property
    def unit(self) -> str | None:
        """The unit of `values` as the file spells it, or None if it names none."""
        return self._columns[0].unit

    @property
    def amplifier(self) -> Amplifier:
        """The `clamp`, `filter_hz`, `bridge_mohm` and `holding_na` that the file states, or else None."""
        return self._columns[0].amplifier or Amplifier()

    @cached_property
    def values(self) -> Floats:
        """The numbers in the file's unit, with NaN in any gap. An unknown command raises `InputError`."""
        for column in self._columns:
            if column.role == "command" and column.gap:
                raise InputError(f"{self._recording._source.path}: {column.gap}")
        parts = (column.values * (_size(column.unit) / _size(self.unit)) for column in self._columns)
        return _read_only(sum(parts, start=next(parts)) / len(self._columns))

    @property
    def times(self) -> Floats:
        """The time of each value, in the recording's `time_unit`."""
        return self._recording._times(self._indices[0], self._sweeps[0])

    def samples(self, unit: str) -> Samples:
        """Convert the column to `unit`, such as "nA" or "mV", and its times to ms.

        Returns `Samples`, which have `times` and `values`. Raises `InputError` if the column has a gap, or
        a unit of another kind. What has no unit in the file is left as it is.

            current = recording["Im"].samples("nA")
        """
        source, keys = upload_of(self)
        upload = Upload(waveform=source.path.name, **keys)
        with naming_file(source.path):
            if known_unit(unit) is None:
                raise InputError(f"{unit!r} is not a known unit of current or voltage")
            return choose_columns(source.trace_file, upload, unit).samples(source.trace_file)

    def __len__(self) -> int:
        return len(self._columns[0].values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        unit = f" in {self.unit}" if self.unit else ""
        return f"<RecordedColumn {self.name!r}: {len(self):,} rows{unit}>"

    def _choice(self, sweep: SweepColumns, index: int) -> SweepChoice:
        time = sweep.time_column(self._recording._upload, index)
        return SweepChoice(None if time is None else sweep.indices[time], 1.0, sweep.indices[index], 1.0)


def read_recording(
    path: str | os.PathLike[str],
    *,
    dt: float | None = None,
    time_column: str | int | None = None,
    max_numbers: int = MAX_NUMBERS,
) -> Recording:
    """Read a trace file: ABF, NWB, .ibw, .npy, or text as rigs and spreadsheets write it.

    Args:
        path: The file.
        dt: The sampling interval, for a file without a time column.
        time_column: The name or index of the times, if the file leaves that in doubt.
        max_numbers: How many numbers an ABF or NWB file may unpack to. Each takes 8 bytes.

    Returns:
        The recording. Each of its `warnings` is also raised as a `FracableWarning`. A file that could be
        misread raises `InputError`, which names the line.

    Example:
        recording = fracable.read_recording("cell.abf")
        problem["point_sources"] = [{"x": 0, "value": recording.sweep(3)["command"]}]
    """
    path = Path(path).expanduser()
    content = path.read_bytes()
    with naming_file(path):
        source = RecordingSource(path, content, read_trace_file(content, max_numbers))
    recording = Recording(source, {"dt": dt, "time_column": time_column})
    for message in recording.warnings:
        warnings.warn(f"{path.name}: {message}", FracableWarning, stacklevel=2)
    return recording


def upload_of(value: Recording | RecordedColumn) -> tuple[RecordingSource, dict[str, Any]]:
    """Return the file behind a recording or a column, and the keys that go beside `waveform` to mean it."""
    if isinstance(value, Recording):
        return value._source, dict(value._keys)
    return value._recording._source, {**value._recording._keys, "column": value._key}


def _read_only(values: Floats) -> Floats:
    """Forbid changes, which a solve here would see but a service, which gets the file, would not."""
    view = values.view()
    view.flags.writeable = False
    return view


def _size(unit: str | None) -> float:
    known = known_unit(unit)
    return known.size if known else 1.0


def _span(values: Floats) -> str:
    numbers = values[~np.isnan(values)]
    if not numbers.size:
        return "no numbers"
    return f"{numbers.min():.6g} to {numbers.max():.6g}" + (
        ", with gaps" if len(numbers) < len(values) else ""
    )
