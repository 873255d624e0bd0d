"""A result file as CSV: the curves of a solve or a sweep, or the rows of a convergence study."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from fracable.errors import InputError
from fracable.results.convergence_file import ORDERS
from fracable.results.layout import NORM_VARIABLES
from fracable.results.solutions import ConvergenceFile, Solution, SolutionsFile, SolveFile, SweepFile
from fracable.results.sweep_file import as_text
from fracable.results.tables import TableColumn, table_blocks, table_columns
from fracable.text import with_unit

NO_PROBES = "there are no traces for a CSV file; add output.probes to the problem"

# A spreadsheet that is set to split on semicolons or tabs starts a cell after those too.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")


def solve_csv(file: SolveFile) -> Iterator[bytes]:
    columns = table_columns(file)
    yield _header([], columns)
    yield from _rows(file, file.solution, len(columns), "")


def sweep_csv(file: SweepFile) -> Iterator[bytes]:
    """Yield each member's rows behind its swept values. A failed member has one row, of those alone."""
    columns = table_columns(file, list(file.vary))
    yield _header(list(file.vary), columns)
    for member in file.members():
        values = (
            value if type(value) in (int, float) else inert(as_text(value))
            for value in member.values.values()
        )
        prefix = csv_lines([[*values, ""]]).removesuffix("\r\n")
        if member.failure:
            yield f"{prefix}{',' * (len(columns) - 1)}\r\n".encode()
        else:
            yield from _rows(file, member, len(columns), prefix)


def inert(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet would see a formula start."""
    return _FORMULA_START.sub(r"\1'", text)


def csv_lines(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _header(keys: list[str], columns: list[TableColumn]) -> bytes:
    if not columns:
        raise InputError(NO_PROBES)
    return csv_lines([[*keys, *(with_unit(inert(name), unit) for name, unit in columns)]]).encode()


def _rows(file: SolutionsFile, solution: Solution, width: int, prefix: str) -> Iterator[bytes]:
    for block in table_blocks(file, solution, width):
        rows = (",".join(map(repr, row)).replace("nan", "") for row in block.tolist())
        yield "".join(f"{prefix}{row}\r\n" for row in rows).encode()


def convergence_csv(file: ConvergenceFile) -> Iterator[bytes]:
    rows = file.rows()
    norms = [
        with_unit(name, file.units.get("u") if name.endswith("max") else None)
        for name in NORM_VARIABLES.values()
    ]
    cells = (
        [
            *row.grid.values(),
            *(getattr(row.errors, name, None) for name in NORM_VARIABLES),
            row.space_order,
            row.time_order,
        ]
        for row in rows
    )
    yield csv_lines([[*rows[0].grid, *norms, *ORDERS], *cells]).encode()
