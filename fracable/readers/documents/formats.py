"""The table of document formats, and the checks that all of them share."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import PurePath
from typing import Any, NamedTuple

from fracable.errors import InputError, quoted
from fracable.readers.documents.json_syntax import parse_json
from fracable.readers.documents.toml_syntax import parse_toml
from fracable.readers.documents.yaml_syntax import parse_yaml
from fracable.readers.files import decode, known_binary_kind

_OTHER_CODE_PAGE = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")
# Each takes a hundred times the memory of its text. No problem needs this many.
_MOST_LISTS_AND_KEYS = 1_000_000


class DocumentFormat(NamedTuple):
    """One format of documents. To add a format, write its parser and list it in `FORMATS`."""

    suffixes: tuple[str, ...]
    first_line: str
    """A pattern for the first line that is no comment. It decides where the file's name does not."""
    parse: Callable[[str], Any]
    """Gives what JSON could hold, and raises `InputError`, naming the line, for text that it cannot read."""


FORMATS = {
    "json": DocumentFormat((".json",), r"\{", parse_json),
    "yaml": DocumentFormat((".yaml", ".yml"), r"""---|%YAML|["']?[\w$]+["']? *:""", parse_yaml),
    "toml": DocumentFormat((".toml",), r"""\[+ *[a-z_][\w.]* *\]|["']?[\w$.]+["']? *=""", parse_toml),
}


def read_document(data: bytes, format: str = "json") -> Any:
    """Read a document in one of the `FORMATS`, in any usual encoding, into dicts, lists, text and numbers.

    Raises `InputError` for a mistake in the syntax, and for a key that is given twice.
    """
    if format not in FORMATS:
        raise InputError(f"{quoted(format)} is not a format of documents; they are {', '.join(FORMATS)}")
    try:
        return FORMATS[format].parse(_document_text(data))
    except RecursionError:
        raise InputError("the document is nested too deeply") from None


def document_format(name: str | os.PathLike[str], data: bytes = b"") -> str:
    """Tell a document's format from its file's name, or else from how it starts. JSON is the default."""
    suffix = PurePath(name).suffix.lower()
    for key, known in FORMATS.items():
        if suffix in known.suffixes:
            return key
    with suppress(InputError):
        if start := re.search(r"(?m)^[ \t]*([^#\s].{0,200})", decode(data)):
            return next(
                (key for key, known in FORMATS.items() if re.match(known.first_line, start[1])), "json"
            )
    return "json"


def _document_text(data: bytes) -> str:
    try:
        text = decode(data)
    except InputError:
        if kind := known_binary_kind(data):
            raise InputError(f"this is {kind}, and a document is text") from None
        raise
    if not text.strip():
        raise InputError("the document is empty")
    if sum(map(text.count, "[{:")) > _MOST_LISTS_AND_KEYS:
        raise InputError(f"the document has more than {_MOST_LISTS_AND_KEYS:,} lists, objects and keys")
    # One character for each byte means Windows-1252. A label in another code page would turn to nonsense.
    if len(text) == len(data) and not text.isascii() and (found := _OTHER_CODE_PAGE.search(data)):
        line = data.count(b"\n", 0, found.start()) + 1
        raise InputError(f"line {line} is neither UTF-8 nor Windows-1252; save the document as UTF-8")
    return text
