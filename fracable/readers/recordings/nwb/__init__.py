"""Reads the intracellular series of an NWB 2 file."""

from pathlib import Path

from fracable.readers.isolation import SECONDS, read_in_isolation
from fracable.readers.recordings.nwb import hdf5_process
from fracable.readers.recordings.trace_file import MAX_NUMBERS, TraceFile, load_trace_file

__all__ = ["read_nwb"]


def read_nwb(data: bytes, max_numbers: int) -> TraceFile:
    """Read a file in a process of its own, which is all that the HDF5 library can then crash or hang."""
    seconds = SECONDS * max(1, max_numbers / MAX_NUMBERS)
    script = Path(hdf5_process.__file__)
    return load_trace_file(read_in_isolation(script, data, str(max_numbers), format="NWB", seconds=seconds))
