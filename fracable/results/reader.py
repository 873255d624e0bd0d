"""Reading result files. Large arrays stay on disk until a part of them is asked for.

A damaged file is told from a fault of ours or of the storage, and raises `FormatError`.
"""

import atexit
import io
import json
import math
import os
import shutil
import struct
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from functools import cache, cached_property
from pathlib import Path
from typing import IO, Any, Self, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from fracable.errors import FormatError, check_version
from fracable.results.layout import FORMAT_VERSION, NORM_VARIABLES, USUAL_REQUEST_KEYS, Position
from fracable.serialization import put
from solver import Limits, Norms, Problem

Source = str | os.PathLike[str] | IO[bytes]
File = TypeVar("File", bound="ResultFile")

# A stored problem has been solved already, perhaps under higher limits than the defaults.
_NO_LIMITS = Limits(**{field.name: 2**62 for field in fields(Limits)})
_open_handles: WeakValueDictionary[int, Any] = WeakValueDictionary()
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_ENTRY = struct.Struct("<H6xQ")
"""The index and the size of a string in a heap. The heap's own header has its size in the same place."""


@atexit.register
def _close_open_handles() -> None:
    """Close the open files at exit. If HDF5 did it, after Python has shut down, it would crash."""
    for handle in list(_open_handles.values()):
        handle.close()


def damaged(state: str = "damaged") -> FormatError:
    return FormatError(f"the result file is {state}; copy it again, or repeat the job")


@contextmanager
def reporting_damage() -> Iterator[None]:
    """Turn HDF5's complaints into a `FormatError`. A failure of the disk or the storage stays as it is."""
    try:
        yield
    except (OSError, RuntimeError, LookupError, ValueError, TypeError) as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        raiser = frame.f_globals.get("__name__", "")
        if getattr(error, "errno", None) or not raiser.startswith(("h5py", "json")):
            raise
        raise damaged("cut short" if "truncated" in str(error) else "damaged, or is not HDF5") from error


class HeapCheckingFile(io.RawIOBase):
    """A file for HDF5 to read, which checks each heap of strings as HDF5 asks for it.

    HDF5 loops for ever on a heap with a stretch of zeros in it, which is what a power cut leaves.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def readinto(self, buffer: Any) -> int:
        start, target = self.tell(), memoryview(buffer).cast("B")
        data = self._file.read(len(target))
        if data.startswith(_HEAP_SIGNATURE) and len(data) >= _HEAP_ENTRY.size:
            self._check_heap(start, data)
        target[: len(data)] = data
        return len(data)

    def _check_heap(self, start: int, heap: bytes) -> None:
        _, size = _HEAP_ENTRY.unpack_from(heap)
        if size > len(heap):
            resume = self.tell()
            if start + size > self.seek(0, os.SEEK_END):
                raise damaged()
            self.seek(start)
            heap = self._file.read(size)
            self.seek(resume)
        offset = _HEAP_ENTRY.size
        while offset + _HEAP_ENTRY.size <= size:
            index, length = _HEAP_ENTRY.unpack_from(heap, offset)
            # Entry 0 is the free space. Its size counts its header, and the others are padded to 8 bytes.
            step = _HEAP_ENTRY.size + -(-length // 8) * 8 if index else length
            if not 0 < step <= size - offset:
                raise damaged()
            offset += step


class ResultFile:
    """An open result file of any kind. A kind's subclass knows what its variables mean."""

    @reporting_damage()
    def __init__(self, handle: Any, source: IO[bytes]) -> None:
        self.handle, self._source, self._resources = handle, source, ExitStack()
        self._names = set(handle)
        self._datasets: dict[str, Any] = {}
        self._loaded: dict[str, Any] = {}
        self.version = int(handle.attrs["format_version"])
        self.kind: str = handle.attrs["kind"]
        self.label: str | None = handle.attrs.get("label")
        self.units: dict[str, str] = json.loads(handle.attrs["unit_system"])
        self.warnings: list[str] = json.loads(handle.attrs["warnings"])
        self.seconds = float(handle.attrs["seconds"])

    @classmethod
    @reporting_damage()
    def open(cls, source: Source) -> Self:
        """Open a path, or a seekable binary file, which `close` leaves open."""
        import h5py  # a solve in memory never loads it

        with ExitStack() as stack:
            file = (
                stack.enter_context(Path(source).open("rb"))
                if isinstance(source, str | os.PathLike)
                else source
            )
            handle = stack.enter_context(h5py.File(HeapCheckingFile(file), "r"))
            _open_handles[id(handle)] = handle
            if "format_version" not in handle.attrs or "fracable_version" not in handle.attrs:
                raise FormatError("this HDF5 file is not a fracable result")
            check_version("result file", int(handle.attrs["format_version"]), FORMAT_VERSION)
            opened = cls(handle, file)
            opened._resources = stack.pop_all()
            return opened

    def read_as(self, file_class: type[File]) -> File:
        """Return this open file as an instance of a kind's subclass. Closing either closes both."""
        other = file_class(self.handle, self._source)
        other._resources = self._resources
        return other

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def copy_to(self, target: IO[bytes]) -> None:
        self._source.seek(0)
        shutil.copyfileobj(self._source, target)

    def variable_names(self) -> list[str]:
        return [name for name in self.handle if name != "inputs"]

    @reporting_damage()
    def request(self, *, with_inputs: bool = True) -> dict[str, Any]:
        """Return the stored request. Without inputs, a long array is `{"dataset": its name}`."""
        attributes = self.handle.attrs
        keys = (*USUAL_REQUEST_KEYS, *json.loads(attributes.get("request_keys", "[]")))
        request = {key: json.loads(attributes[key]) for key in keys if key in attributes}
        read = cache(lambda dataset: dataset[()])  # the names of one array give equal datasets
        for path, dataset in self._inputs() if with_inputs else ():
            put(request, path, read(dataset))
        return request

    def problem(self) -> Problem:
        """Return the stored problem of a solve, whose arrays are all read and checked again."""
        return Problem.model_validate(self.request()["problem"], context={"limits": _NO_LIMITS})

    @property
    @reporting_damage()
    def input_size(self) -> int:
        return sum(dataset.size for _, dataset in self._inputs())

    def _inputs(self) -> Iterator[tuple[list[str | int], Any]]:
        for index, path in enumerate(
            json.loads(self.handle.attrs["input_paths"]) if self.has("inputs") else ()
        ):
            yield path, self.handle[f"inputs/{index}"]

    def has(self, name: str) -> bool:
        return name in self._names

    @reporting_damage()
    def dataset(self, name: str) -> Any:
        if name not in self._datasets:
            self._datasets[name] = self.handle[name]
        return self._datasets[name]

    @reporting_damage()
    def read(self, name: str, index: tuple[int | slice, ...] = ()) -> Any:
        """Read a part of a variable, as an array."""
        dataset = self.dataset(name)
        return np.asarray((dataset.asstr() if dataset.dtype.kind == "O" else dataset)[index])

    @reporting_damage()
    def attribute(self, name: str) -> Any:
        return self.handle.attrs[name]

    def whole(self, name: str) -> Any:
        """Read a variable whole and keep it. This is for the small ones."""
        if name not in self._loaded:
            self._loaded[name] = self.read(name)
        return self._loaded[name]

    @reporting_damage()
    def json_at(self, name: str, position: Position) -> Any:
        """Read one entry of a variable whose texts are JSON."""
        return json.loads(self.whole(name)[position])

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
