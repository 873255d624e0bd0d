"""HDF5 with named dimensions, as netCDF readers and xarray expect it.

This goes through h5py's low-level calls. They take half the time, and a small job is mostly this.
"""

import math
import os
from collections.abc import Mapping, Sequence
from functools import cache
from types import TracebackType
from typing import IO, Any, Self

import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5p, h5s, h5t

from solver.arrays import Floats

_TEXT = h5py.string_dtype()
_BLANK_VALUES = 1 << 17
_SCALAR = h5s.create(h5s.SCALAR)
_STORED_TYPES = {"f": h5t.IEEE_F64LE, "i": h5t.STD_I64LE, "O": h5t.py_create(_TEXT, logical=True)}
_MEMORY_TYPES = {"f": h5t.NATIVE_DOUBLE, "i": h5t.NATIVE_INT64, "O": h5t.py_create(_TEXT)}


def _as_array(values: Any) -> np.ndarray[Any, Any]:
    array = np.asarray(values, order="C")
    return array.astype({"f": np.float64, "i": np.int64}.get(array.dtype.kind, _TEXT), copy=False)


def _space(shape: Sequence[int]) -> Any:
    return h5s.create_simple(tuple(shape)) if shape else _SCALAR


@cache
def _dataset_options(*, sparse: bool) -> Any:
    options = h5p.create(h5p.DATASET_CREATE)
    options.set_obj_track_times(False)
    if sparse:
        options.set_fill_value(np.array(math.nan))
        options.set_fill_time(h5d.FILL_TIME_NEVER)
    return options


def _set_word(owner: Any, name: str, word: str) -> None:
    """Set an attribute to a fixed-length string, which is all that some readers accept on a coordinate."""
    encoded = word.encode()
    text = h5t.C_S1.copy()
    text.set_size(len(encoded))
    text.set_strpad(h5t.STR_NULLPAD)
    text.set_cset(h5t.CSET_ASCII if word.isascii() else h5t.CSET_UTF8)
    h5a.create(owner, name.encode(), text, _SCALAR).write(np.array(encoded), text)


class Variable:
    """An array of doubles that is filled block by block."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self._space = dataset.get_space()
        self._rank: int = dataset.rank

    def write(self, corner: Sequence[int], block: Floats) -> None:
        """Write a block that spans the last dimensions and starts at `corner`, padded with zeros."""
        start = (*corner, *[0] * (self._rank - len(corner)))
        shape = (*[1] * (self._rank - block.ndim), *block.shape)
        self._space.select_hyperslab(start, shape)
        values = np.ascontiguousarray(block, dtype=float)
        self._dataset.write(h5s.create_simple(shape), self._space, values, h5t.NATIVE_DOUBLE)

    def blank(self, corner: Sequence[int], count: int) -> None:
        """Write NaN over `count` entries, from `corner` on along its last dimension."""
        *outer, first = corner
        entry = self._space.shape[len(corner) :]
        together = _BLANK_VALUES // math.prod(entry)
        for done in range(0, count, together or 1):
            if together:
                self.write((*outer, first + done), np.full((min(together, count - done), *entry), math.nan))
            else:
                self.blank((*outer, first + done, 0), entry[0])


class DimensionedFile:
    """A new file. The keyword arguments of its methods become attributes, unless they are None."""

    def __init__(self, target: os.PathLike[str] | IO[bytes]) -> None:
        # Nobody else has this name yet, and locks fail on some network file systems.
        self._file = h5py.File(target, "w", track_order=True, locking=False)
        self._dimensions: dict[str, tuple[Any, int]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._dimensions.clear()
        try:
            self._file.close()
        except (OSError, RuntimeError):
            if error is None:  # otherwise the first fault, such as a full disk, is the one to report
                raise

    def annotate(self, **attributes: str | float | list[str] | None) -> None:
        for name, value in attributes.items():
            if value is not None:
                array = _as_array(value)
                kind = array.dtype.kind
                attribute = h5a.create(self._file.id, name.encode(), _STORED_TYPES[kind], _space(array.shape))
                attribute.write(array, _MEMORY_TYPES[kind])

    def dimension(self, name: str, values: Any, **words: str | None) -> None:
        dataset = self._filled(name, values, words)
        h5ds.set_scale(dataset, name.encode())
        self._dimensions[name] = dataset, len(values)

    def correct_dimension(self, name: str, values: Any) -> None:
        """Replace the values of a dimension that had to be made before they were known."""
        array = _as_array(values)
        self._dimensions[name][0].write(h5s.ALL, h5s.ALL, array, _MEMORY_TYPES[array.dtype.kind])

    def store(self, name: str, dimensions: Sequence[str], values: Any, **words: str | None) -> None:
        self._attach(self._filled(name, np.reshape(values, self._shape(dimensions)), words), dimensions)

    def reserve(
        self, name: str, dimensions: Sequence[str], *, sparse: bool = False, **words: str | None
    ) -> Variable:
        """Return a variable to fill later. A `sparse` one has gaps, which the caller must `blank`.

        HDF5 would fill them too, but all at once. This way the file takes up disk only as it is written.
        """
        dataset = self._create(name, "f", self._shape(dimensions), words, sparse=sparse)
        self._attach(dataset, dimensions)
        return Variable(dataset)

    def store_aside(self, name: str, values: Floats) -> None:
        """Store an array in a sub-group, where xarray does not look."""
        self._file.create_dataset(name, data=values)

    def link(self, name: str, existing: str) -> None:
        """Give a stored array a second name, which takes no more space."""
        self._file[name] = self._file[existing]

    def _shape(self, dimensions: Sequence[str]) -> list[int]:
        return [self._dimensions[name][1] for name in dimensions]

    def _attach(self, dataset: Any, dimensions: Sequence[str]) -> None:
        for axis, name in enumerate(dimensions):
            h5ds.attach_scale(dataset, self._dimensions[name][0], axis)

    def _filled(self, name: str, values: Any, words: Mapping[str, str | None]) -> Any:
        array = _as_array(values)
        dataset = self._create(name, array.dtype.kind, array.shape, words)
        dataset.write(h5s.ALL, h5s.ALL, array, _MEMORY_TYPES[array.dtype.kind])
        return dataset

    def _create(
        self,
        name: str,
        kind: str,
        shape: Sequence[int],
        words: Mapping[str, str | None],
        *,
        sparse: bool = False,
    ) -> Any:
        options = _dataset_options(sparse=sparse)
        dataset = h5d.create(self._file.id, name.encode(), _STORED_TYPES[kind], _space(shape), dcpl=options)
        for key, word in words.items():
            if word:
                _set_word(dataset, key, word)
        return dataset
