"""Turns rows of numbers and their headings into columns, noting each column's role and its faults."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings.cells import is_missing
from fracable.readers.recordings.trace_file import Column, Role
from fracable.readers.recordings.units import Heading, is_time, known_unit
from solver.arrays import Floats, Indices

TITLE_ADVICE = "; if that line is a title, put # before it"

_COUNTER_NAME = re.compile(
    r"(?i)|unnamed: 0|((row|sample|point|frame)s?)?[ _]?(#|index|idx|n|no\.?|nr\.?|number)?"
)
_FEW_ROWS, _MANY_COLUMNS = 4, 10


@dataclass(frozen=True, kw_only=True)
class Rows:
    """The numbers of a table as they were read, with what is needed to point at a bad cell."""

    values: Floats
    """Indexed by row and column, with NaN where there is no number."""
    lines: Indices | None = None
    """The line of the file for each row, if it is text."""
    strays: dict[int, str] = field(default_factory=dict)
    """The first cell of each column that is not a number."""
    empty_line: int | None = None
    """The first empty line among the rows, which may stand for a missing sample."""

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


def make_columns(rows: Rows, headings: Sequence[Heading]) -> list[Column]:
    is_headed = any(heading.name for heading in headings)
    if not is_headed and len(rows.values) <= _FEW_ROWS and len(headings) >= _MANY_COLUMNS:
        cause = f"the file has {len(headings):,} columns without headings, of only {len(rows.values)} rows"
        raise InputError(f"{cause}. If the samples run along a row, transpose it; if not, add headings")
    may_count = is_headed and len(headings) > 1
    columns: list[Column] = []
    for index, heading in enumerate(headings):
        values = np.ascontiguousarray(rows.values[:, index])
        is_text = np.isnan(values).all() and not known_unit(heading.unit)
        role: Role = "time" if is_time(heading) else "text" if is_text else "values"
        if role == "text" and not heading.name and rows.strays.get(index) == "":
            continue  # a separator at the start or the end of every line
        if role == "values" and may_count and not columns and _numbers_the_rows(heading, values):
            role = "counter"
        name = heading.name or f"column {len(columns)}"
        gap, reversal = _gap(rows, index, name), _reversal(rows, values)
        columns.append(
            Column(name=name, unit=heading.unit, values=values, role=role, gap=gap, reversal=reversal)
        )
    return columns


def even_times(rows: int, interval: float, unit: str | None = "ms", start: float = 0) -> Column:
    """Make the time column of a file that states its sampling interval."""
    # Dividing by the rate gives 31.2 where multiplying by 0.1 would give 31.200000000000003.
    return Column(name="Time", unit=unit, values=start + np.arange(rows) / (1 / interval), role="time")


def binary_column(name: str, unit: str | None, values: Floats, sweep: int, role: Role = "values") -> Column:
    """Make a column of a binary file, where a fault is found by its sweep and sample."""
    gap = None
    if not (is_finite := np.isfinite(values)).all():
        gap = f"sweep {sweep}, sample {is_finite.argmin()}: {quoted(name)} has a gap"
        values = np.where(is_finite, values, np.nan)
    return Column(name=name, unit=unit, values=values, role=role, gap=gap)


def unknown_command(name: str, unit: str | None, rows: int, cause: str) -> Column:
    """Make a command that refuses to be used, and says why."""
    gap = f"{quoted(name)} is not known, because {cause}; use a recorded column, or an expression"
    return Column(name=name, unit=unit, values=np.broadcast_to(np.nan, rows), role="command", gap=gap)


def _numbers_the_rows(heading: Heading, values: Floats) -> bool:
    return bool(
        _COUNTER_NAME.fullmatch(heading.name) and values[0] in (0, 1) and (np.diff(values) == 1).all()
    )


def _gap(rows: Rows, index: int, name: str) -> str | None:
    gaps = np.flatnonzero(np.isnan(rows.values[:, index]))
    if not gaps.size:
        return None
    stray = rows.strays.get(index, "nan")
    if is_missing(stray):
        return f"{rows.place(gaps[0])}: {quoted(name)} has a gap" + (f" ({stray})" if stray else "")
    advice = TITLE_ADVICE if gaps.tolist() == [0] else ""
    return f"{rows.place(gaps[0])}: {quoted(name)} holds {quoted(stray)}, which is not a number{advice}"


def _reversal(rows: Rows, values: Floats) -> str | None:
    falls = values[1:] < values[:-1]
    if not falls.any():
        return None
    row = int(falls.argmax())
    return f"{rows.place(row + 1)}: time runs backwards, from {values[row]:.15g} to {values[row + 1]:.15g}"
