"""Finding, from the first lines of a text file, its separator, its headings and where its numbers start.

The danger is to take a damaged first row for a title and drop it. So a line that could be a row is one,
unless headings follow it.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace

from fracable.errors import InputError, quoted
from fracable.readers.recordings.cells import (
    Separator,
    comment_text,
    data_cells,
    is_missing,
    is_number,
    split,
)
from fracable.readers.recordings.headings import find_headings
from fracable.readers.recordings.table import check_width
from fracable.readers.recordings.units import Heading, is_time, known_unit, mentions_unit, read_heading

_SEPARATORS = ("\t", ";", "|", ",", None)
_SAMPLE_LINES = 40
_STARTS_AS_NUMBER = re.compile(r"""[\s"',;|]*[-+−]?[.,]?\d""")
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
    single = _layout_with(lines, sample, None)
    above = next((line for line in reversed(lines[: single.first_row]) if line.strip()), "")
    if above.count(",") == 1 and comment_text(above) is None and not above.rstrip().endswith(","):
        return _layout_with(lines, sample, ",")
    rows = filter(_ONE_COMMA.fullmatch, lines[single.first_row :])
    is_headed = "," not in above and (len(above.split()) == 1 or single.headings[0].unit)
    if is_headed or any(map(_ONLY_AS_DECIMAL.search, rows)):
        return single
    return replace(
        _layout_with(lines, sample, ","), needs_times=_COMMA_DOUBT.format(row=quoted(sample[0].strip()))
    )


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
    rows = [data_cells(line, separator) for line in sample]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda each: (widths[each], each))
    check_width(width)
    rows = [row for row in rows if len(row) == width]
    numeric = [index for index in range(width) if any(is_number(row[index]) for row in rows)]
    if not numeric:
        raise InputError(f"there are no rows of numbers; a typical line is {quoted(sample[-1])}")
    first_row = _first_row(lines, separator, width, numeric)
    # R's write.table numbers the rows, in quotes, and gives that column no heading.
    is_numbered = first_row and lines[first_row].startswith('"1"') and numeric[-1] > 0
    unheaded = int(is_numbered and len(split(lines[first_row - 1], separator)) == width - 1)
    headings = [Heading("")] * unheaded
    headings += find_headings(lines[:first_row], separator, width - unheaded, numeric[-1] - unheaded)
    is_commented = any(comment_text(line) is not None for line in lines[:first_row][-2:])
    if width == 1 and not is_commented and (headings[0].unit or len(headings[0].name.split()) == 1):
        # Below the heading of a lone column, an empty line may be the first sample's.
        while first_row > 1 and not lines[first_row - 1].strip(' \t"'):
            first_row -= 1
    return Layout(separator=separator, first_row=first_row, headings=headings)


def _first_row(lines: list[str], separator: Separator, width: int, numeric: list[int]) -> int:
    suspects: list[int] = []
    below_headings = False
    for index, line in enumerate(lines):
        cells = data_cells(line, separator)
        if not any(cells) or (len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]):
            continue  # the second is what pandas writes above unnamed columns
        wanted = [cells[column] if column < len(cells) else "" for column in numeric]
        if all(map(is_number, wanted)) or (len(cells) > 1 and all(map(_is_value, cells))):
            return min([*suspects, index])
        first = read_heading(wanted[0])
        is_label = is_time(first) or wanted[0].endswith((":", "="))
        if (
            _STARTS_AS_NUMBER.match(wanted[0])
            or all(map(_is_value, wanted))
            or (len(cells) == width and any(map(is_number, wanted)) and not is_label)
            or (
                below_headings
                and re.search(r"\d", line)
                and not (is_label or first.unit or mentions_unit(line))
            )
        ):
            suspects.append(index)
        else:
            suspects.clear()
            has_unit = mentions_unit(line) or known_unit(first.unit) is not None
            below_headings = not any(map(is_number, wanted)) and (is_time(first) or has_unit)
    return min(suspects, default=0)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)
