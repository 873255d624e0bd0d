"""The script that `read_in_isolation` runs for an NWB file."""

from fracable.errors import InputError
from fracable.readers.recordings.nwb.sweeps import read_sweeps
from fracable.readers.recordings.trace_file import dump_trace_file


def read(data: bytes, max_numbers: str) -> bytes | str:
    try:
        return dump_trace_file(read_sweeps(data, int(max_numbers)))
    except InputError as error:
        return str(error)
