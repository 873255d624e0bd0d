"""Recorded traces: reading the files that lab tools save, and turning a column into samples."""

from fracable.readers.recordings.reading import read_table
from fracable.readers.recordings.samples import Reading, choose_reading
from fracable.readers.recordings.table import Column, Table, dump_table, load_table

__all__ = ["Column", "Reading", "Table", "choose_reading", "dump_table", "load_table", "read_table"]
