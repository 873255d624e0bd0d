"""What every reader needs first: a file's bytes, and its text in whichever encoding it was saved."""

import codecs
import os
import re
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
_BINARY_KINDS = {
    (b"PK\x03\x04",): "a zip archive, such as .xlsx or .npz",
    (b"\xd0\xcf\x11\xe0",): "an Excel workbook",
    (b"\x1f\x8b",): "compressed with gzip",
    (b"\x89HDF",): "an HDF5 file",
    (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"): "a MATLAB file",
    (b"ABF ", b"ABF2"): "an Axon binary file",
    (b"DAT1\0", b"DAT2\0"): "a PatchMaster data file",
    (b"AxGr\0", b"axgx\0"): "an AxoGraph file",
    (b"TDSm",): "a LabVIEW TDMS file",
    (b"CEDFILE",): "a CED Signal file",
    (b"PAR1\x15",): "a Parquet file",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle",
    (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"%PDF-"): "an image or a PDF",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")


@contextmanager
def naming_file(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before the message of any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}", error.path) from None


def known_binary_kind(data: bytes) -> str | None:
    """Name the binary format whose signature this file has, for a message."""
    return next((kind for signatures, kind in _BINARY_KINDS.items() if data.startswith(signatures)), None)


def binary_kind(data: bytes) -> str | None:
    """Say what kind of binary file this is, for a message, or return None if it looks like text."""
    if kind := known_binary_kind(data):
        return kind
    head = data[:8192]
    for encoding in _encodings(data):
        text = head.decode(encoding, errors="replace")
        if len(_CONTROL_CHARACTER.findall(text)) <= len(text) / 100:
            return None
    return "a binary file that we do not read"


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            fault = f"byte {error.start:,} is not valid {encoding}"
            continue
        if "\0" in text:
            raise InputError("this is not text: it holds NUL characters")
        return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"this is not text in a known encoding ({fault}); save it as UTF-8")


def _encodings(data: bytes) -> list[str]:
    head = data[:200]
    if marked := next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None):
        return [marked]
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
