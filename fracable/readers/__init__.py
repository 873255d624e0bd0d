"""Reads the files that users bring. Documents and recordings each have a table of formats."""

from fracable.readers.documents import document_format, read_document
from fracable.readers.recordings import RecordedColumn, Recording, read_recording

__all__ = ["RecordedColumn", "Recording", "document_format", "read_document", "read_recording"]
