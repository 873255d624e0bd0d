"""Reads a text file from start to end: its layout, then its rows, then its columns."""

import numpy as np

from fracable.errors import InputError
from fracable.readers.files import decode, with_plain_line_ends
from fracable.readers.recordings.columns import make_columns
from fracable.readers.recordings.text.exports import layout_of
from fracable.readers.recordings.text.rows import read_rows
from fracable.readers.recordings.trace_file import Column, TraceFile

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 1 << 20


def read_text(data: bytes) -> TraceFile:
    text = with_plain_line_ends(decode(data))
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
    columns = make_columns(rows, headings)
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
    return TraceFile(rows=count, columns=tuple(columns), needs_times=needs_times)
