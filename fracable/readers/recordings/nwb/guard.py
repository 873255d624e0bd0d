"""Opens the parts of a stranger's HDF5 file without leaving the file, and without unpacking too much.

HDF5 can point at other files in three ways: external links, external storage and virtual datasets. It can
also load filter plugins, and inflate a small chunk without bound. All access goes through `GuardedFile`.
"""

import math
import zlib
from itertools import islice
from typing import Any

from fracable.errors import InputError, quoted
from fracable.readers.recordings.trace_file import check_size

_MOST_LINKS = 16
_MOST_CHUNKS = 200_000
_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3
_FILTER_ORDERS = [[], [_SHUFFLE], [_DEFLATE], [_SHUFFLE, _DEFLATE]]
_WIDEST_ITEM = 64


class GuardedFile:
    """An open HDF5 file, and a count of the numbers that were unpacked from it."""

    def __init__(self, root: Any, max_numbers: int) -> None:
        self.root, self._max_numbers = root, max_numbers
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
        check_size(self._numbers, self._max_numbers)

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
            self.count(
                chunks * math.prod(dataset.chunks)
            )  # a chunk is unpacked whole, however little is used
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
    """Inflate each chunk here first, where that can be stopped at the size that the chunk claims."""
    plist = dataset.id.get_create_plist()
    filters = [plist.get_filter(index)[0] for index in range(plist.get_nfilters())]
    if (filters[:-1] if filters[-1:] == [_CHECKSUM] else filters) not in _FILTER_ORDERS:
        raise InputError(f"{quoted(dataset.name)} is packed in a way that is not read; write it with gzip")
    if len(dataset.shape) != 1:
        raise InputError(f"{quoted(dataset.name)} has the shape {dataset.shape}; a series has one dimension")
    (rows,), (chunk,) = dataset.shape, dataset.chunks
    if dataset.id.get_num_chunks() < -(-rows // chunk):
        raise _unwritten(dataset)
    size = chunk * dataset.id.get_type().get_size()
    for start in range(0, rows if _DEFLATE in filters else 0, chunk):
        skipped, packed = dataset.id.read_direct_chunk((start,))
        is_deflated = not skipped >> filters.index(_DEFLATE) & 1
        if is_deflated and _inflated_size(packed, size) != size:
            raise InputError(f"a chunk of {quoted(dataset.name)} does not unpack to the size that it claims")


def _inflated_size(packed: bytes, most: int) -> int:
    inflater, size = zlib.decompressobj(), 0
    while size <= most and (piece := inflater.decompress(packed, 1 << 24)):
        size, packed = size + len(piece), inflater.unconsumed_tail
    return size
