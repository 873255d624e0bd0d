"""The stored form of studies, uploads and a sweep's batches: JSON, with its arrays beside it as raw numbers.

    fracable KIND VERSION\\n    the arrays, as little-endian doubles    JSON    the JSON's length in 8 bytes

The JSON comes last so that arrays can be written as they are computed.
"""

import io
import json
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from pydantic import BaseModel

from fracable.errors import FormatError, check_version
from solver.arrays import Floats
from solver.problem import Path

_DOUBLE = np.dtype("<f8")
_LENGTH_BYTES = 8


def write_array(file: IO[bytes], array: Floats) -> int:
    """Append an array, and return its offset."""
    offset = file.tell()
    file.write(np.ascontiguousarray(array, dtype=_DOUBLE).reshape(-1).data)
    return offset


def read_array(file: IO[bytes], offset: int, shape: Sequence[int]) -> Floats:
    file.seek(offset)
    return np.frombuffer(file.read(math.prod(shape) * _DOUBLE.itemsize), _DOUBLE).reshape(shape)


def replace_arrays(value: Any, replace: Callable[[Path, Floats], Any], path: Path = ()) -> Any:
    """Copy a document as plain JSON values, with `replace(path, array)` in place of each array."""
    if isinstance(value, np.ndarray):
        return replace(path, value)
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, dict):
        return {key: replace_arrays(entry, replace, (*path, key)) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [replace_arrays(entry, replace, (*path, index)) for index, entry in enumerate(value)]
    return value


def put(document: Any, path: Sequence[str | int], value: Any) -> None:
    for step in path[:-1]:
        document = document[step]
    document[path[-1]] = value


@dataclass(frozen=True)
class Envelope:
    """One kind of stored data, and the newest version of it that this release reads and writes."""

    kind: str
    version: int

    def begin(self, file: IO[bytes]) -> None:
        file.write(f"fracable {self.kind} {self.version}\n".encode())

    def finish(self, file: IO[bytes], contents: Any) -> None:
        text = json.dumps(contents, separators=(",", ":")).encode()
        file.write(text + len(text).to_bytes(_LENGTH_BYTES, "little"))

    def contents(self, file: IO[bytes]) -> Any:
        """Return what `finish` was given."""
        try:
            file.seek(0)
            first_line = file.read(64).partition(b"\n")[0].decode()
            check_version(self.kind, int(first_line.removeprefix(f"fracable {self.kind} ")), self.version)
            end = file.seek(-_LENGTH_BYTES, os.SEEK_END)
            length = int.from_bytes(file.read(_LENGTH_BYTES), "little")
            file.seek(max(0, end - length))
            return json.loads(file.read(min(length, end)))
        except ValueError:
            raise FormatError(f"this is not a fracable {self.kind}, or it is damaged") from None

    def dump(self, document: dict[str, Any]) -> bytes:
        """Return the stored form of a document. An array that stands in several places is written once."""
        file = io.BytesIO()
        arrays: list[tuple[Path, int, tuple[int, ...]]] = []
        written: dict[int, tuple[int, Floats]] = {}  # it holds each array, so that no other takes its id

        def set_aside(path: Path, array: Floats) -> None:
            if id(array) not in written:
                written[id(array)] = write_array(file, array), array
            arrays.append((path, written[id(array)][0], array.shape))

        self.begin(file)
        plain = replace_arrays(document, set_aside)
        self.finish(file, {"document": plain, "arrays": arrays})
        return file.getvalue()

    def load(self, data: bytes) -> dict[str, Any]:
        """Return what `dump` was given. Its arrays are read-only views of `data`."""
        contents = self.contents(io.BytesIO(data))
        document: dict[str, Any] = contents["document"]
        for path, offset, shape in contents["arrays"]:
            put(document, path, np.frombuffer(data, _DOUBLE, math.prod(shape), offset).reshape(shape))
        return document
