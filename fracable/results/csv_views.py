"""A result file as a table, for CSV and for pandas: the curves of a solve or a sweep, or a study's rows.

Outputs that run along the same axes share their rows. So a row belongs to a level or to a frequency, say, and
is empty in the columns of the other.
"""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.results.layout import NORM_VARIABLES, ORDERS, as_text
from fracable.results.outputs import OUTPUTS, WHOLE_NUMBERS, Axis, Output
from fracable.results.solutions import ConvergenceFile, Solution, SolutionsFile, SolveFile, SweepFile
from fracable.text import with_unit
from solver.arrays import Floats, Numbers, chunks

_BLOCK_VALUES = 50_000
NO_PROBES = "there are no traces for a CSV file; add output.probes to the problem"

# A spreadsheet that is set to split on semicolons or tabs starts a cell after those too.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")


class Table:
    """The CSV columns for a file's curves. In a sweep, the columns of the `swept` keys come first."""

    def __init__(self, file: SolutionsFile, swept: Sequence[str] = ()) -> None:
        self._file, self._swept = file, swept
        self._units: dict[str, str | None] = {}
        self._columns: dict[str, list[int]] = {}  # of each variable: one for an axis, or one for each curve
        self._outputs: dict[tuple[Axis, ...], list[Output]] = {}
        for output in (output for output in OUTPUTS if file.holds(output.variable)):
            self._outputs.setdefault(output.axes, []).append(output)
            for axis in (axis for axis in output.axes if axis.name not in self._columns):
                for variable, column in ((axis.name, axis.column), *axis.companions):
                    self._add(variable, column, axis.prefix)
            for quantities in (output.quantities, output.figures):
                for name, each in itertools.product(file.names_in(output.variable), quantities):
                    if each.column:
                        self._add(each.variable, each.column.format(name), output.prefix)

    def _add(self, variable: str, name: str, prefix: str) -> None:
        while name in self._units or name in self._swept:
            name = f"{prefix} {name}"
        self._columns.setdefault(variable, []).append(len(self._units))
        self._units[name] = self._file.unit_of(variable)

    def header(self) -> bytes:
        if not self._units:
            raise InputError(NO_PROBES)
        names = (with_unit(inert(name), unit) for name, unit in self._units.items())
        return csv_lines([[*self._swept, *names]]).encode()

    def lines(self, solution: Solution | None, prefix: str = "") -> Iterator[bytes]:
        """Yield a solution's rows as CSV, each behind `prefix`. None gives one empty row."""
        whole = [column for variable in WHOLE_NUMBERS for column in self._columns.get(variable, ())]
        for block in self._blocks(solution) if solution else [np.full((1, len(self._units)), math.nan)]:
            for part in chunks(len(block), _BLOCK_VALUES // len(self._units)):
                rows = block[part].tolist()
                for row, column in itertools.product(rows, whole):
                    row[column] = row[column] if math.isnan(row[column]) else int(row[column])
                lines = (",".join(map(repr, row)).replace("nan", "") for row in rows)
                yield "".join(f"{prefix}{line}\r\n" for line in lines).encode()

    def columns(self, solution: Solution) -> list[tuple[str, Numbers]]:
        """Return a solution's columns by name. Without curves they hold the frames, a row for each value."""
        if self._units:
            rows = np.concatenate([np.empty((0, len(self._units))), *self._blocks(solution)])
            return list(zip(self._units, rows.T, strict=True))
        space = {"sample": solution.tree.id} if solution.tree else {"y": solution.y, "x": solution.x}
        axes = {name: axis for name, axis in {"t": solution.t, **space}.items() if axis is not None}
        grids = np.meshgrid(*axes.values(), indexing="ij")
        return [*zip(axes, map(np.ravel, grids), strict=True), ("u", solution.u.ravel())]

    def _blocks(self, solution: Solution) -> Iterator[Floats]:
        """Yield a solution's rows in blocks `[row, column]`, with NaN in the empty cells."""
        for outputs in self._outputs.values():
            first = outputs[0]
            length, *others = map(len, solution.axes_of(first))
            if first.count:  # a member has a row for each of its own events, and one to say that it has none
                counts = solution.figures(first, first.count).values()
                length = max(1, int(max(counts))) if counts else 0
            for points in chunks(length, _BLOCK_VALUES // (len(self._units) * max(1, math.prod(others)))):
                block = np.full((len(self._units), points.stop - points.start, *others), math.nan)
                self._fill(block, solution, outputs, points)
                yield block.reshape(len(block), -1).T

    def _fill(self, block: Floats, solution: Solution, outputs: list[Output], points: slice) -> None:
        """Fill `block[column, *axes]` for some points of the first axis, which these outputs share."""
        for index, axis in enumerate(outputs[0].axes):
            for variable in (axis.name, *dict(axis.companions)):
                values = solution.coordinate(variable)[slice(None) if index else points]
                block[self._columns[variable]] = values.reshape(-1, *[1] * (block.ndim - 2 - index))
        for output in outputs:
            for each in output.quantities:
                block[self._columns[each.variable]] = solution.curves(each.variable, points=points)
            for each in (each for each in output.figures if each.column):
                figures, names = solution.figures(output, each), self._file.names_in(output.variable)
                for column, name in zip(self._columns[each.variable], names, strict=True):
                    block[column] = figures.get(name, math.nan)


def solve_csv(file: SolveFile) -> Iterator[bytes]:
    table = Table(file)
    yield table.header()
    yield from table.lines(file.solution)


def sweep_csv(file: SweepFile) -> Iterator[bytes]:
    """Yield each member's rows behind its swept values. A failed member has one row, of those alone."""
    table = Table(file, list(file.vary))
    yield table.header()
    for member in file.members():
        values = (
            value if type(value) in (int, float) else inert(as_text(value))
            for value in member.values.values()
        )
        prefix = csv_lines([[*values, ""]]).removesuffix("\r\n")
        yield from table.lines(None if member.failure else member, prefix)


def inert(text: str) -> str:
    """Put an apostrophe wherever a spreadsheet would see a formula start."""
    return _FORMULA_START.sub(r"\1'", text)


def csv_lines(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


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
