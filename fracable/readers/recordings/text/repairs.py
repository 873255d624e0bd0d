"""Rewrites two habits of spreadsheets into plain rows, keeping every line's number."""

import re

from fracable.readers.recordings.cells import is_number
from fracable.readers.recordings.units import known_unit

_SAMPLE_ROWS = 20
_QUOTED_CELL = re.compile(r'"(?<![^,;\t\n]")(?:[^"]|""){0,10000}+"(?![^,;\t\n])')
_ROW_INSIDE = re.compile(r'\n[ "]*[-+−]?[0-9.,]*[0-9][-+0-9eE]*[ "]*[,;\t]')
_CELL_WITH_UNIT = re.compile(r'\s*"?([-+−]?[.,]?[0-9][-+0-9.,eE]*?)\s?([^\W\d_]+)"?\s*')


def join_broken_cells(text: str) -> str:
    """Turn a line break inside a quoted cell into a space. An empty comment takes the lost line's place."""
    if not re.search(r'(?m)^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"', text if '"' in text else ""):
        return text
    # What looks like a row is one: a stray quote, or a ditto mark, must not swallow samples.
    joined = _QUOTED_CELL.sub(
        lambda cell: cell[0] if _ROW_INSIDE.search(cell[0]) else cell[0].replace("\n", "\0"), text
    )
    return re.sub(r"\0.*", lambda rest: rest[0].replace("\0", " ") + "\n#" * rest[0].count("\0"), joined)


def strip_cell_units(text: str, head: list[str]) -> tuple[str, dict[int, str]]:
    """Take the unit out of cells such as "5.5 ms". Return the text, and the unit of each such column."""
    sample = [line for line in head if re.match(r'\s*"?[-+−]?[.,]?[0-9]', line)][-_SAMPLE_ROWS:]
    separator = next((mark for mark in "\t;," if sample and all(mark in line for line in sample)), "\n")
    columns = list(zip(*(line.split(separator) for line in sample), strict=False))
    units = {index: unit for index, cells in enumerate(columns) if (unit := _shared_unit(cells))}
    plain = sum(any(is_number(cell.strip(' "')) for cell in cells) for cells in columns)
    # Beside times and values that are plain numbers, a cell such as "50 pA" is only a label.
    if not units or (plain >= 2 and 0 not in units):
        return text, {}
    lines = []
    for line in text.split("\n"):
        cells = line.split(separator)
        for index, unit in units.items():
            found = _CELL_WITH_UNIT.fullmatch(cells[index]) if index < len(cells) else None
            if found and found[2] == unit:
                cells[index] = found[1]
        lines.append(separator.join(cells))
    return "\n".join(lines), units


def _shared_unit(cells: tuple[str, ...]) -> str | None:
    """Return the commonest unit in the cells, if most of them are a number with a known unit."""
    units = [
        found[2]
        for cell in cells
        if (found := _CELL_WITH_UNIT.fullmatch(cell[:100])) and known_unit(found[2])
    ]
    return max(units, key=units.count) if len(units) > len(cells) / 2 else None
