"""Writing the result files of solves, sweeps and convergence studies. docs/results.md lists their variables.

A sweep's file has the variables of a solve's, with a dimension in front for each swept key.
"""

import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, dataclass, field
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from fracable.results import layout, outputs
from fracable.results.batches import (
    BLOCK_VALUES,
    Extent,
    MemberRecord,
    event_counts,
    read_records,
    read_stacked,
)
from fracable.results.layout import Position, as_text
from fracable.results.models import Row
from fracable.results.outputs import OUTPUT_OF, OUTPUTS, Output, Quantity, unit_of
from fracable.serialization import read_array
from solver import Norms, Problem, Result
from solver.arrays import Floats, Numbers

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile, Variable

_Target = tuple[str, tuple[int, ...]]
"""Where an array is to be written: a variable, and for a curve the row in it."""

_TAKEN_NAMES = {
    *(name + ending for name in ("time", "y", "x") for ending in ("", "_index")),
    *layout.NORM_VARIABLES.values(),
    *outputs.CELL_VARIABLES.values(),
    *("u", "error_estimate", "status", "failure", "member_warnings", "inputs", outputs.SCHEME, outputs.STEPS),
}


class SolveWriter:
    """A `FrameSink` that writes the frames as they come. `finish` writes the rest of the result."""

    _u: "Variable"

    def __init__(self, file: "DimensionedFile", problem: Problem) -> None:
        self._file = file
        self._problem = problem
        self._axes: dict[str, Floats] = {}

    def begin(self, t: Floats, x: Floats, y: Floats | None) -> None:
        if not len(t):
            return
        if self._problem.morphology:
            self._axes = {"time": t, "sample": np.zeros(len(x))}  # the ids come with the result
        else:
            self._axes = {"time": t, "x": x} if y is None else {"time": t, "y": y, "x": x}
        units = self._problem.units
        for name, values in self._axes.items():
            _store_coordinate(self._file, name, values, units)
        self._u = self._file.reserve("u", list(self._axes), units=units.get("u"))
        self._file.annotate(NX_class="NXdata", signal="u", axes=list(self._axes))  # for h5web

    def write(self, start: int, frames: Floats) -> None:
        if len(frames):
            self._u.write([start], frames)

    def finish(self, result: Result) -> None:
        file, units = self._file, result.units
        coordinates, curves = outputs.arrays_of(result)
        for name, values in coordinates.items():
            if name not in self._axes and len(values):
                _store_coordinate(file, name, values, units)
        if "sample" in self._axes:
            file.correct_dimension("sample", coordinates["sample"])
        names = _rows_of([curves])
        for dimension, listed in names.items():
            file.dimension(dimension, list(listed))
        for variable, named in curves.items():
            output = OUTPUT_OF[variable]
            dimensions = [output.names, *(axis.name for axis in output.axes)]
            has_gaps = bool(output.count) or len(named) < len(names[output.names])
            stored = file.reserve(variable, dimensions, sparse=has_gaps, units=unit_of(variable, units))
            if has_gaps:
                stored.blank([0], len(names[output.names]))
            for name, curve in named.items():
                if len(curve):
                    stored.write([names[output.names][name]], curve)
        _store_findings(file, [], [result], names, units)
        problem = self._problem.model_dump(exclude_none=True)
        problem["equation"].setdefault("rest", self._problem.equation.rest)  # a doubtful one is not dumped
        layout.describe(
            file,
            kind="solve",
            label=self._problem.label,
            request={"problem": problem},
            units=units,
            warnings=result.warnings,
            seconds=result.seconds,
            version=outputs.format_version([*coordinates, *curves]),
        )


def _rows_of(solves: Iterable[Mapping[str, Collection[str]]]) -> dict[str, dict[str, int]]:
    """Give each curve of some solves a row along its dimension, in the order of first mention."""
    rows: dict[str, dict[str, int]] = {}
    for curves in solves:
        for variable, names in curves.items():
            taken = rows.setdefault(OUTPUT_OF[variable].names, {})
            for name in names:
                taken.setdefault(name, len(taken))
    return rows


def dimension_names(keys: Sequence[str], version: int) -> list[str]:
    """Name each swept key's dimension by the key's last word, or by all its words if that name is taken."""
    taken = _TAKEN_NAMES | {name for name, first in outputs.FIRST_FORMAT.items() if first <= version}
    words = [re.findall(r"[^.\[\]]+", key) for key in keys]
    uses = Counter(parts[-1] for parts in words)
    names: list[str] = []
    for parts in words:
        is_free = uses[parts[-1]] == 1 and parts[-1] not in taken and not parts[-1].isdigit()
        name = parts[-1] if is_free else "_".join(parts)
        while name in names or name in taken:
            name += "_"
        names.append(name)
    return names


def _coordinates(values: Sequence[Any]) -> Sequence[Any]:
    if all(type(value) is int and abs(value) < 2**63 for value in values):
        return values
    texts = [as_text(value) for value in values]
    with suppress(ValueError):
        numbers = list(map(float, texts))  # also those that a script wrote in quotes
        if len(set(numbers)) == len(numbers) and np.isfinite(numbers).all():
            return numbers
    return texts


@dataclass
class _Axis:
    """The points that the members have along one axis."""

    first: Floats
    length: int = 0
    shared: bool = True

    def add(self, points: Floats) -> None:
        self.length = max(self.length, len(points))
        self.shared = self.shared and np.array_equal(points, self.first)


@dataclass
class Batches:
    """A first pass over the batches: every record, and the shape that holds them all."""

    open: Callable[[int], AbstractContextManager[IO[bytes]]]
    count: int
    records: list[list[MemberRecord]] = field(default_factory=list)
    axes: dict[str, _Axis] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for index in range(self.count):
            with self.open(index) as file:
                self.records.append(read_records(file))
                for name, extent in {entry for record in self.records[-1] for entry in record.axes.items()}:
                    points = read_array(file, *extent)
                    self.axes.setdefault(name, _Axis(points)).add(points)
        for name in {output.axes[0].name for output in OUTPUTS if output.count} & self.axes.keys():
            longest = self.axes[name].length  # the numbers of events are the same for all members
            self.axes[name] = _Axis(np.arange(1, longest + 1, dtype=float), longest)

    @property
    def members(self) -> list[MemberRecord]:
        return list(itertools.chain.from_iterable(self.records))


class SweepWriter:
    """Writes the file. An axis on which members differ becomes a variable, padded with NaN."""

    def __init__(
        self,
        file: "DimensionedFile",
        batches: Batches,
        vary: Mapping[str, Sequence[Any]],
        units: Mapping[str, str],
    ) -> None:
        self._file, self._batches, self._units = file, batches, units
        self._shape = [len(values) for values in vary.values()]
        members = batches.members
        self._rows = _rows_of(member.curves for member in members)
        filled = [variable for variable in OUTPUT_OF if any(variable in each.curves for each in members)]
        self.version = outputs.format_version([*batches.axes, *filled])
        self._swept = dimension_names(list(vary), self.version)
        for name, (key, values) in zip(self._swept, vary.items(), strict=True):
            file.dimension(name, _coordinates(values), long_name=key)
        self._variables: dict[str, Variable] = {}
        self._with_gaps: list[Variable] = []
        self._dimensions: dict[str, str] = {}
        self._store_coordinates()
        self._reserve_solutions(members, filled)
        self._store_records(members)

    def _store_coordinates(self) -> None:
        found = {name: axis for name, axis in self._batches.axes.items() if axis.length}
        for name in dict.fromkeys((*outputs.AXES, *outputs.TREE_VARIABLES.values())):
            along = name if name in outputs.AXES else "sample"
            if name not in found:
                continue
            if found[name].shared and found[along].shared:
                _store_coordinate(self._file, name, found[name].first, self._units)
                self._dimensions.setdefault(along, along)
                continue
            if name == along:
                self._dimensions[name] = f"{name}_index"
                self._file.dimension(f"{name}_index", np.arange(found[name].length))
            self._reserve(name, [self._dimensions[along]], sparse=True)

    def _reserve_solutions(self, members: list[MemberRecord], filled: list[str]) -> None:
        def reserve(name: str, leading: list[str], axes: list[str], *, has_gaps: bool) -> None:
            ragged = [axis for axis in axes if self._dimensions[axis] != axis]
            dimensions = [*leading, *(self._dimensions[axis] for axis in axes)]
            self._reserve(name, dimensions, sparse=has_gaps or bool(ragged), coordinates=" ".join(ragged))

        if "time" in self._dimensions:
            axes = [axis for axis in outputs.FRAME_AXES if axis in self._dimensions]
            reserve("u", [], axes, has_gaps=any(member.failure for member in members))
        for dimension, rows in self._rows.items():
            self._file.dimension(dimension, list(rows))
        for variable in filled:
            names, axes = OUTPUT_OF[variable].names, [axis.name for axis in OUTPUT_OF[variable].axes]
            has_gaps = any(
                len(member.curves.get(variable, ())) < len(self._rows[names]) for member in members
            )
            reserve(variable, [names], axes, has_gaps=has_gaps or bool(OUTPUT_OF[variable].count))

    def _reserve(self, name: str, dimensions: list[str], *, sparse: bool, coordinates: str = "") -> None:
        unit = unit_of(name, self._units)
        self._variables[name] = self._file.reserve(
            name, [*self._swept, *dimensions], sparse=sparse, units=unit, coordinates=coordinates
        )
        if sparse:
            self._with_gaps.append(self._variables[name])

    def _store_records(self, members: list[MemberRecord]) -> None:
        file, swept = self._file, self._swept
        _store_findings(file, swept, members, self._rows, self._units)
        texts = {
            "status": ["failed" if member.failure else "succeeded" for member in members],
            "failure": [member.failure or "" for member in members],
            "member_warnings": [json.dumps(member.warnings) for member in members],
        }
        for name, values in texts.items():
            file.store(name, swept, np.array(values, dtype=object))

    def copy_arrays(self, copied: Callable[[int], None]) -> None:
        """Copy the members' arrays. `copied` gets the index of each batch that is no longer needed."""
        positions = itertools.product(*map(range, self._shape))
        for index, records in enumerate(self._batches.records):
            with self._batches.open(index) as batch:
                members = ((next(positions), self._extents(record)) for record in records)
                for _, run in itertools.groupby(members, _row_and_shapes):
                    starts, extents = zip(*run, strict=True)
                    for variable in self._with_gaps:
                        variable.blank(starts[0], len(starts))
                    for target in extents[0]:
                        self._copy(batch, target, [each[target] for each in extents], starts[0])
            copied(index)

    def _extents(self, record: MemberRecord) -> dict[_Target, Extent]:
        """Return where each of a member's arrays goes, and where it lies in the batch."""
        found: dict[_Target, Extent] = {("u", ()): record.u} if record.u else {}
        for name, extent in record.axes.items():
            if name in self._variables and extent.shape[0]:
                found[name, ()] = extent
        for variable, named in record.curves.items():
            for name, extent in named.items():
                if extent.shape[0]:
                    found[variable, (self._rows[OUTPUT_OF[variable].names][name],)] = extent
        return found

    def _copy(self, batch: IO[bytes], target: _Target, extents: list[Extent], first: Position) -> None:
        """Copy one array of some members in a row. Small ones go together, since each write has a cost."""
        (name, row), shape = target, extents[0].shape
        variable, together = self._variables[name], BLOCK_VALUES // math.prod(shape)
        for done in range(0, len(extents), together or 1):
            corner = (*first[:-1], first[-1] + done, *row)
            if together:
                block = read_stacked(batch, extents[done : done + together])
                variable.write(corner, block[:, None] if row else block)
            else:
                for start, block in extents[done].blocks(batch):
                    variable.write((*corner, start), block)


def _row_and_shapes(member: tuple[Position, dict[_Target, Extent]]) -> object:
    position, extents = member
    return position[:-1], {target: extent.shape for target, extent in extents.items()}


def store_rows(file: "DimensionedFile", rows: Sequence[Row], unit: str | None) -> None:
    """Write the table of a convergence study."""
    file.dimension("grid", range(len(rows)))
    for name in layout.COUNTS:
        if name in rows[0].grid:
            file.store(name, ["grid"], [row.grid[name] for row in rows])
    _store_norms(file, ["grid"], [row.errors for row in rows], unit)
    for name in layout.ORDERS:
        orders = [getattr(row, name) for row in rows]
        file.store(name, ["grid"], [math.nan if order is None else order for order in orders])
    file.store("grid_seconds", ["grid"], [row.seconds for row in rows])


def _store_coordinate(file: "DimensionedFile", name: str, values: Numbers, units: Mapping[str, str]) -> None:
    """Store a coordinate. The axis `sample` must come before the other variables of a tree."""
    values = values.astype(np.int64) if name in outputs.WHOLE_NUMBERS else values
    if name in outputs.AXES:
        # "X" or "Y" for `axis` would make VTK wrap the grid around a globe.
        file.dimension(name, values, units=unit_of(name, units), axis="T" if name == "time" else None)
    else:
        file.store(name, ["sample"], values, units=unit_of(name, units))


def _store_findings(
    file: "DimensionedFile",
    dimensions: Sequence[str],
    solves: Sequence[Result | MemberRecord],
    names: Mapping[str, Collection[str]],
    units: Mapping[str, str],
) -> None:
    """Store what each solve found beside its arrays. `names` lists the curves along each dimension."""

    def store(name: str, values: Sequence[object], *more: str) -> None:
        file.store(name, [*dimensions, *more], values, units=unit_of(name, units))

    _store_norms(file, dimensions, [solve.errors for solve in solves], units.get("u"))
    estimates = [solve.error_estimate for solve in solves]
    if any(estimates):
        store("error_estimate", [estimate.max if estimate else math.nan for estimate in estimates])
    for output, figure, tables in _figures(solves):
        if any(tables) and output.names in names:
            rows = [[float(table.get(name, math.nan)) for name in names[output.names]] for table in tables]
            store(figure.variable, rows, output.names)
    if any(solve.scheme for solve in solves):
        file.store(outputs.SCHEME, dimensions, np.array([solve.scheme for solve in solves], dtype=object))
    if any(solve.steps for solve in solves):
        store(outputs.STEPS, [float(solve.steps or math.nan) for solve in solves])
    if any(solve.cell for solve in solves):
        for key, variable in outputs.CELL_VARIABLES.items():
            store(variable, [float(getattr(solve.cell, key, math.nan)) for solve in solves])
    if any(solve.sites for solve in solves):
        texts = [json.dumps(list(map(asdict, solve.sites))) for solve in solves]
        file.store("sites", dimensions, np.array(texts, dtype=object))


def _figures(
    solves: Sequence[Result | MemberRecord],
) -> Iterator[tuple[Output, Quantity, list[Mapping[str, float]]]]:
    """Yield each quantity that is one number for each curve, with every solve's table of it."""
    for output in OUTPUTS:
        yield (
            output,
            output.estimate,
            [getattr(each.error_estimate, output.estimate.field, {}) for each in solves],
        )
        if output.count:
            yield output, output.count, [event_counts(each, output) for each in solves]


def _store_norms(
    file: "DimensionedFile", dimensions: Sequence[str], errors: Sequence[Norms | None], unit: str | None
) -> None:
    if any(errors):
        for key, name in layout.NORM_VARIABLES.items():
            values = [getattr(norms, key, math.nan) for norms in errors]
            file.store(name, dimensions, values, units=unit if key.endswith("max") else None)
