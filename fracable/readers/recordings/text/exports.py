"""Reads the headers that particular programs put above their rows: Axon's, LabChart's and NEURON's."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

from fracable.errors import InputError
from fracable.readers.recordings.cells import data_cells, is_number, split, to_number
from fracable.readers.recordings.text.layout import TextLayout, find_layout
from fracable.readers.recordings.units import Heading, known_unit

_LABCHART_KEY = re.compile(r"([A-Za-z]+)=\t?(.*)")
_LABCHART_ROW = re.compile(r"\s*[-+]?[.,]?[0-9]")
_COUNTS = re.compile(r"\s*([0-9]{1,9})(?:\s+([0-9]{1,4}))?\s*")

_LayoutAfter = Callable[[int], TextLayout]
"""A function that skips the given number of lines, and finds the layout of the table below them."""


def layout_of(lines: list[str], lines_above: int) -> TextLayout:
    """Find the layout of one table from its first lines."""
    filled = [index for index, line in enumerate(lines) if line.strip()]
    first = lines[filled[0]] if filled else ""

    def after(count: int) -> TextLayout:
        return find_layout([""] * count + lines[count:], lines_above)

    if re.match(r"ATF[\s,]", first):
        return _axon(lines, filled[0], after)
    if first.startswith("Interval="):
        return _labchart(lines, after)
    return _neuron(lines, filled, after) or after(0)


def _axon(lines: list[str], signature: int, after: _LayoutAfter) -> TextLayout:
    """An ATF file has a signature line, a line of counts, `Key=` records, and then the headings."""
    end, signals = signature + 2, []
    while end < len(lines) and re.match(r'"?\w+=', lines[end]):
        if record := re.match(r'"?Signals="?([\t,;])(.*)', lines[end]):
            signals = [name[:200] for name in split(record[2].rstrip(record[1]), record[1])]
        end += 1
    return replace(after(end), signals=signals)


def _labchart(lines: list[str], after: _LayoutAfter) -> TextLayout:
    """LabChart writes `Key=` lines with a cell for each channel, but none for the optional time column."""
    records: dict[str, list[str]] = {}
    end = 0
    for index, line in enumerate(takewhile(lambda line: not _LABCHART_ROW.match(line), lines)):
        if record := _LABCHART_KEY.match(line):
            records[record[1]], end = [cell.strip() for cell in record[2].split("\t")], index + 1
    layout = after(end)
    if "ChannelTitle" not in records:
        if records.keys() & {"Range", "UnitName"}:
            raise InputError("this LabChart file gives units, but no ChannelTitle= line names their channels")
        return layout
    channels = [
        Heading(title, _labchart_unit(records, index))
        for index, title in enumerate(records["ChannelTitle"])
        if title
    ]
    first_row = data_cells(lines[layout.first_row], layout.separator)
    width = len(first_row) - (first_row[-1:] == [""])
    padding = [Heading("")] * (len(layout.headings) - width)
    if width == len(channels) + 1:
        return replace(layout, headings=[Heading("Time", "s"), *channels, *padding])
    if width != len(channels):
        cause = f"this LabChart file names {len(channels)} channels, but its first row has {width} cells"
        raise InputError(f"{cause}; export it with the time in seconds and without the date")
    return replace(layout, headings=[*channels, *padding], interval=_seconds(records["Interval"][0]))


def _labchart_unit(records: dict[str, list[str]], channel: int) -> str | None:
    """A channel without a conversion has `*` for its unit, and is in the unit of its range."""
    named, span = ("".join(records.get(key, [])[channel : channel + 1]) for key in ("UnitName", "Range"))
    if "UnitName" in records and named != "*":
        return named or None
    return span.partition(" ")[2].strip() or None


def _seconds(interval: str) -> float:
    number, _, name = interval.partition(" ")
    unit, value = known_unit(name), to_number(number.replace(",", "."), ".")
    if unit is None or unit.kind != "time" or math.isnan(value) or value <= 0:
        raise InputError("this LabChart file has no time column, and its Interval= line gives no time")
    return value * unit.size / 1000


def _neuron(lines: list[str], filled: list[int], after: _LayoutAfter) -> TextLayout | None:
    """NEURON writes an optional label, the number of rows (and of columns, for a Matrix), and the rows."""
    has_label = bool(filled) and lines[filled[0]].startswith("label:")
    if len(filled) < has_label + 2:
        return None
    count, cells = filled[has_label], lines[filled[has_label + 1]].split()
    counts = _COUNTS.fullmatch(lines[count])
    if not counts or not (has_label or (len(cells) == 2 and all(map(is_number, cells)))):
        return None
    # "6454 2" would also be a row, but as one it would have time run backwards.
    if counts[2] and (int(counts[2]) != len(cells) or not to_number(cells[0], ".") < int(counts[1])):
        return None
    if counts[2] and not has_label and int(counts[1]) < len(filled) - 1:
        return None
    layout = after(count + 1)
    name = lines[filled[0]].removeprefix("label:").strip()[:200] if has_label else ""
    headings = [Heading("t"), Heading(name)] if len(layout.headings) == 2 else layout.headings
    return replace(layout, headings=headings, promised_rows=int(counts[1]))
