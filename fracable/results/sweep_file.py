"""Merging a sweep's batches into one file, in which each swept key is a dimension."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from fracable.results import layout
from fracable.results.batches import MemberRecord, read_records
from fracable.serialization import read_array
from solver.arrays import Floats

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile, Variable

_TAKEN_NAMES = {
    *layout.AXIS_UNITS,
    *(f"{axis}_index" for axis in layout.AXIS_UNITS),
    *layout.NORM_VARIABLES.values(),
    *("u", "probe", "probes", "error_estimate", "probe_error_estimate"),
    *("status", "failure", "member_warnings", "inputs"),
}


def dimension_names(keys: Sequence[str]) -> list[str]:
    """Name each swept key by its last word, or by all its words where that name is taken."""
    words = [re.findall(r"[^.\[\]]+", key) for key in keys]
    uses = Counter(parts[-1] for parts in words)
    names: list[str] = []
    for parts in words:
        is_free = uses[parts[-1]] == 1 and parts[-1] not in _TAKEN_NAMES and not parts[-1].isdigit()
        name = parts[-1] if is_free else "_".join(parts)
        while name in names or name in _TAKEN_NAMES:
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
        self._swept = dimension_names(list(vary))
        for name, (key, values) in zip(self._swept, vary.items(), strict=True):
            file.dimension(name, _coordinates(values), long_name=key)
        members = batches.members
        names = dict.fromkeys(name for member in members for name in member.probes)
        self._probe_rows = {name: row for row, name in enumerate(names)}
        self._variables: dict[str, Variable] = {}
        self._reserve(sparse=any(member.failure or len(member.probes) < len(names) for member in members))
        self._store_records(members)

    def _reserve(self, *, sparse: bool) -> None:
        axes = {name: self._batches.axes[name] for name in layout.AXIS_UNITS if name in self._batches.axes}
        dimensions = {name: self._store_axis(name, axis) for name, axis in axes.items()}

        def reserve(name: str, leading: list[str], along: list[str]) -> None:
            ragged = [axis for axis in along if not axes[axis].shared]
            self._variables[name] = self._file.reserve(
                name,
                [*leading, *(dimensions[axis] for axis in along)],
                sparse=sparse or bool(ragged),
                units=self._units.get("u"),
                coordinates=" ".join(ragged),
            )

        reserve("u", self._swept, [name for name in axes if name != "probe_time"])
        if self._probe_rows:
            self._file.dimension("probe", list(self._probe_rows))
            reserve("probes", [*self._swept, "probe"], ["probe_time"])

    def _store_axis(self, name: str, axis: _Axis) -> str:
        if axis.shared:
            layout.store_axis(self._file, name, axis.first, self._units)
            return name
        index, unit = f"{name}_index", self._units.get(layout.AXIS_UNITS[name])
        self._file.dimension(index, np.arange(axis.length))
        self._variables[name] = self._file.reserve(name, [*self._swept, index], sparse=True, units=unit)
        return index

    def _store_records(self, members: list[MemberRecord]) -> None:
        file, swept, unit = self._file, self._swept, self._units.get("u")
        layout.store_norms(file, swept, [member.errors for member in members], unit)
        estimates = [member.error_estimate for member in members]
        layout.store_estimates(file, swept, estimates, list(self._probe_rows), unit)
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
                for record in records:
                    self._copy_member(batch, record, next(positions))
            progress((index + 1) / self._batches.count)

    def _copy_member(self, batch: IO[bytes], record: MemberRecord, position: tuple[int, ...]) -> None:
        for start, block in record.u.blocks(batch) if record.u else ():
            self._variables["u"].write((*position, start), block)
        for name, extent in record.axes.items():
            if name in self._variables:
                self._variables[name].write(position, read_array(batch, *extent))
        for name, extent in record.probes.items():
            self._variables["probes"].write((*position, self._probe_rows[name]), read_array(batch, *extent))
