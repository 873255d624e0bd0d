"""The table of recording formats. A file's first bytes decide which reader gets it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fracable.errors import InputError
from fracable.readers.recordings.abf import read_abf
from fracable.readers.recordings.ibw import IBW_SIGNATURES, read_ibw
from fracable.readers.recordings.npy import read_npy
from fracable.readers.recordings.nwb import read_nwb
from fracable.readers.recordings.text import read_text
from fracable.readers.recordings.trace_file import MAX_NUMBERS, Column, TraceFile


class RecordingFormat(NamedTuple):
    """One format of trace files. To add a format, write its reader and list it in `FORMATS`."""

    signatures: tuple[bytes, ...]
    """A file of this format starts with one of these."""
    read: Callable[[bytes, int], TraceFile]
    """Reads a file's bytes, or raises `InputError`. It is told how many numbers the file may unpack to."""


# The first match wins, so text, which has no signature, comes last.
FORMATS = {
    "abf": RecordingFormat((b"ABF ", b"ABF2"), read_abf),
    "nwb": RecordingFormat((b"\x89HDF",), read_nwb),
    "ibw": RecordingFormat(IBW_SIGNATURES, read_ibw),
    "npy": RecordingFormat((np.lib.format.MAGIC_PREFIX,), lambda data, _: read_npy(data)),
    "text": RecordingFormat((b"",), lambda data, _: read_text(data)),
}


def read_trace_file(data: bytes, max_numbers: int = MAX_NUMBERS) -> TraceFile:
    """Read a trace file of any format. Raises `InputError` if none of its columns could be used."""
    file = next(each for each in FORMATS.values() if data.startswith(each.signatures)).read(data, max_numbers)
    faults = []
    for sweep in [None] if file.is_one_table else range(file.sweep_count):
        faults.append(_fault([file.columns[index] for index in file.indices(sweep)], file.needs_times))
        if not faults[-1]:
            return file
    raise InputError(str(faults[0]))


def _fault(columns: list[Column], needs_times: str | None) -> str | None:
    """Say what a problem would be refused for, whichever of these columns it chose."""
    numeric = [column for column in columns if not np.isnan(column.values).all()]
    times = [column for column in numeric if column.role == "time"]
    others = [column for column in numeric if column.role in ("values", "command")]
    if not others:
        gaps = (column.gap for column in columns if column.gap)
        return next(gaps, "the file has times, but no column of values")
    if len(times) == 1 and (fault := times[0].gap or times[0].reversal):
        return fault
    measured = [*times, *others]
    if sum(column.gap is None for column in measured) < min(2, len(measured)):
        return next(column.gap for column in measured if column.gap)
    return needs_times if len(measured) == 1 else None
