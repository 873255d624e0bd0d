"""Reads the trace files that rigs and lab tools save, and turns their columns into samples."""

from fracable.readers.recordings.choosing import ColumnChoice, choose_columns
from fracable.readers.recordings.formats import FORMATS, read_trace_file
from fracable.readers.recordings.recording import (
    RecordedColumn,
    Recording,
    RecordingSource,
    read_recording,
    upload_of,
)
from fracable.readers.recordings.trace_file import Amplifier, TraceFile, dump_trace_file, load_trace_file

__all__ = [
    "FORMATS",
    "Amplifier",
    "ColumnChoice",
    "RecordedColumn",
    "Recording",
    "RecordingSource",
    "TraceFile",
    "choose_columns",
    "dump_trace_file",
    "load_trace_file",
    "read_recording",
    "read_trace_file",
    "upload_of",
]
