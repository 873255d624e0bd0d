"""The script that `read_in_isolation` runs for an HDF5 morphology.

The format is MorphIO's "H5 version 1". `points` is [n, 4]: x, y, z and diameter. `structure` is [m, 3]: each
section's first row of `points`, its SWC type, and its parent section. The soma's outline is a section of type
1. MorphIO itself is not used here, since it would follow links out of the file and unpack without a limit.
"""

from typing import Any

import numpy as np

from fracable.errors import InputError, quoted
from fracable.readers.hdf5 import GuardedFile, guarded_hdf5
from fracable.readers.morphologies.morphology_file import MorphologyFile, check_count, dump_morphology_file
from fracable.readers.morphologies.sections import Outline, Sections, as_written, file_of_sections
from solver import Limits
from solver.arrays import Floats, Numbers
from solver.problem import TYPE_NUMBERS

# A section may have as few as two points of 4 numbers, one of them a copy, and has 3 numbers of its own.
_NUMBERS_A_SAMPLE = 11
_SPARE_NUMBERS = 1 << 20
"""An allowance on the numbers that a file unpacks to, since HDF5 pads its last chunk."""
_MOST_GROUPS = 100


def read(data: bytes, max_samples: str) -> bytes | str:
    try:
        return dump_morphology_file(_read(data, Limits(max_morphology_samples=int(max_samples))))
    except InputError as error:
        return str(error)


def _read(data: bytes, limits: Limits) -> MorphologyFile:
    def check_numbers(numbers: int) -> None:
        check_count((numbers - _SPARE_NUMBERS) // _NUMBERS_A_SAMPLE, limits)

    with guarded_hdf5(data, check_numbers, damaged="this HDF5 file is damaged or cut short") as file:
        cell = _cell(file)
        points = as_written(_array(file, cell, "points", "x", "y", "z", "diameter"))
        structure = _array(file, cell, "structure", "first point", "type", "parent").astype(float)
    _check(points, structure)
    starts, types, parents = structure.astype(np.intp).T
    sizes, is_soma = np.diff(starts, append=len(points)), types == TYPE_NUMBERS["soma"]
    outlines = [
        Outline(points[starts[row] : starts[row] + sizes[row]], f"in section {row}")
        for row in np.flatnonzero(is_soma & (sizes > 0))
    ]
    new_index = np.append(np.where(is_soma, -1, (~is_soma).cumsum() - 1), -1)
    sections = Sections(
        points=points[~is_soma.repeat(sizes)],
        offsets=np.append(0, sizes[~is_soma].cumsum()),
        types=types[~is_soma],
        parents=new_index[parents[~is_soma]],
    )
    return file_of_sections(sections, outlines, [], limits)


def _cell(file: GuardedFile) -> Any:
    """Find the group with the cell: the root, or else the only cell of a container."""
    if file.get(file.root, "structure") is not None:
        return file.root
    if file.get(file.root, "neuron1/structure/raw") is not None:
        raise InputError(
            "this is an HDF5 morphology of version 2, which MorphIO has given up; convert it with "
            '`pip install "morphio<2.6" "morph-tool==2.3.0"` and `morph-tool convert file old.h5 cell.h5`'
        )
    names = [
        name for name in file.names("", _MOST_GROUPS) if file.get(file.root, f"{name}/structure") is not None
    ]
    if len(names) > 1:
        raise InputError(
            f"this file holds several cells, such as {quoted(names[0])} and {quoted(names[1])}; save one "
            'alone, with morphio.Collection(path).load(name, mutable=True).write("cell.h5")'
        )
    if not names:
        kind = "an NWB recording" if "nwb_version" in file.root.attrs else "an HDF5 file"
        raise InputError(f"this is {kind}, without the datasets `points` and `structure` of a morphology")
    return file.get(file.root, names[0])


def _array(file: GuardedFile, cell: Any, name: str, *columns: str) -> Numbers:
    dataset = file.get(cell, name)
    shape: tuple[int, ...] = getattr(dataset, "shape", None) or (0,)
    if shape[1:] != (len(columns),) or not shape[0] or dataset.dtype.kind not in "fiu":
        raise InputError(f"`{name}` should be a table of numbers, with the columns {', '.join(columns)}")
    file.admit(dataset)
    return np.asarray(file.read(dataset))


def _check(points: Floats, structure: Floats) -> None:
    starts, types, parents = structure.T
    sizes, rows = np.diff(starts, append=len(points)), np.arange(len(structure))
    is_soma = types == TYPE_NUMBERS["soma"]
    is_whole = (structure == structure.round()) & (abs(structure) < 2**31)
    faults = {
        ("points", "a number is not finite, or is too large"): ~(abs(points) < 1e15).all(axis=1),
        ("points", "the diameter is negative"): points[:, 3] < 0,
        ("structure", "a number is not whole, or is too large"): ~is_whole.all(axis=1),
        ("structure", "the first section should start at point 0"): starts[:1] != 0,
        ("structure", "the section has no points"): sizes < ~is_soma,
        ("structure", "the parent should be an earlier section, or -1"): (parents >= rows) | (parents < -1),
        ("structure", "the soma grows from a neurite"): is_soma & np.isin(parents, rows[~is_soma]),
    }
    for (name, cause), is_bad in faults.items():
        if is_bad.any():
            raise InputError(f"row {is_bad.argmax()} of `{name}`: {cause}")
