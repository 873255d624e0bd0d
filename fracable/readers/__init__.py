"""Reads the files that users bring. Documents, recordings and morphologies each have a table of formats."""

from fracable.readers.documents import document_format, read_document
from fracable.readers.morphologies import Morphology, read_morphology
from fracable.readers.recordings import RecordedColumn, Recording, read_recording

__all__ = [
    "Morphology",
    "RecordedColumn",
    "Recording",
    "document_format",
    "read_document",
    "read_morphology",
    "read_recording",
]
