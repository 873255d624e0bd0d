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
from fracable.results.outputs import OUTPUTS, Axis, Output
from fracable.results.solutions import ConvergenceFile, Solution, SolutionsFile, SolveFile, SweepFile
from fracable.text import with_unit
from solver.arrays import Floats, Numbers

_BLOCK_VALUES = 50_000
NO_PROBES = "there are no traces for a CSV file; add output.probes to the problem"

# A spreadsheet that is set to split on semicolons or tabs starts a cell after those too.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@\uff0d\uff1d\uff0b\uff20])")


class Table:
    """The columns of a file's curves, if it has any. They follow those of the `swept` keys."""

    def __init__(self, file: SolutionsFile, swept: Sequence[str] = ()) -> None:
        self._file, self._swept = file, swept
        self._units: dict[str, str | None] = {}
        self._columns: dict[str, list[int]] = {}  # of each variable: one for an axis, or one for each curve
        self._outputs: dict[tuple[Axis, ...], list[Output]] = {}
        for output in (output for output in OUTPUTS if file.holds(output.variable)):
            self._outputs.setdefault(output.axes, []).append(output)
            for axis in (axis for axis in output.axes if axis.name not in self._columns):
                self._add(axis.name, axis.column, axis.prefix)
            for quantities in (output.quantities, [output.estimate]):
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
        for block in self._blocks(solution) if solution else [np.full((1, len(self._units)), math.nan)]:
            rows = (",".join(map(repr, row)).replace("nan", "") for row in block.tolist())
            yield "".join(f"{prefix}{row}\r\n" for row in rows).encode()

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
        for axes, outputs in self._outputs.items():
            first, *others = solution.axes_of(outputs[0])
            step = max(1, _BLOCK_VALUES // (len(self._units) * max(1, math.prod(map(len, others)))))
            estimate = solution.error_estimate if any(each.estimate.column for each in outputs) else None
            for start in range(0, len(first), step):
                points = slice(start, start + step)
                grids = np.meshgrid(first[points], *others, indexing="ij")
                block = np.full((len(self._units), *grids[0].shape), math.nan)
                for axis, grid in zip(axes, grids, strict=True):
                    block[self._columns[axis.name]] = grid
                for output in outputs:
                    for each in output.quantities:
                        block[self._columns[each.variable]] = solution.curves(each.variable, points=points)
                    sizes, names = (
                        getattr(estimate, output.estimate.field, {}),
                        self._file.names_in(output.variable),
                    )
                    for column, name in zip(
                        self._columns.get(output.estimate.variable, ()), names, strict=False
                    ):
                        block[column] = sizes.get(name, math.nan)
                yield block.reshape(len(block), -1).T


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
