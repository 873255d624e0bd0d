"""Reads the headers that particular programs put above their rows: Axon's, LabChart's and NEURON's."""

import math
import re
from dataclasses import replace

from fracable.errors import InputError
from fracable.readers.recordings.cells import data_cells, is_number, to_number
from fracable.readers.recordings.text.layout import TextLayout, find_layout
from fracable.readers.recordings.units import Heading, known_unit

_LABCHART_KEY = re.compile(r"([A-Za-z]+)=\t?(.*)")
_COUNT = re.compile(r"\s*[0-9]{1,9}\s*")


def layout_of(lines: list[str]) -> TextLayout:
    filled = [index for index, line in enumerate(lines) if line.strip()]
    first = lines[filled[0]] if filled else ""
    if re.match(r"ATF[\s,]", first):
        return _axon(lines, filled[0])
    if first.startswith("Interval="):
        return _labchart(lines)
    return _neuron(lines, filled) or find_layout(lines)


def _after(lines: list[str], count: int) -> TextLayout:
    """Find the layout of what follows the first `count` lines."""
    return find_layout([""] * count + lines[count:])


def _axon(lines: list[str], signature: int) -> TextLayout:
    """An ATF file has a signature line, a line of counts, `Key=` records, and then the headings."""
    end = signature + 2
    while end < len(lines) and re.match(r'"?\w+=', lines[end]):
        end += 1
    return _after(lines, end)


def _labchart(lines: list[str]) -> TextLayout:
    """LabChart writes `Key=` lines with a cell for each channel, but none for the optional time column."""
    records: dict[str, list[str]] = {}
    end = 0
    while end < len(lines) and ((record := _LABCHART_KEY.match(lines[end])) or not lines[end].strip()):
        if record:
            records[record[1]] = [cell.strip() for cell in record[2].split("\t")]
        end += 1
    layout = _after(lines, end)
    if "ChannelTitle" not in records:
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


def _neuron(lines: list[str], filled: list[int]) -> TextLayout | None:
    """NEURON writes an optional label, the number of rows, and then pairs of a time and a value."""
    has_label = bool(filled) and lines[filled[0]].startswith("label:")
    if len(filled) < has_label + 2:
        return None
    count, pair = filled[has_label], lines[filled[has_label + 1]].split()
    if not _COUNT.fullmatch(lines[count]) or not (
        has_label or (len(pair) == 2 and all(map(is_number, pair)))
    ):
        return None
    layout = _after(lines, count + 1)
    name = lines[filled[0]].removeprefix("label:").strip()[:200] if has_label else ""
    headings = [Heading("t"), Heading(name)] if len(layout.headings) == 2 else layout.headings
    return replace(layout, headings=headings, promised_rows=int(lines[count]))
