"""Reads documents, such as a problem or a sweep, from JSON, YAML and TOML."""

from fracable.readers.documents.formats import FORMATS, document_format, read_document
from fracable.readers.documents.json_syntax import containers

__all__ = ["FORMATS", "containers", "document_format", "read_document"]
