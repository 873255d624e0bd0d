"""Telling a damaged result file from a fault of ours or of the storage."""

import io
import os
import struct
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from fracable.errors import FormatError

_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_ENTRY = struct.Struct("<H6xQ")
"""The index and the size of a string in a heap. The heap's own header has its size in the same place."""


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
