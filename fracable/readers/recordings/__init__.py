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
from fracable.readers.recordings.trace_file import TraceFile, dump_trace_file, load_trace_file

__all__ = [
    "FORMATS",
    "ColumnChoice",
    "Reading",
    "RecordedColumn",
    "Recording",
    "RecordingSource",
    "Table",
    "TraceFile",
    "choose_columns",
    "choose_reading",
    "dump_table",
    "dump_trace_file",
    "load_table",
    "load_trace_file",
    "read_recording",
    "read_table",
    "read_trace_file",
    "upload_of",
]

Table, Reading, choose_reading = TraceFile, ColumnChoice, choose_columns
read_table, dump_table, load_table = read_trace_file, dump_trace_file, load_trace_file
