"""Reads TOML into the values that JSON has."""

import datetime
import re
import tomllib
from typing import Any

from fracable.errors import InputError
from fracable.readers.files import with_plain_line_ends

# tomllib's time and memory grow with the square of the number of parts in a key.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")
_PLACE = re.compile(r"(?s)(.*) \(at (.*)\)")
_HINTS = {
    "cannot overwrite a value": "duplicate key",
    "invalid value": "invalid value; text and expressions take quotes, and .5 is written 0.5",
}


def parse_toml(text: str) -> Any:
    """Parse TOML. A date or a time becomes text, since a document has no other use for one."""
    text = with_plain_line_ends(text)
    if long_key := _LONG_KEY.search(text):
        line = text.count("\n", 0, long_key.start()) + 1
        raise InputError(f"the key on line {line} is nested too deeply")
    try:
        return _with_dates_as_text(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        found = _PLACE.fullmatch(str(error))
        cause, place = found.groups() if found else (str(error), "an unknown place")
        place = place.replace("end of document", f"line {text.count(chr(10)) + 1}, where the document ends")
        cause = cause[:1].lower() + cause[1:200]
        raise InputError(f"not valid TOML at {place}: {_HINTS.get(cause, cause)}") from None
    except ValueError:
        raise InputError("the document holds a number with too many digits") from None


def _with_dates_as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_dates_as_text(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_with_dates_as_text(entry) for entry in value]
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
