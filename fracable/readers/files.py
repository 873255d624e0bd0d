"""What every reader needs first: a file's bytes, and its text in whichever encoding it was saved."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager

from fracable.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@contextmanager
def naming_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before the message of any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}", error.path) from None


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    marked = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    for encoding in [marked] if marked else _likely_encodings(data[:200]):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            fault = f"byte {error.start:,} is not valid {encoding}"
            continue
        if "\0" in text:
            raise InputError("this is not text: it holds NUL characters")
        return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"this is not text in a known encoding ({fault}); save it as UTF-8")


def _likely_encodings(head: bytes) -> list[str]:
    if head[1::2].count(0) > len(head) / 4:
        return ["utf-16-le"]
    if head[::2].count(0) > len(head) / 4:
        return ["utf-16-be"]
    return ["utf-8", "windows-1252"]


def with_plain_line_ends(text: str) -> str:
    """Turn the line ends of Windows and of old Macs into "\\n"."""
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text
