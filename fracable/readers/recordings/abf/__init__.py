"""Reads the Axon Binary Format of pCLAMP, versions 1 and 2."""

from fracable.readers.recordings.abf.sweeps import read_abf

__all__ = ["read_abf"]
