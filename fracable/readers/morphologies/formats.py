"""The table of morphology formats. How a file's text starts decides which reader gets it."""

import re
from collections.abc import Callable
from typing import NamedTuple

from fracable.errors import InputError
from fracable.readers.files import binary_kind, decode, with_plain_line_ends
from fracable.readers.morphologies.morphology_file import MorphologyFile
from fracable.readers.morphologies.neurolucida import read_neurolucida
from fracable.readers.morphologies.swc import read_swc
from solver import DEFAULT_LIMITS, Limits

_ADVICE = "export the cell as SWC or as Neurolucida ASC"


class MorphologyFormat(NamedTuple):
    """One format of morphologies. To add a format, write its reader and list it in `FORMATS`."""

    start: str
    """A pattern for the start of a file of this format."""
    read: Callable[[str, Limits], MorphologyFile]
    """Reads a file's text, and raises `InputError`, naming the line, if it cannot."""


# The first match wins, so SWC, which may start in any way, comes last.
FORMATS = {
    "neurolucida": MorphologyFormat(r"(?:\s|;.*)*+\(", read_neurolucida),
    "swc": MorphologyFormat("", read_swc),
}


def read_morphology_file(data: bytes | str, limits: Limits = DEFAULT_LIMITS) -> MorphologyFile:
    """Read a morphology of any format from a file's bytes or its text."""
    if isinstance(data, bytes) and (kind := binary_kind(data)):
        raise InputError(f"this is {kind}; {_ADVICE}")
    text = with_plain_line_ends(decode(data) if isinstance(data, bytes) else data.lstrip("\ufeff"))
    if not text or text.isspace():
        raise InputError("the file is empty")
    if re.match(r"\s*<", text):
        raise InputError(f"this is XML or a web page; {_ADVICE}")
    return next(each for each in FORMATS.values() if re.match(each.start, text)).read(text, limits)
