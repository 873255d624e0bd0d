"""Finding the columns' headings among the titles and comments above them."""

import re
from collections.abc import Iterator

from fracable.errors import InputError, quoted
from fracable.readers.recordings.cells import Separator, comment_text, is_missing, split
from fracable.readers.recordings.units import Heading, known_unit, mentions_unit, read_heading

_LINES_SEARCHED = 20
_UNITS_LABEL = re.compile(r"(?i)^units? *[:=] *(?=\w)")
_GAPS_BETWEEN_HEADINGS = (r"\s{2,}", r"\s+(?![\s(\[])", r"(?<=[)\]])\s+")


def find_headings(preamble: list[str], separator: Separator, width: int, last_numeric: int) -> list[Heading]:
    """From the nearest line that fits the columns; from one that names units, if any does."""
    spoken = [(number, line) for number, line in enumerate(preamble, 1) if line.strip(" \t,;|")]
    fitting: list[tuple[bool, list[str]]] = []
    for _, line in reversed(spoken[-_LINES_SEARCHED:]):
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
    if spoken and mentions_unit(spoken[-1][1]):
        # Going on without them would lose the units.
        number, line = spoken[-1]
        cause = f"line {number} names units, but its headings do not match the {width} columns below"
        raise InputError(f"{cause}: {quoted(line)}")
    return [Heading("")] * width


def _from_unit_row(rows: list[list[str]]) -> list[Heading] | None:
    """`rows` run upwards. The names are above the units, or else below; Origin has comments below."""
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
    """Such as "s, A". A lone "A" is a name."""
    words = [cell.strip("()[] ") for cell in cells if not is_missing(cell)]
    units = list(map(known_unit, words))
    if not units or units[0] is None or any(re.search(r"\w ?[(\[]", word) for word in words):
        return False
    return units[0].kind == "time" or (all(units) and max(map(len, cells)) > 1)


def _with_unit(name: str, unit: str) -> Heading:
    heading, unit = read_heading(name), unit.strip("()[] ")
    return heading if is_missing(unit) else Heading(heading.name, unit[:200])
