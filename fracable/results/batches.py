"""The file that a batch of a sweep leaves for the merge. Its arrays are raw, as HDF5 is slow to index."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from fracable.results.outputs import QUANTITIES, Output, arrays_of
from fracable.serialization import Envelope, read_array, write_array
from solver import CellProperties, ErrorEstimate, Norms, Result, Site
from solver.arrays import Floats

_STORED = Envelope("batch", version=1)
BLOCK_VALUES = 1 << 17
"""How many values are copied at a time: few enough to stay in the processor's cache."""


class Extent(NamedTuple):
    """Where an array lies in a file."""

    offset: int
    shape: tuple[int, ...]

    def rows(self, file: IO[bytes], start: int, count: int) -> Floats:
        row = self.shape[1:]
        return read_array(file, self.offset + 8 * start * math.prod(row), (count, *row))

    def blocks(self, file: IO[bytes]) -> Iterator[tuple[int, Floats]]:
        step = max(1, BLOCK_VALUES // math.prod(self.shape[1:]))
        for start in range(0, self.shape[0], step):
            yield start, self.rows(file, start, min(step, self.shape[0] - start))


def read_stacked(file: IO[bytes], extents: Sequence[Extent]) -> Floats:
    """Read arrays of one shape as the rows of one array."""
    return np.stack([read_array(file, *extent) for extent in extents])


@dataclass(frozen=True, kw_only=True)
class MemberRecord:
    """How one member ended."""

    failure: str | None = None
    axes: dict[str, Extent] = field(default_factory=dict)
    """Where each coordinate lies. Members that have the same points share one extent."""
    u: Extent | None = None
    curves: dict[str, dict[str, Extent]] = field(default_factory=dict)
    """Where each curve lies, by variable and then by name. In the file, each variable is a top-level key."""
    cell: CellProperties | None = None
    sites: list[Site] = field(default_factory=list)
    errors: Norms | None = None
    error_estimate: ErrorEstimate | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    scheme: str = ""
    """Empty for a member that failed, and in the batches of earlier releases."""
    steps: int | None = None


def event_counts(solve: Result | MemberRecord, output: Output) -> dict[str, int]:
    """Return how many events, such as spikes, a solve has under each name."""
    if isinstance(solve, Result):
        return {name: len(times) for name, times in (getattr(solve, output.name) or {}).items()}
    return {name: extent.shape[0] for name, extent in solve.curves.get(output.variable, {}).items()}


_RECORDS = TypeAdapter(list[MemberRecord], config=ConfigDict(defer_build=True))


class RawFrames:
    """A `FrameSink` that appends to a binary file."""

    extent: Extent

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def begin(self, t: Floats, x: Floats, y: Floats | None) -> None:
        self.extent = Extent(self._file.tell(), (len(t), len(x)) if y is None else (len(t), len(y), len(x)))

    def write(self, start: int, frames: Floats) -> None:
        write_array(self._file, frames)


class BatchWriter:
    """Appends each member's arrays as it is solved, and the records of them all at the end."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._records: list[MemberRecord] = []
        self._latest_axes: dict[str, tuple[Floats, Extent]] = {}
        _STORED.begin(file)

    def frames(self) -> RawFrames:
        return RawFrames(self._file)

    def add(self, result: Result, frames: RawFrames) -> None:
        coordinates, curves = arrays_of(result)
        record = MemberRecord(
            axes={name: self._axis(name, points) for name, points in coordinates.items()},
            u=frames.extent if len(result.t) else None,
            curves={
                variable: {name: self._append(curve) for name, curve in named.items()}
                for variable, named in curves.items()
            },
            cell=result.cell,
            # A thousand synapses for each of a thousand members would not fit in the merge's memory.
            sites=[
                site
                for site in result.sites
                if site.role != "synapse" or site.name in curves.get("currents", ())
            ],
            errors=result.errors,
            error_estimate=result.error_estimate,
            warnings=result.warnings,
            seconds=result.seconds,
            scheme=result.scheme,
            steps=result.steps,
        )
        self._records.append(record)

    def add_failure(self, reason: str) -> None:
        self._records.append(MemberRecord(failure=reason))

    def finish(self) -> None:
        records = _RECORDS.dump_python(self._records, exclude_defaults=True)
        _STORED.finish(self._file, [record.pop("curves", {}) | record for record in records])

    def _append(self, array: Floats) -> Extent:
        return Extent(write_array(self._file, array), array.shape)

    def _axis(self, name: str, points: Floats) -> Extent:
        if name not in self._latest_axes or not np.array_equal(self._latest_axes[name][0], points):
            self._latest_axes[name] = points, self._append(points)
        return self._latest_axes[name][1]


def read_records(file: IO[bytes]) -> list[MemberRecord]:
    return _RECORDS.validate_python(
        record | {"curves": {variable: record[variable] for variable in QUANTITIES if variable in record}}
        for record in _STORED.contents(file)
    )
