"""Opens the parts of a stranger's HDF5 file without leaving the file, and without unpacking too much.

HDF5 can point at other files in three ways: external links, external storage and virtual datasets. It can
also load filter plugins, and inflate a small chunk without bound. All access goes through `GuardedFile`.
"""

import io
import math
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice, product
from typing import Any

import numpy as np

from fracable.errors import FormatError, InputError, quoted
from fracable.results.reader import HeapCheckingFile

_MOST_LINKS = 16
_MOST_CHUNKS = 200_000
_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3
_CHECKSUM_BYTES = 4
_WIDEST_ITEM = 64
_COMPLAINTS = (OSError, RuntimeError, LookupError, TypeError, ValueError, AttributeError, OverflowError)


@contextmanager
def guarded_hdf5(data: bytes, check_count: Callable[[int], None], *, damaged: str) -> Iterator["GuardedFile"]:
    """Open a file's bytes. Whatever HDF5 complains of inside becomes an `InputError` that says `damaged`.

    `check_count` is given the count of numbers so far, and raises `InputError` if they are too many.
    """
    import h5py

    try:
        with h5py.File(HeapCheckingFile(io.BytesIO(data)), "r") as root, np.errstate(all="ignore"):
            yield GuardedFile(root, check_count)
    except InputError:
        raise
    except (FormatError, zlib.error, *_COMPLAINTS):
        raise InputError(damaged) from None


class GuardedFile:
    """An open HDF5 file, and a count of the numbers that were unpacked from it."""

    def __init__(self, root: Any, check_count: Callable[[int], None]) -> None:
        self.root, self._check_count = root, check_count
        self._numbers = self._chunks = 0

    def get(self, group: Any, path: str) -> Any:
        """Return the group or dataset at `path`, or None. Soft links are followed here, a step at a time."""
        import h5py

        node, steps, links = group, path.split("/"), 0
        while steps:
            step = steps.pop(0)
            if step in ("", "."):
                continue
            link = node.get(step, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None:
                return None
            if isinstance(link, h5py.HardLink):
                node = node[step]
            elif isinstance(link, h5py.SoftLink) and (links := links + 1) <= _MOST_LINKS:
                node, steps = self.root if link.path.startswith("/") else node, link.path.split("/") + steps
            elif isinstance(link, h5py.SoftLink):
                raise InputError(f"{quoted(path)} is a link that leads in a circle")
            else:
                raise _elsewhere(f"{node.name.rstrip('/')}/{step}", "an external link")
        return node

    def names(self, path: str, most: int) -> list[str]:
        """List the first members of the group at `path`. To iterate over a dataset would read it."""
        import h5py

        group = self.get(self.root, path)
        return list(islice(group, most)) if isinstance(group, h5py.Group) else []

    def count(self, numbers: int) -> None:
        """Add to the numbers that are held in memory, and refuse the file once they pass the limit."""
        self._numbers += numbers
        self._check_count(self._numbers)

    def admit(self, dataset: Any) -> None:
        """Check where a dataset's contents are and count them, without unpacking any."""
        if dataset.is_virtual:
            raise _elsewhere(dataset.name, "a virtual dataset")
        if dataset.external:
            raise _elsewhere(dataset.name, "in external storage")
        if dataset.shape is None or dataset.id.get_type().get_size() > _WIDEST_ITEM:
            raise InputError(f"{quoted(dataset.name)} does not hold numbers")
        if not dataset.chunks:
            self.count(math.prod(dataset.shape))
        else:
            chunks = math.prod(
                -(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)
            )
            # A chunk is unpacked whole, however little of it is used.
            self.count(chunks * math.prod(dataset.chunks))
            self._chunks += chunks
            if self._chunks > _MOST_CHUNKS:
                raise InputError(f"the file has more than {_MOST_CHUNKS:,} chunks; write it with larger ones")

    def read(self, dataset: Any) -> Any:
        """Return the contents of a dataset that was admitted."""
        if dataset.chunks:
            _check_chunks(dataset)
        elif dataset.size and not dataset.id.get_storage_size():
            raise _unwritten(dataset)
        return dataset[()]


def _elsewhere(name: str, how: str) -> InputError:
    return InputError(
        f"{quoted(name)} is {how}, which is not followed; export the file with all its data inside"
    )


def _unwritten(dataset: Any) -> InputError:
    return InputError(f"part of {quoted(dataset.name)} was never written")


def _check_chunks(dataset: Any) -> None:
    """Unpack each chunk here first, where that can be stopped at the size that the chunk claims."""
    plist = dataset.id.get_create_plist()
    filters = [plist.get_filter(index) for index in range(plist.get_nfilters())]
    kinds = {kind for kind, *_ in filters}
    if not kinds <= {_DEFLATE, _SHUFFLE, _CHECKSUM}:
        raise InputError(f"{quoted(dataset.name)} is packed in a way that is not read; write it with gzip")
    starts = [range(0, size, chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() < math.prod(map(len, starts)):
        raise _unwritten(dataset)
    size = math.prod(dataset.chunks) * dataset.id.get_type().get_size()
    for start in product(*starts) if _DEFLATE in kinds else ():
        skipped, packed = dataset.id.read_direct_chunk(start)
        applied = [each for index, each in enumerate(filters) if not skipped >> index & 1]
        if _unpacked_size(packed, applied, most=size + size // 100 + 1024) != size:
            raise InputError(f"a chunk of {quoted(dataset.name)} does not unpack to the size that it claims")


def _unpacked_size(chunk: bytes, filters: list[Any], most: int) -> int | None:
    """Undo the filters, which HDF5 allows in any order. Return None if a stage exceeds `most` bytes."""
    for kind, _, settings, _ in reversed(filters):
        if kind == _CHECKSUM:
            chunk = chunk[:-_CHECKSUM_BYTES]
        elif kind == _SHUFFLE:
            width = max(1, settings[0])
            whole = len(chunk) // width
            planes = np.frombuffer(chunk, np.uint8, whole * width).reshape(width, whole)
            chunk = planes.T.tobytes() + chunk[whole * width :]
        elif len(chunk := zlib.decompressobj().decompress(chunk, most + 1)) > most:
            return None
    return len(chunk)
