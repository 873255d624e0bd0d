"""Reads the intracellular series of an NWB 2 file."""

from fracable.readers.recordings.nwb.series import read_nwb

__all__ = ["read_nwb"]
