"""Reads JSON, with messages that say where a mistake is and what is usually meant."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from fracable.errors import InputError
from solver.problem import Path, dotted

_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")
_HINTS = {
    "'": "JSON takes double quotes",
    "“": "JSON takes straight double quotes",
    "/": "JSON has no comments",
    "#": "JSON has no comments",
    "}": "look for a stray comma before it",
    "]": "look for a stray comma before it",
}


class _RepeatingObject(dict[str, Any]):
    """An object in which a key stood twice. It is marked so that its path can be found afterwards."""

    repeated_key: str


def parse_json(text: str) -> Any:
    """Parse JSON. A key that is given twice is an error, because one of its values would be lost."""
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
    """Yield every object and list in a document, with its path."""
    pending: list[tuple[Path, Any]] = [((), document)] if isinstance(document, dict | list) else []
    while pending:
        path, value = pending.pop()
        yield path, value
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        pending += [((*path, step), entry) for step, entry in entries if isinstance(entry, dict | list)]
