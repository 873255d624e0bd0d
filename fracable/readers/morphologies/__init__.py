"""Reads reconstructed cells from SWC, Neurolucida and HDF5. What their samples mean is the solver's part."""

from fracable.readers.morphologies.formats import is_morphology, read_morphology_file
from fracable.readers.morphologies.morphology import Morphology, file_of, measures, read_morphology
from fracable.readers.morphologies.morphology_file import (
    MorphologyFile,
    dump_morphology_file,
    listed_types,
    load_morphology_file,
)
from fracable.readers.morphologies.swc import write_swc

__all__ = [
    "Morphology",
    "MorphologyFile",
    "dump_morphology_file",
    "file_of",
    "is_morphology",
    "listed_types",
    "load_morphology_file",
    "measures",
    "read_morphology",
    "read_morphology_file",
    "write_swc",
]
