"""Merging a sweep's batches into one file, in which each swept key is a dimension."""

import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from fracable.results import layout, variables
from fracable.results.batches import BLOCK_VALUES, Extent, MemberRecord, read_records, read_stacked
from fracable.results.layout import Position
from fracable.serialization import read_array
from solver.arrays import Floats

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile, Variable

_Target = tuple[str, tuple[int, ...]]
"""A variable, and for a curve its row."""

_TAKEN_NAMES = {
    *(name + ending for name in ("time", "y", "x", "probe_time") for ending in ("", "_index")),
    *layout.NORM_VARIABLES.values(),
    *variables.CELL_VARIABLES.values(),
    *("u", "probe", "probes", "error_estimate", "probe_error_estimate"),
    *("status", "failure", "member_warnings", "inputs"),
}


def dimension_names(keys: Sequence[str], version: int) -> list[str]:
    """Name each swept key by its last word, or by all its words where a file of this format has that name."""
    taken = _TAKEN_NAMES | (variables.NAMES_OF_FORMAT_2 if version > 1 else set())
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


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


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
        # The row of each probe and each clamp, in the order in which the members first name them.
        self._rows: dict[str, dict[str, int]] = {}
        filled = [
            variable for variable in variables.CURVES if any(getattr(each, variable) for each in members)
        ]
        for variable in filled:
            rows = self._rows.setdefault(variables.CURVES[variable].names, {})
            for name in itertools.chain.from_iterable(getattr(member, variable) for member in members):
                rows.setdefault(name, len(rows))
        self.version = variables.format_version([*batches.axes, *filled])
        self._swept = dimension_names(list(vary), self.version)
        for name, (key, values) in zip(self._swept, vary.items(), strict=True):
            file.dimension(name, _coordinates(values), long_name=key)
        self._variables: dict[str, Variable] = {}
        self._dimensions: dict[str, str] = {}
        self._store_coordinates()
        self._reserve_solutions(members, filled)
        self._store_records(members)

    def _store_coordinates(self) -> None:
        found = {name: axis for name, axis in self._batches.axes.items() if axis.length}
        for name in dict.fromkeys((*variables.AXES, *variables.TREE_VARIABLES.values())):
            along = name if name in variables.AXES else "sample"
            if name not in found:
                continue
            if found[name].shared and found[along].shared:
                variables.store_coordinate(self._file, name, found[name].first, self._units)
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
            axes = [axis for axis in variables.FRAME_AXES if axis in self._dimensions]
            reserve("u", [], axes, has_gaps=any(member.failure for member in members))
        for dimension, rows in self._rows.items():
            self._file.dimension(dimension, list(rows))
        for variable in filled:
            names, axis = variables.CURVES[variable]
            has_gaps = any(len(getattr(member, variable)) < len(self._rows[names]) for member in members)
            reserve(variable, [names], [axis], has_gaps=has_gaps)

    def _reserve(self, name: str, dimensions: list[str], *, sparse: bool, coordinates: str = "") -> None:
        unit = variables.unit_of(name, self._units)
        self._variables[name] = self._file.reserve(
            name, [*self._swept, *dimensions], sparse=sparse, units=unit, coordinates=coordinates
        )

    def _store_records(self, members: list[MemberRecord]) -> None:
        file, swept = self._file, self._swept
        names = {dimension: list(rows) for dimension, rows in self._rows.items()}
        variables.store_findings(file, swept, members, names, self._units)
        texts = {
            "status": ["failed" if member.failure else "succeeded" for member in members],
            "failure": [member.failure or "" for member in members],
            "member_warnings": [json.dumps(member.warnings) for member in members],
        }
        for name, values in texts.items():
            file.store(name, swept, np.array(values, dtype=object))

    def copy_arrays(self, progress: Callable[[float], None]) -> None:
        positions = itertools.product(*map(range, self._shape))
        for index, records in enumerate(self._batches.records):
            with self._batches.open(index) as batch:
                members = ((next(positions), self._extents(record)) for record in records)
                for _, run in itertools.groupby(members, _row_and_shapes):
                    starts, extents = zip(*run, strict=True)
                    for target in extents[0]:
                        self._copy(batch, target, [each[target] for each in extents], starts[0])
            progress((index + 1) / self._batches.count)

    def _extents(self, record: MemberRecord) -> dict[_Target, Extent]:
        """Return where each of a member's arrays goes, and where it lies in the batch."""
        found: dict[_Target, Extent] = {("u", ()): record.u} if record.u else {}
        for name, extent in record.axes.items():
            if name in self._variables and extent.shape[0]:
                found[name, ()] = extent
        for variable, (names, _) in variables.CURVES.items():
            for name, extent in getattr(record, variable).items():
                found[variable, (self._rows[names][name],)] = extent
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
