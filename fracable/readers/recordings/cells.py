"""Cuts a line into cells, and reads a cell as a number."""

import csv
import math
import re
from contextlib import suppress

Separator = str | None
"""The character between cells, or None for any run of spaces and tabs."""

_SPREADSHEET_ERROR = r"#(?:N/?A|NV|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_COMMENT_LINE = re.compile(rf'\s*"?(?!{_SPREADSHEET_ERROR})(?:#+|%+|//+|!|;+(?=\s*[^\W\d]{{4}}))')
_COMMENT_TAIL = re.compile(rf"\s(?!{_SPREADSHEET_ERROR})#.*")
_MISSING = re.compile(rf"(?i)|[-+]?(nan|inf|infinity)|n/?a|null|none|-+|\?|\.|{_SPREADSHEET_ERROR}")
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_NUMBER = r"[-+]?(?:[0-9]+(?:MARK[0-9]*)?|MARK[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_GROUPED = r"[-+]?[1-9][0-9]{0,2}(?:[GROUP '’\xa0\u202f][0-9]{3})+(?:MARK[0-9]+)?"
_NOTATIONS = {
    mark: (
        re.compile(_NUMBER.replace("MARK", re.escape(mark))),
        re.compile(_GROUPED.replace("MARK", re.escape(mark)).replace("GROUP", group)),
    )
    for mark, group in (".,", ",.")
}


def comment_text(line: str) -> str | None:
    """Return the text of a comment line without its mark, or None for any other line."""
    mark = _COMMENT_LINE.match(line)
    return line[mark.end() :].strip(" ") if mark else None


def split(line: str, separator: Separator) -> list[str]:
    cells = _WORD.findall(line) if separator is None else line.split(separator)
    if separator and '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("\"'").strip() for cell in cells]


def data_cells(line: str, separator: Separator) -> list[str]:
    """Cut a row of numbers into cells, leaving out any comment."""
    return [] if comment_text(line) is not None else split(_COMMENT_TAIL.sub("", line), separator)


def to_number(cell: str, mark: str) -> float:
    """Read a finite number that is written with this decimal mark. Anything else gives NaN."""
    plain, grouped = _NOTATIONS[mark]
    cell = cell.replace("−", "-")
    if plain.fullmatch(cell):
        value = float(cell.replace(mark, ".").lower().replace("d", "e"))
    elif grouped.fullmatch(cell):
        value = float(re.sub(f"[^-0-9{mark}]", "", cell).replace(mark, "."))
    else:
        return math.nan
    return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    return not cell.endswith(",") and any(not math.isnan(to_number(cell, mark)) for mark in ".,")


def is_missing(cell: str) -> bool:
    """Tell whether the cell is empty, or is one of the ways to write that there is no number."""
    return bool(_MISSING.fullmatch(cell))
