"""Reads the rows of a text file: by NumPy where a block of lines is clean, and otherwise cell by cell."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.recordings.cells import comment_text, data_cells, to_number
from fracable.readers.recordings.columns import TITLE_ADVICE, Rows
from fracable.readers.recordings.text.layout import TextLayout
from solver.arrays import Floats, Indices

_BLOCK_CHARACTERS = 1 << 18
_COMMENTS = re.compile(r"(?m)^[ \t\"]*[%!/].*|#.*")
# A mark that cannot be grouping thousands: it follows no digit, a leading 0 or four digits; or it is
# not followed by exactly three.
_SURELY_DECIMAL = (
    r"MARK(?:(?<![0-9]MARK)|(?<=0MARK)(?<![0-9OTHER]0MARK)|(?<=[0-9]{4}MARK)|(?<=[OTHER][0-9]{3}MARK)"
    r"|(?![0-9]{3}(?![0-9eE])))[0-9]"
)


def read_rows(body: str, layout: TextLayout) -> Rows:
    """Read `body`, which is the file's text from the layout's first row on."""
    reader = _RowReader(layout, _decimal_mark(body, layout))
    first_line = layout.first_line
    for block in _blocks(body):
        if not reader.add_clean(block, first_line):
            reader.add_by_cell(block.split("\n"), first_line)
        first_line += block.count("\n") + 1
    return reader.rows()


def _blocks(body: str) -> Iterator[str]:
    start = 0
    while start < len(body):
        end = body.find("\n", start + _BLOCK_CHARACTERS)
        end = len(body) if end < 0 else end
        if end - start > 4 * _BLOCK_CHARACTERS:
            raise InputError("a line is far too long; a trace needs one row for each sample")
        yield body[start:end].removesuffix("\n") if end == len(body) else body[start:end]
        start = end + 1


def _decimal_mark(body: str, layout: TextLayout) -> str:
    if layout.separator == ",":
        body = " ".join(re.findall(r'"([^"\n]*)"', body)) if '"' in body else ""
    if "," not in body and layout.separator != ";":
        return "."
    body = _COMMENTS.sub("", body) if any(mark in body for mark in "#%!/") else body
    evidence = {
        mark: found.start()
        for mark, other in (".,", ",.")
        if (
            found := re.search(_SURELY_DECIMAL.replace("MARK", re.escape(mark)).replace("OTHER", other), body)
        )
    }
    if evidence:
        return min(evidence, key=evidence.__getitem__)
    # Semicolons come from countries that write decimal commas.
    usual, unusual = (",", r"\.") if layout.separator == ";" else (".", ",")
    if doubtful := re.search(rf"[0-9]{{1,3}}{unusual}[0-9]{{3}}", body):
        line = "" if layout.separator == "," else f" on line {_line_of(doubtful, layout)}"
        raise InputError(
            f"{quoted(doubtful[0])}{line} could have a decimal mark or a thousands mark, and no other number "
            "shows which; save the file without thousands marks, or with another number of decimals"
        )
    return usual


def _line_of(match: re.Match[str], layout: TextLayout) -> int:
    return layout.first_line + match.string.count("\n", 0, match.start())


@lru_cache(maxsize=256)
def _lenient_number(cell: str) -> float:
    return to_number(cell.strip(), ".")


class _RowReader:
    """Collects the rows of one table, a block of lines at a time."""

    def __init__(self, layout: TextLayout, mark: str) -> None:
        self._separator, self._width, self._mark = layout.separator, len(layout.headings), mark
        self._first_line = layout.first_line
        self._values: list[Floats] = []
        self._lines: list[Indices] = []
        self._strays: dict[int, str] = {}
        self._empty_lines: list[int] = []

    def add_clean(self, block: str, first_line: int) -> bool:
        """Add the block quickly if every cell is a number, columns with known gaps aside. Say if it was."""
        if any(mark in block for mark in "#%!/"):  # a comment may fit the columns
            return False
        if self._mark == ",":
            if "." in block or self._separator == ",":
                return False
            block = block.replace(",", ".")
        lines = block.split("\n")
        lenient: dict[int | str, Callable[[str], float]] = dict.fromkeys(self._strays, _lenient_number)
        try:
            with warnings.catch_warnings(action="ignore"):  # of a block without rows
                values = np.loadtxt(
                    lines,
                    delimiter=self._separator,
                    comments=None,
                    quotechar='"',
                    ndmin=2,
                    converters=lenient,
                )
        except ValueError:
            return False
        strict = [column for column in range(self._width) if column not in lenient]
        if (
            not strict
            or values.shape != (len(lines), self._width)
            or not np.isfinite(values[:, strict]).all()
        ):
            return False
        self._values.append(values)
        self._lines.append(np.arange(first_line, first_line + len(lines)))
        return True

    def add_by_cell(self, lines: list[str], first_line: int) -> None:
        rows, numbers = [], []
        for number, line in enumerate(lines, first_line):
            cells = data_cells(line, self._separator)
            if any(cells):
                rows.append(self._row(cells, number, line))
                numbers.append(number)
            elif comment_text(line) is None:
                self._empty_lines.append(number)
        self._values.append(np.array(rows).reshape(-1, self._width))
        self._lines.append(np.array(numbers, dtype=np.intp))

    def _row(self, cells: list[str], number: int, line: str) -> list[float]:
        # Without a separator, nothing shows which cell a short row lacks.
        if any(cells[self._width :]) or (len(cells) < self._width and self._separator is None):
            count = f"{len(cells)} cell{'s' if len(cells) > 1 else ''}"
            cause = f"line {number} has {count}, where other rows have {self._width}: {quoted(line)}"
            raise InputError(cause + (TITLE_ADVICE if number == self._first_line else ""))
        cells = [*cells, *[""] * self._width][: self._width]
        row = [to_number(cell, self._mark) for cell in cells]
        for column, value in enumerate(row):
            if math.isnan(value):
                self._strays.setdefault(column, cells[column])
        return row

    def rows(self) -> Rows:
        lines = np.concatenate(self._lines)
        within = [line for line in self._empty_lines if line < lines[-1]] if len(lines) else []
        is_double_spaced = len(lines) > 2 and (np.diff(lines) == 2).all()
        return Rows(
            values=np.concatenate(self._values),
            lines=lines,
            strays=self._strays,
            empty_line=within[0] if within and not is_double_spaced else None,
        )
