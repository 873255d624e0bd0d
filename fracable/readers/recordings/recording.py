"""A recording as Python users see it: its columns by name, each with its unit and its times."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.readers.files import naming_file
from fracable.readers.recordings.choosing import choose_columns, find_column, find_time_column
from fracable.readers.recordings.formats import read_trace_file
from fracable.readers.recordings.trace_file import Column, TraceFile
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

    `recording["Im"]` or `recording[1]` gives a column. Iterating gives the columns' names.
    """

    def __init__(self, source: RecordingSource, keys: Mapping[str, Any]) -> None:
        self._source = source
        self._keys = {key: value for key, value in keys.items() if value is not None}
        self._upload = Upload(waveform=source.path.name, **self._keys)

    @property
    def columns(self) -> list[str]:
        """The columns' names, the time among them. A name that several share is followed by its unit."""
        counts = Counter(column.name for column in self._columns)
        return [column.heading if counts[column.name] > 1 else column.name for column in self._columns]

    @property
    def units(self) -> dict[str, str | None]:
        """The unit of each column as the file spells it, or None where it names none."""
        return {name: column.unit for name, column in zip(self.columns, self._columns, strict=True)}

    @property
    def rows(self) -> int:
        """The number of samples in each column."""
        return self._source.trace_file.rows

    @property
    def times(self) -> Floats:
        """The time of each sample, in `time_unit`."""
        column = self._time_column()
        if column is None:
            return np.arange(self.rows, dtype=float) * float(self._keys["dt"])
        if fault := column.gap or column.reversal:
            raise InputError(f"{self._source.path}: {fault}")
        return _read_only(column.values)

    @property
    def time_unit(self) -> str | None:
        """The unit of `times` as the file spells it, or None if it names none."""
        column = self._time_column()
        return None if column is None else column.unit

    def __getitem__(self, column: str | int) -> "RecordedColumn":
        with naming_file(self._source.path):
            return RecordedColumn(self, find_column(self._source.trace_file, column, "column"))

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __repr__(self) -> str:
        lines = [f"<Recording {self._source.path.name!r}: {self.rows:,} rows>"]
        for index, column in enumerate(self._columns[:_COLUMNS_SHOWN]):
            lines.append(f"  {index} {column.heading}: {_span(column)}")
        if len(self._columns) > _COLUMNS_SHOWN:
            lines.append(f"  and {len(self._columns) - _COLUMNS_SHOWN:,} more columns")
        return "\n".join(lines)

    @property
    def _columns(self) -> tuple[Column, ...]:
        return self._source.trace_file.columns

    def _time_column(self) -> Column | None:
        with naming_file(self._source.path):
            index = find_time_column(self._source.trace_file, self._upload)
        return None if index is None else self._columns[index]


class RecordedColumn:
    """One column of a `Recording`. It can stand in a document wherever samples can.

    Its units are then converted just as those of an uploaded file are.
    """

    def __init__(self, recording: Recording, index: int) -> None:
        self._recording, self._index, self._column = recording, index, recording._columns[index]

    @property
    def name(self) -> str:
        """The column's name, without its unit."""
        return self._column.name

    @property
    def unit(self) -> str | None:
        """The unit of `values` as the file spells it, or None if it names none."""
        return self._column.unit

    @property
    def values(self) -> Floats:
        """The numbers as the file has them, with NaN in any gap."""
        return _read_only(self._column.values)

    @property
    def times(self) -> Floats:
        """The time of each value, in the recording's `time_unit`."""
        return self._recording.times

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
        return len(self._column.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<RecordedColumn {self._column.heading!r}: {len(self):,} rows, {_span(self._column)}>"


def read_recording(
    path: str | os.PathLike[str], *, dt: float | None = None, time_column: str | int | None = None
) -> Recording:
    """Read a trace file. Its content decides its format.

    Args:
        path: The file.
        dt: The sampling interval, for a file without a time column.
        time_column: The name or index of the times, if the file leaves that in doubt.

    Returns:
        The recording. Raises `InputError`, naming the line, for a file that could be misread.

    Example:
        recording = fracable.read_recording("cell.atf")
        problem["point_sources"] = [{"x": 0, "value": recording["Im"]}]
    """
    path = Path(path).expanduser()
    content = path.read_bytes()
    with naming_file(path):
        source = RecordingSource(path, content, read_trace_file(content))
    return Recording(source, {"dt": dt, "time_column": time_column})


def upload_of(value: Recording | RecordedColumn) -> tuple[RecordingSource, dict[str, Any]]:
    """Return the file behind a recording or a column, and the keys that go beside `waveform` to mean it."""
    if isinstance(value, Recording):
        return value._source, dict(value._keys)
    return value._recording._source, {**value._recording._keys, "column": value._index}


def _read_only(values: Floats) -> Floats:
    """A change to the array would reach a solve here but not the file that a client uploads."""
    view = values.view()
    view.flags.writeable = False
    return view


def _span(column: Column) -> str:
    numbers = column.values[~np.isnan(column.values)]
    if not numbers.size:
        return "no numbers"
    return f"{numbers.min():.6g} to {numbers.max():.6g}" + (", with gaps" if column.gap else "")
