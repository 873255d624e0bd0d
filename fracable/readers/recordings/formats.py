"""The table of recording formats. A file's first bytes decide which reader gets it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracable.errors import InputError
from fracable.readers.recordings.npy import read_npy
from fracable.readers.recordings.text import read_text
from fracable.readers.recordings.trace_file import TraceFile


class RecordingFormat(NamedTuple):
    """One format of trace files. To add a format, write its reader and list it in `FORMATS`."""

    signatures: tuple[bytes, ...]
    """A file of this format starts with one of these."""
    read: Callable[[bytes], TraceFile]
    """Reads a whole file, and raises `InputError` for one that it cannot read."""


# The first match wins, so text, which has no signature, comes last.
FORMATS = {
    "npy": RecordingFormat((np.lib.format.MAGIC_PREFIX,), read_npy),
    "text": RecordingFormat((b"",), read_text),
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"ABF ": "an Axon binary file",
    b"ABF2": "an Axon binary file",
}


def read_trace_file(data: bytes) -> TraceFile:
    """Read a trace file of any format. Raises `InputError` if none of its columns could be used."""
    for signature, name in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"this is {name}; save the trace as text (CSV or ATF) or as .npy")
    file = next(each for each in FORMATS.values() if data.startswith(each.signatures)).read(data)
    _check_usable(file)
    return file


def _check_usable(file: TraceFile) -> None:
    """Refuse now what a problem would be refused for, whichever column it chose."""
    numeric = [column for column in file.columns if not np.isnan(column.values).all()]
    times = [column for column in numeric if column.role == "time"]
    others = [column for column in numeric if column.role == "values"]
    if not others:
        gaps = (column.gap for column in file.columns if column.gap)
        raise InputError(next(gaps, "the file has times, but no column of values"))
    if len(times) == 1 and (fault := times[0].gap or times[0].reversal):
        raise InputError(fault)
    measured = [*times, *others]
    if sum(column.gap is None for column in measured) < min(2, len(measured)):
        raise InputError(next(column.gap for column in measured if column.gap))
    if len(measured) == 1 and file.needs_times:
        raise InputError(file.needs_times)
