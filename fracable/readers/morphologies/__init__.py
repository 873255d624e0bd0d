"""Reads reconstructed cells from SWC and Neurolucida files. What their samples mean is the solver's part."""

from fracable.readers.morphologies.formats import FORMATS, read_morphology_file
from fracable.readers.morphologies.morphology import Morphology, file_of, read_morphology
from fracable.readers.morphologies.morphology_file import (
    MorphologyFile,
    dump_morphology_file,
    load_morphology_file,
)

__all__ = [
    "FORMATS",
    "Morphology",
    "MorphologyFile",
    "dump_morphology_file",
    "file_of",
    "load_morphology_file",
    "read_morphology",
    "read_morphology_file",
]
