"""A result file as a table: the probes' traces, or the rows of a convergence study."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.results.convergence_file import ORDERS
from fracable.results.layout import NORM_VARIABLES
from fracable.results.reader import ConvergenceFile, Solution, SolveFile, Source, SweepFile, open_result
from fracable.results.sweep_file import as_text

NO_PROBES = "there are no traces for a CSV file; add output.probes to the problem"

_BLOCK_VALUES = 50_000
# A spreadsheet that is set to split on semicolons or tabs starts a cell after those too.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")


def view_csv(source: Source) -> Iterator[bytes]:
    """UTF-8 in chunks. A result with nothing to tabulate is refused by the call, not by the first chunk."""
    chunks = _chunks(source)
    return itertools.chain([next(chunks)], chunks)


def _chunks(source: Source) -> Iterator[bytes]:
    with open_result(source) as file:
        if isinstance(file, ConvergenceFile):
            yield _study(file)
        elif not file.probe_names:
            raise InputError(NO_PROBES)
        elif isinstance(file, SolveFile):
            yield _header(file, [])
            yield from _traces(file.solution, len(file.probe_names), "")
        else:
            yield _header(file, list(file.vary))
            yield from _members(file)


def _inert(text: str) -> str:
    """With an apostrophe wherever a spreadsheet would see a formula start."""
    return _FORMULA_START.sub(r"\1'", text)


def _lines(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def _header(file: SolveFile | SweepFile, keys: list[str]) -> bytes:
    names = [*keys, "t"]
    for name in map(_inert, file.probe_names):
        while name in names:
            name = f"probe {name}"
        names.append(name)
    units = [*[None] * len(keys), file.units.get("t"), *[file.units.get("u")] * len(file.probe_names)]
    return _lines([list(map(_with_unit, names, units))]).encode()


def _traces(solution: Solution, probes: int, prefix: str) -> Iterator[bytes]:
    step = max(1, _BLOCK_VALUES // (probes + 1))
    for start in range(0, len(solution.probe_t), step):
        levels = slice(start, start + step)
        rows = np.vstack([solution.probe_t[levels], solution.traces(levels=levels)]).T.tolist()
        yield "".join(f"{prefix}{','.join(map(repr, row)).replace('nan', '')}\r\n" for row in rows).encode()


def _members(file: SweepFile) -> Iterator[bytes]:
    """A row for each member and level. A failed member has one row, of its swept values alone."""
    for member in file.members():
        values = (
            value if type(value) in (int, float) else _inert(as_text(value))
            for value in member.values.values()
        )
        prefix = _lines([[*values, ""]]).removesuffix("\r\n")
        if member.failure:
            yield f"{prefix}{',' * len(file.probe_names)}\r\n".encode()
        else:
            yield from _traces(member, len(file.probe_names), prefix)


def _study(file: ConvergenceFile) -> bytes:
    rows = file.rows()
    norms = [
        _with_unit(name, file.units.get("u") if name.endswith("max") else None)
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
    return _lines([[*rows[0].grid, *norms, *ORDERS], *cells]).encode()
