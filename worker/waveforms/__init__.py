"""Recorded traces: reading the files that lab tools save, and turning a column into samples."""

from worker.waveforms.reading import read_table
from worker.waveforms.samples import Reading, choose_reading
from worker.waveforms.table import Column, Table, dump_table, load_table

__all__ = ["Column", "Reading", "Table", "choose_reading", "dump_table", "load_table", "read_table"]
