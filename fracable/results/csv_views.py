"""A result file as a table: the probes' traces, or the rows of a convergence study."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.results.convergence_file import ORDERS
from fracable.results.layout import NORM_VARIABLES
from fracable.results.reader import ConvergenceFile, Solution, SolveFile, SweepFile
from fracable.results.sweep_file import as_text
from fracable.text import with_unit

NO_PROBES = "there are no traces for a CSV file; add output.probes to the problem"

_BLOCK_VALUES = 50_000
# A spreadsheet that is set to split on semicolons or tabs starts a cell after those too.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")


def solve_csv(file: SolveFile) -> Iterator[bytes]:
    yield _header(file, [])
    yield from _traces(file.solution, len(file.probe_names), "")


def sweep_csv(file: SweepFile) -> Iterator[bytes]:
    yield _header(file, list(file.vary))
    yield from _members(file)


def inert(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet would see a formula start."""
    return _FORMULA_START.sub(r"\1'", text)


def csv_lines(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _header(file: SolveFile | SweepFile, keys: list[str]) -> bytes:
    if not file.probe_names:
        raise InputError(NO_PROBES)
    names = [*keys, "t"]
    for name in map(inert, file.probe_names):
        while name in names:
            name = f"probe {name}"
        names.append(name)
    units = [*[None] * len(keys), file.units.get("t"), *[file.units.get("u")] * len(file.probe_names)]
    return csv_lines([list(map(with_unit, names, units))]).encode()


def _traces(solution: Solution, probes: int, prefix: str) -> Iterator[bytes]:
    step = max(1, _BLOCK_VALUES // (probes + 1))
    for start in range(0, len(solution.probe_t), step):
        levels = slice(start, start + step)
        rows = np.vstack([solution.probe_t[levels], solution.traces(levels=levels)]).T.tolist()
        yield "".join(f"{prefix}{','.join(map(repr, row)).replace('nan', '')}\r\n" for row in rows).encode()


def _members(file: SweepFile) -> Iterator[bytes]:
    """Yield a row for each member and level. A failed member has one row, of its swept values alone."""
    for member in file.members():
        values = (
            value if type(value) in (int, float) else inert(as_text(value))
            for value in member.values.values()
        )
        prefix = csv_lines([[*values, ""]]).removesuffix("\r\n")
        if member.failure:
            yield f"{prefix}{',' * len(file.probe_names)}\r\n".encode()
        else:
            yield from _traces(member, len(file.probe_names), prefix)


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
