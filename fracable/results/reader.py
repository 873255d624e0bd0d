"""Reading result files. Large arrays stay on disk until a part of them is asked for."""

import itertools
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any, Literal

import h5py
import numpy as np

from fracable.errors import FormatError, check_version
from fracable.results.convergence_file import COUNTS, ORDERS
from fracable.results.layout import FORMAT_VERSION, NORM_VARIABLES, Kind
from fracable.results.models import Row
from fracable.serialization import put
from solver import ErrorEstimate, Norms
from solver.arrays import Floats

Source = str | os.PathLike[str] | IO[bytes]
Place = tuple[int, ...]

_REQUEST_KEYS = ("problem", "vary", "grids", "waveforms")


class _File:
    kind: Kind

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._names = set(file)
        self._datasets: dict[str, Any] = {}
        self._loaded: dict[str, Any] = {}
        self.label: str | None = file.attrs.get("label")
        self.units: dict[str, str] = json.loads(file.attrs["unit_system"])
        self.warnings: list[str] = json.loads(file.attrs["warnings"])

    def request(self, *, with_inputs: bool = True) -> dict[str, Any]:
        """`problem`, and the kind's other keys. Without inputs, a long array is `{"dataset": its name}`."""
        attributes = self._file.attrs
        request = {key: json.loads(attributes[key]) for key in _REQUEST_KEYS if key in attributes}
        for path, dataset in self._inputs() if with_inputs else ():
            put(request, path, dataset[()])
        return request

    @property
    def input_size(self) -> int:
        return sum(dataset.size for _, dataset in self._inputs())

    def _inputs(self) -> Iterator[tuple[list[str | int], Any]]:
        for index, path in enumerate(
            json.loads(self._file.attrs["input_paths"]) if self.has("inputs") else ()
        ):
            yield path, self._file[f"inputs/{index}"]

    def has(self, name: str) -> bool:
        return name in self._names

    def dataset(self, name: str) -> Any:
        if name not in self._datasets:
            self._datasets[name] = self._file[name]
        return self._datasets[name]

    def whole(self, name: str) -> Any:
        """A variable that is small enough to keep."""
        if name not in self._loaded:
            dataset = self.dataset(name)
            self._loaded[name] = np.asarray((dataset.asstr() if dataset.dtype.kind == "O" else dataset)[()])
        return self._loaded[name]

    def number(self, name: str, place: Place) -> float | None:
        value = float(self.whole(name)[place]) if self.has(name) else math.nan
        return None if math.isnan(value) else value

    def norms(self, place: Place) -> Norms | None:
        if self.number("error_max", place) is None:
            return None
        return Norms(**{field: float(self.whole(name)[place]) for field, name in NORM_VARIABLES.items()})

    @cached_property
    def probe_names(self) -> list[str]:
        return list(self.whole("probe")) if self.has("probe") else []


class Solution:
    """The arrays and norms of a solve, or of one member of a sweep."""

    def __init__(self, file: _File, place: Place = ()) -> None:
        self._file, self._place = file, place

    def _axis(self, name: str) -> Floats:
        if not self._file.has(f"{name}_index"):
            return np.asarray(self._file.whole(name) if self._file.has(name) else [])
        padded: Floats = self._file.dataset(name)[self._place]
        return padded[~np.isnan(padded)]

    @cached_property
    def t(self) -> Floats:
        return self._axis("time")

    @cached_property
    def x(self) -> Floats:
        return self._axis("x")

    @cached_property
    def y(self) -> Floats | None:
        return self._axis("y") if self._file.has("y") else None

    @cached_property
    def probe_t(self) -> Floats:
        return self._axis("probe_time")

    def frames(self, which: slice, stride: int = 1) -> Floats:
        """`u[which]`, at every `stride`-th node."""
        which = slice(*which.indices(len(self.t)))
        space = (slice(0, len(axis), stride) for axis in (self.y, self.x) if axis is not None)
        return np.asarray(self._file.dataset("u")[(*self._place, which, *space)])

    def traces(self, probes: slice = slice(None), levels: slice = slice(None)) -> Floats:
        """`[probe, level]`, in the order of `probe_names`. NaN for a probe that this member lacks."""
        if not self._file.probe_names:
            return np.empty((0, 0))
        levels = slice(*levels.indices(len(self.probe_t)))
        return np.asarray(self._file.dataset("probes")[(*self._place, probes, levels)])

    @property
    def errors(self) -> Norms | None:
        return self._file.norms(self._place)

    @property
    def error_estimate(self) -> ErrorEstimate | None:
        overall, names = self._file.number("error_estimate", self._place), self._file.probe_names
        if overall is None:
            return None
        values = self._file.whole("probe_error_estimate")[self._place].tolist() if names else []
        probes = {name: value for name, value in zip(names, values, strict=True) if not math.isnan(value)}
        return ErrorEstimate(max=overall, probes=probes)


class SweepMember(Solution):
    def __init__(self, file: "SweepFile", place: Place) -> None:
        super().__init__(file, place)
        self.values = {
            key: values[index] for (key, values), index in zip(file.vary.items(), place, strict=True)
        }
        self.failure: str | None = file.whole("failure")[place] or None
        self.warnings: list[str] = json.loads(file.whole("member_warnings")[place])


class SolveFile(_File):
    kind: Literal["solve"] = "solve"

    @cached_property
    def solution(self) -> Solution:
        return Solution(self)


class SweepFile(_File):
    kind: Literal["sweep"] = "sweep"

    @cached_property
    def vary(self) -> dict[str, list[Any]]:
        vary: dict[str, list[Any]] = self.request(with_inputs=False)["vary"]
        return vary

    def members(self) -> Iterator[SweepMember]:
        """The last key changes fastest."""
        for place in itertools.product(*(range(len(values)) for values in self.vary.values())):
            yield SweepMember(self, place)


class ConvergenceFile(_File):
    kind: Literal["convergence"] = "convergence"

    @property
    def reference(self) -> Literal["exact", "finest"]:
        return "exact" if self._file.attrs["reference"] == "exact" else "finest"

    def rows(self) -> list[Row]:
        return [
            Row(
                grid={name: int(self.whole(name)[index]) for name in COUNTS if self.has(name)},
                errors=self.norms((index,)),
                seconds=float(self.whole("grid_seconds")[index]),
                **{name: self.number(name, (index,)) for name in ORDERS},
            )
            for index in self.whole("grid")
        ]


ResultFile = SolveFile | SweepFile | ConvergenceFile

_READERS: dict[str, type[ResultFile]] = {
    "solve": SolveFile,
    "sweep": SweepFile,
    "convergence": ConvergenceFile,
}


@contextmanager
def open_result(source: Source) -> Iterator[ResultFile]:
    """`source` is a path or a seekable binary file, which stays open."""
    with h5py.File(source, "r") as file:
        if "format_version" not in file.attrs or "fracable_version" not in file.attrs:
            raise FormatError("this HDF5 file is not a fracable result")
        check_version("result file", int(file.attrs["format_version"]), FORMAT_VERSION)
        yield _READERS[file.attrs["kind"]](file)
