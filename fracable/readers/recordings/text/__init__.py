"""Reads traces that are saved as text."""

from fracable.readers.recordings.text.tables import read_text

__all__ = ["read_text"]
