"""The curves of a solve or a sweep as one table, for CSV and for pandas.

A row belongs to a level or to a frequency, and is empty in the columns of the other.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fracable.results.solutions import Solution, SolutionsFile
from solver.arrays import Floats, Numbers

_BLOCK_VALUES = 50_000


class TableColumn(NamedTuple):
    name: str
    unit: str | None


def table_columns(file: SolutionsFile, swept: Sequence[str] = ()) -> list[TableColumn]:
    """Return the columns that follow those of the `swept` keys. There are none if there are no curves."""
    columns: list[TableColumn] = []
    taken = set(swept)

    def add(variable: str, name: str, owner: str) -> None:
        while name in taken:
            name = f"{owner} {name}"
        taken.add(name)
        columns.append(TableColumn(name, file.unit_of(variable)))

    probes, clamps, measured = map(file.names_in, ("probes", "currents", "impedance_magnitude"))
    if probes or clamps:
        add("probe_time", "t", "level")
    for name in probes:
        add("probes", name, "probe")
    for name in clamps:
        add("currents", name, "clamp")
    for name in clamps:
        add("current_error_estimate", f"{name} error estimate", "clamp")
    if measured:
        add("frequency", "frequency", "impedance")
    for name in measured:
        add("impedance_magnitude", f"{name} magnitude", "impedance")
        add("impedance_phase", f"{name} phase", "impedance")
    for name in measured:
        add("impedance_error_estimate", f"{name} relative error estimate", "impedance")
    return columns


def table_blocks(file: SolutionsFile, solution: Solution, width: int) -> Iterator[Floats]:
    """Yield a solution's rows in blocks `[row, column]`, with NaN in the empty cells."""
    clamps, measured = file.names_in("currents"), file.names_in("impedance_magnitude")
    estimate = solution.error_estimate if clamps or measured else None
    step = max(1, _BLOCK_VALUES // width)

    def repeated(field: str, names: list[str], count: int) -> Floats:
        sizes = [getattr(estimate, field, {}).get(name, math.nan) for name in names]
        return np.repeat(np.reshape(sizes, (-1, 1)), count, axis=1)

    for start in range(0, len(solution.probe_t), step):
        levels = slice(start, start + step)
        t = solution.probe_t[levels]
        traces = (solution.curves(variable, points=levels) for variable in ("probes", "currents"))
        block = np.vstack([t, *traces, repeated("currents", clamps, len(t))])
        yield np.pad(block.T, ((0, 0), (0, width - len(block))), constant_values=math.nan)
    for start in range(0, len(solution.frequencies), step):
        points = slice(start, start + step)
        frequencies = solution.frequencies[points]
        parts = [solution.curves(f"impedance_{part}", points=points) for part in ("magnitude", "phase")]
        pairs = np.stack(parts, axis=1).reshape(-1, len(frequencies))
        block = np.vstack([frequencies, pairs, repeated("impedance", measured, len(frequencies))])
        yield np.pad(block.T, ((0, 0), (width - len(block), 0)), constant_values=math.nan)


def table_of(file: SolutionsFile, solution: Solution, swept: Sequence[str] = ()) -> list[tuple[str, Numbers]]:
    """Return a solution's columns by name. Without curves they hold the frames, a row for each value."""
    if columns := table_columns(file, swept):
        rows = np.concatenate([np.empty((0, len(columns))), *table_blocks(file, solution, len(columns))])
        return [(column.name, values) for column, values in zip(columns, rows.T, strict=True)]
    space = {"sample": solution.tree.id} if solution.tree else {"y": solution.y, "x": solution.x}
    axes = {name: axis for name, axis in {"t": solution.t, **space}.items() if axis is not None}
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return [*zip(axes, map(np.ravel, grids), strict=True), ("u", solution.u.ravel())]
