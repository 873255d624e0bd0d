"""Reads Igor text waves (.itx): blocks of numbers, and the SetScale commands that give times and units."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings.cells import to_number
from fracable.readers.recordings.columns import Rows, even_times, make_columns
from fracable.readers.recordings.text.layout import TextLayout
from fracable.readers.recordings.text.rows import read_rows
from fracable.readers.recordings.trace_file import Column, TraceFile, check_width
from fracable.readers.recordings.units import Heading, read_heading

_KEYWORD = re.compile(r"(?im)^[ \t]*+(WAVES|BEGIN|END|X)\b(.*)")
_FLAGS = r"((?:\s*/\w+(?:\s*=\s*(?:\([^)]*\)|\w+))?)*+)"
_NAME = re.compile(r"'([^']*)'|([^\s,;']+)")
_SET_SCALE = re.compile(rf'(?i)SetScale{_FLAGS}\s+([xyztd])[\s,]+([^,]*),([^,]*),(?:\s*"([^"]*)"\s*,)?(.*)')


@dataclass
class _Wave:
    """A wave's columns, of which a matrix has several, and its times once a SetScale gives them."""

    columns: list[Column]
    times: Column | None = None


def is_igor(text: str) -> bool:
    return bool(re.match(r"\s*IGOR[ \t]*\n", text)) and bool(re.search(r"(?im)^[ \t]*WAVES\b", text))


def read_igor(text: str) -> TraceFile:
    """Read every wave of numbers as a column. No command is run: SetScale is read, and others are ignored."""
    waves: dict[str, _Wave] = {}
    keywords, width = _keywords(text), 0
    for line, keyword in keywords:
        if keyword[1].upper() == "X":
            for command in keyword[2].partition("//")[0].split(";"):
                _set_scale(waves, command.strip(), line)
        elif keyword[1].upper() == "WAVES":
            (first, begin), (_, end) = (_expect(keywords, word, line) for word in ("BEGIN", "END"))
            found = _block(keyword[2], text[begin.end() + 1 : end.start()], line, first)
            if repeated := waves.keys() & found.keys():
                raise InputError(f"line {line}: a second wave is named {quoted(min(repeated))}")
            waves |= found
            check_width(width := width + sum(len(wave.columns) for wave in found.values()))
    return _joined(list(waves.values()))


def _joined(waves: list[_Wave]) -> TraceFile:
    """Put the waves side by side, with a time column before each run of waves that share their times."""
    if any(wave.times for wave in waves):  # a wave without times must not borrow another's
        for wave in (wave for wave in waves if not wave.times):
            gap = f"no SetScale gives the times of {quoted(wave.columns[0].name)}; give dt"
            wave.times = replace(even_times(len(wave.columns[0].values), 1), gap=gap)
    columns: list[Column] = []
    last: Column | None = None
    for wave in waves:
        if wave.times and not (
            last and last.gap == wave.times.gap and np.array_equal(last.values, wave.times.values)
        ):
            columns.append(last := wave.times)
        columns += wave.columns
    if not columns:
        raise InputError("this Igor file has no wave of numbers")
    return TraceFile(rows=max(len(column.values) for column in columns), columns=tuple(columns))


def _keywords(text: str) -> Iterator[tuple[int, re.Match[str]]]:
    line, position = 1, 0
    for keyword in _KEYWORD.finditer(text):
        line, position = line + text.count("\n", position, keyword.start()), keyword.start()
        yield line, keyword


def _expect(keywords: Iterator[tuple[int, re.Match[str]]], word: str, line: int) -> tuple[int, re.Match[str]]:
    found = next(keywords, None)
    if not found or found[1][1].upper() != word:
        raise InputError(f"line {line}: these WAVES have no {word}; the file may be cut short")
    return found


def _block(declaration: str, body: str, line: int, lines_above: int) -> dict[str, _Wave]:
    flags, listed = re.split(_FLAGS, declaration, maxsplit=1)[1:]
    names = _names(listed)
    if re.search(r"(?i)/T\b", flags):
        return {}  # waves of text
    shape = re.search(r"(?i)/N\s*=\s*\(?\s*([0-9]{1,9})\s*(?:,\s*([0-9]{1,9})\s*)?(,)?", flags)
    is_matrix = bool(shape and shape[2])
    if re.search(r"(?i)/C\b", flags) or (shape and shape[3]) or not names or (is_matrix and len(names) > 1):
        raise InputError(f"line {line}: only named waves of real numbers, in one or two dimensions, are read")
    check_width(int(shape[2]) if shape and is_matrix else len(names))
    headings = [read_heading(name) for name in names]
    if shape and is_matrix:
        headings = [Heading(f"{names[0]}_{index}", headings[0].unit) for index in range(int(shape[2]))]
    separator = "," if re.search(r",\s", body) or ("," in body and "." in body) else None
    layout = TextLayout(separator=separator, first_row=0, headings=headings, lines_above=lines_above)
    rows = read_rows(body, layout) if body.strip() and headings else Rows(values=np.empty((0, 0)))
    if not len(rows.values) or (shape and int(shape[1]) != len(rows.values)):
        expected = f", not {int(shape[1]):,}" if shape else ""
        raise InputError(f"line {line}: these WAVES have {len(rows.values):,} rows{expected}")
    if rows.empty_line:
        raise InputError(
            f"line {rows.empty_line} is empty, which may be a missing sample; fill it in or remove it"
        )
    columns = make_columns(rows, headings)
    if is_matrix:
        return {names[0].casefold(): _Wave(columns)}
    return {name.casefold(): _Wave([column]) for name, column in zip(names, columns, strict=True)}


def _names(text: str) -> list[str]:
    return [(in_quotes or plain)[:200] for in_quotes, plain in _NAME.findall(text)]


def _set_scale(waves: dict[str, _Wave], command: str, line: int) -> None:
    if not command.lower().startswith("setscale"):
        return
    found = _SET_SCALE.fullmatch(command[:2000])
    if not found:
        raise InputError(f"line {line}: cannot read {quoted(command)}")
    flags, axis, unit = found[1].upper(), found[2].lower(), (found[5] or "").strip()[:200] or None
    for wave in (waves[name] for name in map(str.casefold, _names(found[6])) if name in waves):
        if axis == "x":
            wave.times = _times(flags, found[3], found[4], unit, len(wave.columns[0].values), line)
        elif unit and (axis == "d" or (axis == "y" and len(wave.columns) == 1)):
            wave.columns = [replace(column, unit=unit) for column in wave.columns]


def _times(flags: str, first: str, second: str, unit: str | None, rows: int, line: int) -> Column | None:
    """/P gives the start and the step, /I the first and the last time, and no flag the start and the end."""
    start, other = to_number(first.strip(), "."), to_number(second.strip(), ".")
    interval = other if "/P" in flags else (other - start) / max(1, rows - ("/I" in flags))
    if not (math.isfinite(start) and 1e-100 < interval < 1e100):
        raise InputError(f"line {line}: SetScale should give two plain numbers, for times that rise")
    is_unscaled = (start, interval, unit) == (0, 1, None)  # what Igor writes for a wave that has no times
    return None if is_unscaled else even_times(rows, interval, unit, start)
