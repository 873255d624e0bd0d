"""Reads a text file from start to end: its sweeps, and in each the layout, the rows and the columns."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice, pairwise

from fracable.errors import InputError
from fracable.readers.files import binary_kind, decode, with_plain_line_ends
from fracable.readers.recordings.columns import even_times, make_columns
from fracable.readers.recordings.text.exports import layout_of
from fracable.readers.recordings.text.igor import is_igor, read_igor
from fracable.readers.recordings.text.repairs import join_broken_cells, strip_cell_units
from fracable.readers.recordings.text.rows import read_rows
from fracable.readers.recordings.trace_file import MOST_SWEEPS, Column, TraceFile, check_sweeps

_HEAD_LINES = 1000
_HEAD_CHARACTERS = 1 << 20
_LABCHART_BLOCK = re.compile(r"\n(?=(Interval)=)")
_PATCHMASTER_TITLE = re.compile(r'\n(?="?(Sweep|Trace)[_ ][0-9]+_[0-9]+_[0-9]+)')
_SERIES_TITLE = re.compile(r'\n"?Series[_ ][0-9]+_[0-9]+.*')
_ROW = re.compile(r"""(?m)^[ \t"]*[-+−]?[.,]?[0-9]""")


def read_text(data: bytes) -> TraceFile:
    if kind := binary_kind(data):
        raise InputError(f"this is {kind}; export the trace as text (CSV or ATF), ABF, NWB, .ibw or .npy")
    text = with_plain_line_ends(decode(data))
    if not text or text.isspace():
        raise InputError("the file is empty")
    if is_igor(text):
        return read_igor(text)
    sweeps = [[_read_table(*table) for table in tables] for tables in _sweeps(join_broken_cells(text))]
    if len(sweeps) == len(sweeps[0]) == 1:
        return sweeps[0][0]
    return TraceFile.of_sweeps(
        [[_from_zero(column) for table in tables for column in table.columns] for tables in sweeps],
        needs_times=next(
            (table.needs_times for tables in sweeps for table in tables if table.needs_times), None
        ),
    )


def _sweeps(text: str) -> list[list[tuple[str, int]]]:
    """Cut the text into sweeps, and those into tables, each with the number of lines above it.

    LabChart starts each block with Interval=. PatchMaster puts a title above each sweep, and above each of a
    sweep's traces if it does not write them side by side.
    """
    pattern = _LABCHART_BLOCK if re.match(r"\s*Interval=", text) else _PATCHMASTER_TITLE
    marks = {mark.start(): mark[1] for mark in islice(pattern.finditer("\n" + text), MOST_SWEEPS + 1)}
    if len(marks) < 2:
        return [[(text, 0)]]
    check_sweeps(len(marks))
    preamble = text[: min(marks)]
    if len(_ROW.findall(preamble[:_HEAD_CHARACTERS])) > 2:  # the first sweep has lost its title
        marks = {0: "untitled", **marks}
    sweeps: list[list[tuple[str, int]]] = []
    lines_above = text.count("\n", 0, min(marks))
    for start, end in pairwise([*marks, len(text)]):
        table, mark = _SERIES_TITLE.sub("\n", text[start:end]), marks[start]
        if mark != "Trace" or not sweeps:
            sweeps.append([])
        if _ROW.search(table):
            title = table.partition("\n")[0] if mark in ("Sweep", "Trace") else ""
            sweeps[-1].append((table.removeprefix(title), lines_above))
        elif (mark, marks.get(end)) != ("Sweep", "Trace"):
            # To pass over it would give every later sweep another index.
            raise InputError(f"the sweep that starts on line {lines_above + 1} has no rows of numbers")
        lines_above += table.count("\n")
    return sweeps


def _read_table(text: str, lines_above: int) -> TraceFile:
    text, cell_units = strip_cell_units(text, _head(text))
    head = _head(text)
    layout = layout_of(head, lines_above)
    rows = read_rows(text[sum(len(line) + 1 for line in head[: layout.first_row]) :], layout)
    count = len(rows.values)
    if layout.promised_rows not in (None, count):
        cause = f"line {layout.first_line - 1} is read as the number of rows, {layout.promised_rows:,}"
        raise InputError(f"{cause}, but {count:,} follow")
    if not count:
        raise InputError("there are no rows of numbers")
    headings = [heading.with_unit(cell_units.get(index)) for index, heading in enumerate(layout.headings)]
    columns = _with_signals(make_columns(rows, headings), layout.signals)
    if layout.interval:
        columns.insert(0, even_times(count, layout.interval, "s"))
    needs_times = layout.needs_times
    if rows.empty_line:
        needs_times = (
            f"line {rows.empty_line} is empty, which may be a missing sample; fill it in or remove it"
        )
    return TraceFile(rows=count, columns=tuple(columns), needs_times=needs_times)


def _head(text: str) -> list[str]:
    head = text[:_HEAD_CHARACTERS].split("\n", _HEAD_LINES)
    if len(head) > _HEAD_LINES or len(text) > _HEAD_CHARACTERS:
        head.pop()  # not a whole line
    if not head:
        raise InputError("the first line is far too long; a trace needs one row for each sample")
    return head


def _with_signals(columns: list[Column], signals: list[str]) -> list[Column]:
    """In an ATF file, the columns after the time go through the signals once for each sweep."""
    if not signals or len(signals) != len(columns) - 1 or not all(signals):
        return columns
    seen: Counter[str] = Counter()
    marked = columns[:1]
    for column, signal in zip(columns[1:], signals, strict=True):
        marked.append(replace(column, signal=signal, sweep=seen[signal]))
        seen[signal] += 1
    return marked


def _from_zero(column: Column) -> Column:
    return replace(column, values=column.values - column.values[0]) if column.role == "time" else column
