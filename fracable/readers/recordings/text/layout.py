"""Works out from the first lines of a text file its separator, its headings and where its numbers start.

The danger is to take a damaged first row for a title and drop it. So a line that could be a row is one,
unless headings follow it.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from fracable.errors import InputError, quoted
from fracable.readers.recordings.cells import (
    Separator,
    comment_text,
    data_cells,
    is_missing,
    is_number,
    split,
)
from fracable.readers.recordings.trace_file import check_width
from fracable.readers.recordings.units import Heading, is_time, known_unit, mentions_unit, read_heading

_SEPARATORS = ("\t", ";", "|", ",", None)
_SAMPLE_LINES = 40
_STARTS_AS_NUMBER = re.compile(r"""[\s"',;|]*[-+−]?[.,]?\d""")
_ONE_COMMA = re.compile(r"\s*[-+−]?[0-9]+(,[0-9]+)?([eE][-+]?[0-9]+)?\s*")
_ONLY_AS_DECIMAL = re.compile(r",0[0-9]|^\s*[-−]0,|^[^,]*$")
_HEADING_LINES = 20
_UNITS_LABEL = re.compile(r"(?i)^units? *[:=] *(?=\w)")
_GAPS_BETWEEN_HEADINGS = (r"\s{2,}", r"\s+(?![\s(\[])", r"(?<=[)\]])\s+")
_COMMA_DOUBT = (
    "a row such as {row} is read as two columns. If it is one number with a decimal comma, "
    "put a one-word heading above the column, or save the file with decimal points"
)


@dataclass(frozen=True, kw_only=True)
class TextLayout:
    """How the rows of a text file are to be cut into columns, and what the columns are called."""

    separator: Separator
    first_row: int
    """The index of the first line that holds numbers."""
    headings: list[Heading]
    """One for each column, with an empty name where the file has none."""
    lines_above: int = 0
    """How many lines of the file come before those of this table."""
    needs_times: str | None = None
    """Why the file could be misread if it were used without a time column."""
    signals: list[str] = field(default_factory=list)
    """The channel of each column after the time, if the sweeps stand side by side."""
    promised_rows: int | None = None
    """The number of rows, if the file states it."""
    interval: float | None = None
    """The sampling interval in seconds, if the file states it in place of a time column."""

    @property
    def first_line(self) -> int:
        """The number, in the whole file, of the first line that holds numbers."""
        return self.lines_above + self.first_row + 1


def find_layout(lines: list[str], lines_above: int) -> TextLayout:
    sample = _sample(lines)
    separator = max(
        (each for each in _SEPARATORS if each is None or any(each in line for line in sample)),
        key=lambda each: _score(sample, each),
    )
    if separator != "," or not all(map(_ONE_COMMA.fullmatch, sample)):
        return _layout_with(lines, sample, separator, lines_above)

    # "1,5" is two whole numbers, or one and a half.
    single = _layout_with(lines, sample, None, lines_above)
    above = next((line for line in reversed(lines[: single.first_row]) if line.strip()), "")
    if above.count(",") == 1 and comment_text(above) is None and not above.rstrip().endswith(","):
        return _layout_with(lines, sample, ",", lines_above)
    rows = filter(_ONE_COMMA.fullmatch, lines[single.first_row :])
    is_headed = "," not in above and (len(above.split()) == 1 or single.headings[0].unit)
    if is_headed or any(map(_ONLY_AS_DECIMAL.search, rows)):
        return single
    return replace(
        _layout_with(lines, sample, ",", lines_above),
        needs_times=_COMMA_DOUBT.format(row=quoted(sample[0].strip())),
    )


def _sample(lines: list[str]) -> list[str]:
    """Pick the last lines that look like rows, which are the least likely to be titles."""
    filled = [line for line in lines if comment_text(line) is None]
    for pattern in (_STARTS_AS_NUMBER.match, re.compile(r"[\s,;|][-+]?[0-9]").search):
        if found := [line for line in filled if pattern(line)]:
            return found[-_SAMPLE_LINES:]
    raise InputError(f"there are no rows of numbers in the first {len(lines):,} lines")


def _score(sample: list[str], separator: Separator) -> int:
    """Rate a separator by how many of the cells that it gives are numbers."""
    cells = (cell for line in sample for cell in data_cells(line, separator)[:50])
    # Spaces may group digits, but far more often they part columns.
    return sum(1 if is_number(cell) and " " not in cell else -1 for cell in cells if not is_missing(cell))


def _layout_with(lines: list[str], sample: list[str], separator: Separator, lines_above: int) -> TextLayout:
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
    headings += _find_headings(
        list(enumerate(lines[:first_row], lines_above + 1)),
        separator,
        width - unheaded,
        numeric[-1] - unheaded,
    )
    is_commented = any(comment_text(line) is not None for line in lines[:first_row][-2:])
    if width == 1 and not is_commented and (headings[0].unit or len(headings[0].name.split()) == 1):
        # Below the heading of a lone column, an empty line may be the first sample's.
        while first_row > 1 and not lines[first_row - 1].strip(' \t"'):
            first_row -= 1
    return TextLayout(separator=separator, first_row=first_row, headings=headings, lines_above=lines_above)


def _first_row(lines: list[str], separator: Separator, width: int, numeric: list[int]) -> int:
    """Find the first row of numbers, or the damaged rows right above it."""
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


def _find_headings(
    preamble: list[tuple[int, str]], separator: Separator, width: int, last_numeric: int
) -> list[Heading]:
    """Take the headings from the nearest line above the rows that fits them, preferring one with units."""
    filled = [(number, line) for number, line in preamble if line.strip(" \t,;|")]
    fitting: list[tuple[bool, list[str]]] = []
    for _, line in reversed(filled[-_HEADING_LINES:]):
        comment = comment_text(line)
        text = _UNITS_LABEL.sub("", line if comment is None else comment)
        for cells in _ways_to_cut(text, separator, width):
            if len(cells) > last_numeric and cells[last_numeric] and not any(cells[width:]):
                fitting.append((comment is not None, [*cells, *[""] * width][:width]))
                break
    if headings := _from_unit_row([cells for _, cells in fitting]):
        return headings
    candidates = [(is_comment, list(map(read_heading, cells))) for is_comment, cells in fitting]
    if candidates:
        return min(candidates, key=lambda entry: (not _names_unit(entry[1]), entry[0]))[1]
    if filled and mentions_unit(filled[-1][1]):
        # Going on without them would lose the units.
        number, line = filled[-1]
        cause = f"line {number} names units, but its headings do not match the {width} columns below"
        raise InputError(f"{cause}: {quoted(line)}")
    return [Heading("")] * width


def _from_unit_row(rows: list[list[str]]) -> list[Heading] | None:
    """Join a row of units to the row of names above it, or else below it. `rows` are listed upwards."""
    for index, row in enumerate(rows):
        has_names = index + 1 < len(rows)
        if _is_unit_row(row) and (has_names or all(known_unit(cell) or is_missing(cell) for cell in row)):
            return list(map(_with_unit, rows[index + 1 if has_names else 0], row))
        if _names_unit(list(map(read_heading, row))):
            break
    return None


def _ways_to_cut(line: str, separator: Separator, width: int) -> Iterator[list[str]]:
    if separator is None and width == 1:
        yield [line.strip().strip('"')]
    elif separator and separator in line:
        yield split(line, separator)
    else:
        # Headings hold spaces of their own, and people type them above any separator.
        yield from (split(line, other) for other in "\t,;" if other in line)
        words = split(line, None)
        if _is_unit_row(words) or not any(word.startswith(("(", "[")) for word in words):
            yield words
        yield from (re.split(gap, line.strip()) for gap in _GAPS_BETWEEN_HEADINGS)


def _names_unit(headings: list[Heading]) -> bool:
    return any(known_unit(heading.unit) for heading in headings)


def _is_unit_row(cells: list[str]) -> bool:
    """Tell whether the cells are all units, as in "s, A". A lone "A" is taken for a name."""
    words = [cell.strip("()[] ") for cell in cells if not is_missing(cell)]
    units = list(map(known_unit, words))
    if not units or units[0] is None or any(re.search(r"\w ?[(\[]", word) for word in words):
        return False
    return units[0].kind == "time" or (all(units) and max(map(len, cells)) > 1)


def _with_unit(name: str, unit: str) -> Heading:
    heading, unit = read_heading(name), unit.strip("()[] ")
    return heading if is_missing(unit) else Heading(heading.name, unit[:200])
