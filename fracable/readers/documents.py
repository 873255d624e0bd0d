"""Text and JSON as editors, shells and lab tools save them."""

import codecs
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from fracable.errors import InputError
from solver.document import Path, dotted

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_CODE_PAGE = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")
_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")
# Each takes a hundred times the memory of its text. No problem needs this many.
_MOST_LISTS_AND_KEYS = 1_000_000
_HINTS = {
    "'": "JSON takes double quotes",
    "“": "JSON takes straight double quotes",
    "/": "JSON has no comments",
    "#": "JSON has no comments",
    "}": "look for a stray comma before it",
    "]": "look for a stray comma before it",
}


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; failing those, Windows-1252."""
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


def _document_text(data: bytes) -> str:
    text = decode(data)
    if not text.strip():
        raise InputError("the document is empty")
    if sum(map(text.count, "[{:")) > _MOST_LISTS_AND_KEYS:
        raise InputError(f"the document has more than {_MOST_LISTS_AND_KEYS:,} lists, objects and keys")
    # One character for each byte means Windows-1252. A label in another code page would turn to nonsense.
    if len(text) == len(data) and not text.isascii() and (found := _OTHER_CODE_PAGE.search(data)):
        line = data.count(b"\n", 0, found.start()) + 1
        raise InputError(f"line {line} is neither UTF-8 nor Windows-1252; save the document as UTF-8")
    return text


class _RepeatingObject(dict[str, Any]):
    repeated_key: str


def read_document(data: bytes) -> Any:
    """The JSON value in `data`. A key that is given twice is an error, for a value would be lost."""
    text = _document_text(data)
    repeating: list[_RepeatingObject] = []

    def to_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) == len(pairs):
            return members
        repeating.append(_RepeatingObject(members))
        repeating[-1].repeated_key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        return repeating[-1]

    try:
        document = json.loads(text, object_pairs_hook=to_object)
        if _SURROGATE_ESCAPE.search(text):
            json.dumps(document, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        raise InputError(_syntax_fault(error)) from None
    except UnicodeEncodeError:
        raise InputError("a string holds half of a surrogate pair (\\ud800 to \\udfff)") from None
    except RecursionError:
        raise InputError("the document is nested too deeply") from None
    except ValueError:
        raise InputError("the document holds a number with too many digits") from None
    if repeating:
        path, found = next(entry for entry in containers(document) if isinstance(entry[1], _RepeatingObject))
        where = (*path, found.repeated_key[:100])
        raise InputError(f"duplicate key: {dotted(where)} is given more than once", where)
    return document


def _syntax_fault(error: json.JSONDecodeError) -> str:
    rest = error.doc[error.pos : error.pos + 20].partition("\n")[0]
    found = f"found {rest!r}" if error.doc[error.pos :].strip() else "the document ends there"
    hint = f"; {_HINTS[rest[:1]]}" if rest[:1] in _HINTS else ""
    if error.pos == 0 and error.doc.rstrip().lower().endswith(".json"):
        hint = "; this is a file's name. To send the file with curl, write -d @FILE"
    cause = error.msg.removesuffix(" at").lower()
    return f"not valid JSON at line {error.lineno}, column {error.colno}: {cause} ({found}){hint}"


def containers(document: Any) -> Iterator[tuple[Path, Any]]:
    """Every object and list in a document, with its path."""
    pending: list[tuple[Path, Any]] = [((), document)] if isinstance(document, dict | list) else []
    while pending:
        path, value = pending.pop()
        yield path, value
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        pending += [((*path, step), entry) for step, entry in entries if isinstance(entry, dict | list)]
