"""Reading result files. Large arrays stay on disk until a part of them is asked for."""

import itertools
import json
import math
import os
import shutil
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Literal, Self

import numpy as np

from fracable.errors import FormatError, check_version
from fracable.results.convergence_file import COUNTS, ORDERS
from fracable.results.layout import FORMAT_VERSION, NORM_VARIABLES, USUAL_REQUEST_KEYS, Position
from fracable.results.models import Row
from fracable.serialization import put
from fracable.text import plain, quantity
from solver import ErrorEstimate, Norms, Traces
from solver.arrays import Floats

Source = str | os.PathLike[str] | IO[bytes]


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn HDF5's complaints into a `FormatError`. A failure of the disk or the storage stays as it is."""
    try:
        yield
    except (OSError, RuntimeError, LookupError, ValueError, TypeError) as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        raiser = frame.f_globals.get("__name__", "")
        if getattr(error, "errno", None) or not raiser.startswith(("h5py", "json")):
            raise
        state = "cut short" if "truncated" in str(error) else "damaged, or is not HDF5"
        raise FormatError(f"the result file is {state}; copy it again, or repeat the job") from error


class ResultFile:
    """An open result file of any kind. A kind's subclass knows what its variables mean."""

    @_reporting_damage()
    def __init__(self, handle: Any, source: Source) -> None:
        self.handle, self.source = handle, source
        self._names = set(handle)
        self._datasets: dict[str, Any] = {}
        self._loaded: dict[str, Any] = {}
        self.kind: str = handle.attrs["kind"]
        self.label: str | None = handle.attrs.get("label")
        self.units: dict[str, str] = json.loads(handle.attrs["unit_system"])
        self.warnings: list[str] = json.loads(handle.attrs["warnings"])
        self.seconds = float(handle.attrs["seconds"])

    @classmethod
    @_reporting_damage()
    def open(cls, source: Source) -> Self:
        """Open a path, or a seekable binary file, which `close` leaves open."""
        import h5py  # a solve in memory never loads it

        handle = h5py.File(source, "r")
        try:
            if "format_version" not in handle.attrs or "fracable_version" not in handle.attrs:
                raise FormatError("this HDF5 file is not a fracable result")
            check_version("result file", int(handle.attrs["format_version"]), FORMAT_VERSION)
            return cls(handle, source)
        except BaseException:
            handle.close()
            raise

    def close(self) -> None:
        self.handle.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def copy_to(self, target: IO[bytes]) -> None:
        source = self.source
        with (
            Path(source).open("rb") if isinstance(source, str | os.PathLike) else nullcontext(source) as file
        ):
            file.seek(0)
            shutil.copyfileobj(file, target)

    def variable_names(self) -> list[str]:
        return [name for name in self.handle if name != "inputs"]

    @_reporting_damage()
    def request(self, *, with_inputs: bool = True) -> dict[str, Any]:
        """Return the stored request. Without inputs, a long array is `{"dataset": its name}`."""
        attributes = self.handle.attrs
        keys = (*USUAL_REQUEST_KEYS, *json.loads(attributes.get("request_keys", "[]")))
        request = {key: json.loads(attributes[key]) for key in keys if key in attributes}
        for path, dataset in self._inputs() if with_inputs else ():
            put(request, path, dataset[()])
        return request

    @property
    @_reporting_damage()
    def input_size(self) -> int:
        return sum(dataset.size for _, dataset in self._inputs())

    def _inputs(self) -> Iterator[tuple[list[str | int], Any]]:
        for index, path in enumerate(
            json.loads(self.handle.attrs["input_paths"]) if self.has("inputs") else ()
        ):
            yield path, self.handle[f"inputs/{index}"]

    def has(self, name: str) -> bool:
        return name in self._names

    @_reporting_damage()
    def dataset(self, name: str) -> Any:
        if name not in self._datasets:
            self._datasets[name] = self.handle[name]
        return self._datasets[name]

    @_reporting_damage()
    def read(self, name: str, index: tuple[int | slice, ...] = ()) -> Any:
        """Read a part of a variable, as an array."""
        dataset = self.dataset(name)
        return np.asarray((dataset.asstr() if dataset.dtype.kind == "O" else dataset)[index])

    @_reporting_damage()
    def attribute(self, name: str) -> Any:
        return self.handle.attrs[name]

    def whole(self, name: str) -> Any:
        """Read a variable whole and keep it. This is for the small ones."""
        if name not in self._loaded:
            self._loaded[name] = self.read(name)
        return self._loaded[name]

    def number(self, name: str, position: Position) -> float | None:
        value = float(self.whole(name)[position]) if self.has(name) else math.nan
        return None if math.isnan(value) else value

    def norms(self, position: Position) -> Norms | None:
        if self.number("error_max", position) is None:
            return None
        return Norms(**{field: float(self.whole(name)[position]) for field, name in NORM_VARIABLES.items()})

    @cached_property
    def probe_names(self) -> list[str]:
        return list(self.whole("probe")) if self.has("probe") else []


class Solution:
    """The arrays and norms of a solve, or of one member of a sweep."""

    def __init__(self, file: ResultFile, position: Position = ()) -> None:
        self._file, self._position = file, position

    def _axis(self, name: str) -> Floats:
        if not self._file.has(f"{name}_index"):
            return np.asarray(self._file.whole(name) if self._file.has(name) else [])
        padded: Floats = self._file.read(name, self._position)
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

    @cached_property
    def u(self) -> Floats:
        return self.frames(slice(None))

    @cached_property
    def probes(self) -> Traces:
        rows = zip(self._file.probe_names, self.traces(), strict=True)
        return Traces(t=self.probe_t, values={name: row for name, row in rows if not np.isnan(row[:1]).all()})

    def frames(self, which: slice, stride: int = 1) -> Floats:
        """Read `u[which]`, at every `stride`-th node."""
        which = slice(*which.indices(len(self.t)))
        space = (slice(0, len(axis), stride) for axis in (self.y, self.x) if axis is not None)
        return np.asarray(self._file.read("u", (*self._position, which, *space)))

    def traces(self, probes: slice = slice(None), levels: slice = slice(None)) -> Floats:
        """Read `[probe, level]`, in the order of `probe_names`. A probe that this member lacks is NaN."""
        if not self._file.probe_names:
            return np.empty((0, 0))
        levels = slice(*levels.indices(len(self.probe_t)))
        return np.asarray(self._file.read("probes", (*self._position, probes, levels)))

    @property
    def errors(self) -> Norms | None:
        return self._file.norms(self._position)

    @property
    def error_estimate(self) -> ErrorEstimate | None:
        overall, names = self._file.number("error_estimate", self._position), self._file.probe_names
        if overall is None:
            return None
        values = self._file.whole("probe_error_estimate")[self._position].tolist() if names else []
        probes = {name: value for name, value in zip(names, values, strict=True) if not math.isnan(value)}
        return ErrorEstimate(max=overall, probes=probes)


class SweepMember(Solution):
    """One member of a sweep: its `values`, its `failure` if it has one, and the arrays of a solve."""

    def __init__(self, file: "SweepFile", position: Position) -> None:
        super().__init__(file, position)
        self.values = {
            key: values[index] for (key, values), index in zip(file.vary.items(), position, strict=True)
        }
        self.failure: str | None = file.whole("failure")[position] or None
        self.warnings: list[str] = json.loads(file.whole("member_warnings")[position])

    def __repr__(self) -> str:
        state = "failed" if self.failure else "succeeded"
        return f"<SweepMember {plain(json.dumps(self.values), 80)}, {state}>"


class SolveFile(ResultFile):
    @cached_property
    def solution(self) -> Solution:
        return Solution(self)


class SweepFile(ResultFile):
    @cached_property
    def vary(self) -> dict[str, list[Any]]:
        vary: dict[str, list[Any]] = self.request(with_inputs=False)["vary"]
        return vary

    def members(self) -> Iterator[SweepMember]:
        """Yield every member. The last key changes fastest."""
        for position in itertools.product(*(range(len(values)) for values in self.vary.values())):
            yield SweepMember(self, position)


class ConvergenceFile(ResultFile):
    @property
    def reference(self) -> Literal["exact", "finest"]:
        return "exact" if self.attribute("reference") == "exact" else "finest"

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


def error_facts(solutions: Sequence[Solution], unit: str | None) -> dict[str, str]:
    """Return the largest error and the largest estimate, over frames and traces, where there are any."""
    facts = {}
    if errors := [norms.max for solution in solutions if (norms := solution.errors)]:
        facts["max error"] = quantity(max(errors), unit)
    if estimates := [estimate for solution in solutions if (estimate := solution.error_estimate)]:
        largest = max(each.largest for each in estimates)
        facts["estimated error"] = quantity(largest, unit, 2)
    return facts
