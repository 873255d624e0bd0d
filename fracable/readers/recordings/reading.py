"""From the bytes of a trace file to a `Table`."""

import io
import math
import re
import tokenize
from collections.abc import Sequence

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.documents import decode
from fracable.readers.recordings.cells import is_missing
from fracable.readers.recordings.formats import layout_of
from fracable.readers.recordings.rows import TITLE_ADVICE, Rows, read_rows
from fracable.readers.recordings.table import Column, Table, check_width
from fracable.readers.recordings.units import Heading, is_time, known_unit, read_heading
from solver.arrays import Floats

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 1 << 20
_COUNTER_NAME = re.compile(
    r"(?i)|unnamed: 0|((row|sample|point|frame)s?)?[ _]?(#|index|idx|n|no\.?|nr\.?|number)?"
)
_FEW_ROWS, _MANY_COLUMNS = 4, 10
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"ABF ": "an Axon binary file",
    b"ABF2": "an Axon binary file",
}


def read_table(data: bytes) -> Table:
    """Raises `InputError` if no column of the file could be used."""
    for signature, name in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"this is {name}; save the trace as text (CSV or ATF) or as .npy")
    table = _read_npy(data) if data.startswith(np.lib.format.MAGIC_PREFIX) else _read_text(decode(data))
    _check_usable(table)
    return table


def _read_text(text: str) -> Table:
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    if not text or text.isspace():
        raise InputError("the file is empty")
    head = text[:_HEAD_CHARACTERS].split("\n", _HEAD_LINES)
    if len(head) > _HEAD_LINES or len(text) > _HEAD_CHARACTERS:
        head.pop()  # not a whole line
    if not head:
        raise InputError("the first line is far too long; a trace needs one row for each sample")
    layout = layout_of(head)
    rows = read_rows(text[sum(len(line) + 1 for line in head[: layout.first_row]) :], layout)
    count, headings = len(rows.values), layout.headings
    if layout.promised_rows not in (None, count):
        cause = f"line {layout.first_row} is read as the number of rows, {layout.promised_rows:,}"
        raise InputError(f"{cause}, but {count:,} follow")
    columns = _columns(rows, headings)
    if layout.interval:
        columns.insert(
            0,
            Column(
                name="Time", unit="s", values=np.arange(count, dtype=float) * layout.interval, role="time"
            ),
        )
    needs_times = layout.needs_times
    if rows.empty_line:
        needs_times = (
            f"line {rows.empty_line} is empty, which may be a missing sample; fill it in or remove it"
        )
    return Table(rows=count, columns=tuple(columns), needs_times=needs_times)


def _read_npy(data: bytes) -> Table:
    file = io.BytesIO(data)
    readers = {(1, 0): np.lib.format.read_array_header_1_0}
    try:
        # The header comes first, because np.load would allocate whatever size that claims.
        read_header = readers.get(np.lib.format.read_magic(file), np.lib.format.read_array_header_2_0)
        shape, is_fortran, dtype = read_header(file)
        names = dtype.names or ()
        if any(kind.kind not in "fiu" for kind in ([dtype[name] for name in names] or [dtype])):
            raise InputError(f"this .npy file holds {quoted(str(dtype))}; a trace needs real numbers")
        if not 0 < len(shape) <= (1 if names else 2) or min(shape) < 1:
            raise InputError(f"this .npy file has shape {shape}; a trace needs (rows,) or (rows, columns)")
        array = np.frombuffer(data, dtype, math.prod(shape), file.tell())
    except InputError:
        raise
    except (ValueError, OverflowError, SyntaxError, TypeError, tokenize.TokenError):
        raise InputError("this .npy file is damaged or cut short") from None
    if names:
        array = np.column_stack([array[name] for name in names])
    else:
        array = array.reshape(shape, order="F" if is_fortran else "C")
        array = array.reshape(-1, 1) if len(shape) == 1 or shape[0] == 1 else array
    check_width(array.shape[1])
    with np.errstate(all="ignore"):
        values = array.astype(float)
    rows = Rows(values=np.where(np.isfinite(values), values, np.nan))
    headings = [read_heading(name) for name in names] or [Heading("")] * array.shape[1]
    return Table(rows=len(array), columns=tuple(_columns(rows, headings)))


def _columns(rows: Rows, headings: Sequence[Heading]) -> list[Column]:
    is_headed = any(heading.name for heading in headings)
    if not is_headed and len(rows.values) <= _FEW_ROWS and len(headings) >= _MANY_COLUMNS:
        cause = f"the file has {len(headings):,} columns without headings, of only {len(rows.values)} rows"
        raise InputError(f"{cause}. If the samples run along a row, transpose it; if not, add headings")
    may_count = is_headed and len(headings) > 1
    columns: list[Column] = []
    for index, heading in enumerate(headings):
        values = np.ascontiguousarray(rows.values[:, index])
        is_text = np.isnan(values).all() and not known_unit(heading.unit)
        role = "time" if is_time(heading) else "text" if is_text else "values"
        if role == "text" and not heading.name and rows.strays.get(index) == "":
            continue  # a separator at the start or the end of every line
        if role == "values" and may_count and not columns and _counts(heading, values):
            role = "counter"
        name = heading.name or f"column {len(columns)}"
        gap, reversal = _gap(rows, index, name), _reversal(rows, values)
        columns.append(
            Column(name=name, unit=heading.unit, values=values, role=role, gap=gap, reversal=reversal)
        )
    return columns


def _counts(heading: Heading, values: Floats) -> bool:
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


def _check_usable(table: Table) -> None:
    """Refuse now what a problem would be refused for, whichever column it chose."""
    numeric = [column for column in table.columns if not np.isnan(column.values).all()]
    times = [column for column in numeric if column.role == "time"]
    others = [column for column in numeric if column.role == "values"]
    if not others:
        gaps = (column.gap for column in table.columns if column.gap)
        raise InputError(next(gaps, "the file has times, but no column of values"))
    if len(times) == 1 and (fault := times[0].gap or times[0].reversal):
        raise InputError(fault)
    measured = [*times, *others]
    if sum(column.gap is None for column in measured) < min(2, len(measured)):
        raise InputError(next(column.gap for column in measured if column.gap))
    if len(measured) == 1 and table.needs_times:
        raise InputError(table.needs_times)
