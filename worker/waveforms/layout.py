"""Finding, from the first lines of a text file, its separator, its headings and where its numbers start.

The danger is to take a damaged first row for a title and drop it. So a line that could be a row is one,
unless headings follow it.
"""

import re
from collections import Counter
from dataclasses import dataclass

from worker.documents import InputError, quoted
from worker.waveforms.cells import Separator, comment_text, data_cells, is_missing, is_number, split
from worker.waveforms.table import check_width
from worker.waveforms.units import Heading, is_time, known_unit, mentions_unit, read_heading

_SEPARATORS = ("\t", ";", "|", ",", None)
_SAMPLE_LINES = 40
_STARTS_AS_NUMBER = re.compile(r"""[\s"',;|]*[-+−]?[.,]?[0-9]""")
_ONE_COMMA = re.compile(r"\s*[-+−]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]+)?\s*")
_ONLY_AS_DECIMAL = re.compile(r",0[0-9]|^\s*[-−]0,|^[^,]*$")
_COMMA_DOUBT = (
    "a row such as {row} is read as two columns. If it is one number with a decimal comma, "
    "put a one-word heading above the column, or save the file with decimal points"
)


@dataclass(frozen=True, kw_only=True)
class Layout:
    separator: Separator
    first_row: int
    """An index into the lines."""
    headings: list[Heading]
    """One for each column, with an empty name where the file has none."""
    needs_times: str | None = None
    promised_rows: int | None = None
    interval: float | None = None
    """In seconds, for a file that gives this in place of a time column."""


def find_layout(lines: list[str]) -> Layout:
    sample = _sample(lines)
    separator = max(
        (each for each in _SEPARATORS if each is None or any(each in line for line in sample)),
        key=lambda each: _score(sample, each),
    )
    if separator != "," or not all(map(_ONE_COMMA.fullmatch, sample)):
        return _layout_with(lines, sample, separator)

    # "1,5" is two whole numbers, or one and a half.
    single, pairs = _layout_with(lines, sample, None), _layout_with(lines, sample, ",")
    above = next((line for line in reversed(lines[: pairs.first_row]) if line.strip()), "")
    if "," in above and all(heading.name for heading in pairs.headings):
        return pairs
    rows = (line for line in lines[single.first_row :] if _ONE_COMMA.fullmatch(line))
    if len(above.split()) == 1 or single.headings[0].unit or any(map(_ONLY_AS_DECIMAL.search, rows)):
        return single
    doubt = _COMMA_DOUBT.format(row=quoted(sample[0].strip()))
    return Layout(**{**vars(pairs), "needs_times": doubt})


def _sample(lines: list[str]) -> list[str]:
    """The last lines that look like rows, for those are the least likely to be titles."""
    spoken = [line for line in lines if comment_text(line) is None]
    for pattern in (_STARTS_AS_NUMBER.match, re.compile(r"[\s,;|][-+]?[0-9]").search):
        if found := [line for line in spoken if pattern(line)]:
            return found[-_SAMPLE_LINES:]
    raise InputError(f"there are no rows of numbers in the first {len(lines):,} lines")


def _score(sample: list[str], separator: Separator) -> int:
    cells = (cell for line in sample for cell in data_cells(line, separator)[:50])
    # Spaces may group digits, but far more often they part columns.
    return sum(1 if is_number(cell) and " " not in cell else -1 for cell in cells if not is_missing(cell))


def _layout_with(lines: list[str], sample: list[str], separator: Separator) -> Layout:
    rows = [data_cells(line, separator) for line in reversed(sample)]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda each: (widths[each], each))
    check_width(width)
    rows = [row for row in rows if len(row) == width]
    numeric = [index for index in range(width) if any(is_number(row[index]) for row in rows)]
    if not numeric:
        raise InputError(f"there are no rows of numbers; a typical line is {quoted(sample[-1])}")
    first_row = _first_row(lines, separator, numeric)
    headings = _headings(lines[:first_row], separator, width, numeric)
    return Layout(separator=separator, first_row=first_row, headings=headings)


def _first_row(lines: list[str], separator: Separator, numeric: list[int]) -> int:
    suspect: int | None = None
    below_headings = False
    for index, line in enumerate(lines):
        cells = data_cells(line, separator)
        if not any(cells):
            continue
        if len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]:
            continue  # what pandas writes above unnamed columns
        wanted = [cells[column] if column < len(cells) else "" for column in numeric]
        if all(map(is_number, wanted)):
            return index if suspect is None else suspect
        could_be_row = _STARTS_AS_NUMBER.match(wanted[0]) or all(
            is_missing(c) or is_number(c) for c in wanted
        )
        if could_be_row or (below_headings and any(map(is_number, wanted))):
            if all(is_missing(cell) or is_number(cell) for cell in cells) and len(cells) > 1:
                return index if suspect is None else suspect
            suspect = index if suspect is None else suspect
        else:
            suspect = None
            first = read_heading(wanted[0])
            below_headings = is_time(first) and not any(map(is_number, wanted))
    return suspect or 0


def _headings(preamble: list[str], separator: Separator, width: int, numeric: list[int]) -> list[Heading]:
    """From the nearest line that fits the columns; from one that names units, if any does."""
    spoken = [(number, line) for number, line in enumerate(preamble, 1) if line.strip(" \t,;|")]
    fitting: list[tuple[bool, list[str]]] = []
    for _, line in reversed(spoken[-20:]):
        comment = comment_text(line)
        if cells := _heading_cells(line if comment is None else comment, separator, width, numeric):
            fitting.append((comment is not None, cells))
    if len(fitting) > 1 and _is_unit_row(fitting[0][1]):
        names, units = fitting[1][1], (cell.strip("()[] ") for cell in fitting[0][1])
        return [
            Heading(name, unit) if unit else read_heading(name)
            for name, unit in zip(names, units, strict=True)
        ]
    candidates = [(is_comment, list(map(read_heading, cells))) for is_comment, cells in fitting]
    candidates.sort(key=lambda entry: (not any(known_unit(heading.unit) for heading in entry[1]), entry[0]))
    if candidates:
        return candidates[0][1]
    if spoken and mentions_unit(spoken[-1][1]):
        number, line = spoken[-1]
        raise InputError(
            f"line {number} names units, but its headings do not match the {width} columns below: {quoted(line)}"
        )
    return [Heading("")] * width


def _heading_cells(line: str, separator: Separator, width: int, numeric: list[int]) -> list[str] | None:
    ways = [split(line, separator)] if separator or width > 1 else [[line.strip().strip('"')]]
    if separator is None or separator not in line:
        # Headings hold spaces of their own, and np.savetxt writes them with any separator.
        ways += [split(line, other) for other in "\t,;"]
        ways += [
            re.split(pattern, line.strip()) for pattern in (r"\s{2,}", r"\s+(?![\s(\[])", r"(?<=[)\]])\s+")
        ]
    for cells in ways:
        cells = [*cells, *[""] * (width - len(cells))] if len(cells) > numeric[-1] else cells
        is_cut_at_unit = separator is None and any(cell.startswith(("(", "[")) for cell in cells[1:])
        if len(cells) >= width and not any(cells[width:]) and cells[numeric[-1]]:
            if not is_cut_at_unit or _is_unit_row(cells):
                return cells[:width]
    return None


def _is_unit_row(cells: list[str]) -> bool:
    units = [known_unit(cell.strip("()[] ")) for cell in cells if cell]
    if len(units) == 1:
        return units[0] is not None and len(max(cells, key=len)) > 1
    return any(unit.kind == "time" for unit in units if unit) or all(units)
