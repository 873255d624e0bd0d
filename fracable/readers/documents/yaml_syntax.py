"""Reads YAML into the values that JSON has, by the rules of YAML 1.2.

PyYAML only parses. Its own loader follows YAML 1.1, in which `1e-3` is text, `no` is false, `010` is eight
and `2024-05-01` is a date. It also keeps the last of two equal keys, and lets aliases multiply without bound.
"""

import copy
import re
from collections.abc import Iterator
from typing import Any

from fracable.errors import InputError, quoted
from solver.problem import Path, dotted

_DEEPEST = 100
_MOST_REPEATED_CHARACTERS = 2_000_000
_MERGE_KEY = "<<"
_CORE_TAG = "tag:yaml.org,2002:"
_WORDS = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_INTEGER = re.compile(r"[-+]?[0-9]{1,400}")
_REAL = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"(?i)[-+]?\.inf|\.nan")
_HINTS = {
    "\t": "YAML is indented with spaces, not tabs",
    "mapping values are not allowed": 'check the indentation, and put text that holds ": " in quotes',
    "did not find expected ',' or": "inside { } or [ ], put a path or an expression in quotes",
}


def parse_yaml(text: str) -> Any:
    """Parse one YAML document. Every key is text, and each alias becomes a copy of what it names."""
    import yaml

    try:
        return _YamlBuilder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))).document()
    except yaml.MarkedYAMLError as error:
        mark, cause = error.problem_mark, str(error.problem)
        line, column = (mark.line, mark.column) if mark else (0, 0)
        found = "".join(text.splitlines()[line : line + 1])[column : column + 1]
        hint = next((f"; {hint}" for sign, hint in _HINTS.items() if sign in cause + found), "")
        raise InputError(f"not valid YAML at line {line + 1}, column {column + 1}: {cause}{hint}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, max(0, text.find(chr(error.character)))) + 1
        raise InputError(f"not valid YAML at line {line}: it holds a control character") from None


class _YamlBuilder:
    """Builds a document from the parser's events."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        """The value of each anchor, and its length in characters with its own aliases written out."""
        self._repeated = 0
        """How many characters the aliases so far would take if they were written out."""

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self._events:
            if _kind(event) == "DocumentStart":
                first = next(self._events)
                if _kind(first) == "Scalar" and not first.value:
                    continue  # nothing follows this "---"
                if documents:
                    raise _fault(event, "a second document starts here; a file holds one")
                documents.append(self._value(first, (), in_brackets=False))
        if not documents:
            raise InputError("the document is empty")
        return documents[0]

    def _value(self, event: Any, path: Path, *, in_brackets: bool) -> Any:
        if len(path) > _DEEPEST:
            raise _fault(event, "the document is nested too deeply")
        if _kind(event) == "Alias":
            return self._alias(event)
        if event.tag and event.tag.removeprefix(_CORE_TAG) not in ("str", "int", "float", "map", "seq"):
            raise _fault(event, f"the tag {quoted(event.tag.replace(_CORE_TAG, '!!'))} is not read", path)
        repeated = self._repeated
        value: Any
        if _kind(event) == "Scalar":
            value, last = _scalar(event, path, in_brackets=in_brackets), event
        elif _kind(event) == "SequenceStart":
            value, last = self._list(event, path)
        else:
            value, last = self._object(event, path)
        if event.anchor:
            length = last.end_mark.index - event.start_mark.index + self._repeated - repeated
            self._anchors[event.anchor] = value, length
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _fault(event, f"the alias {quoted('*' + event.anchor)} names no finished anchor above it")
        value, length = self._anchors[event.anchor]
        self._repeated += length
        if self._repeated > _MOST_REPEATED_CHARACTERS:
            raise _fault(event, f"the aliases repeat more than {_MOST_REPEATED_CHARACTERS:,} characters")
        return copy.deepcopy(value)

    def _list(self, start: Any, path: Path) -> tuple[list[Any], Any]:
        entries: list[Any] = []
        while _kind(event := next(self._events)) != "SequenceEnd":
            entries.append(self._value(event, (*path, len(entries)), in_brackets=start.flow_style))
        return entries, event

    def _object(self, start: Any, path: Path) -> tuple[dict[str, Any], Any]:
        members: dict[str, Any] = {}
        while _kind(event := next(self._events)) != "MappingEnd":
            if _kind(event) != "Scalar":
                raise _fault(event, "a key should be text", path)
            where = (*path, event.value[:100])
            if event.value in members:
                raise _fault(event, f"duplicate key: {dotted(where)} is given more than once", where)
            members[event.value] = self._value(next(self._events), where, in_brackets=start.flow_style)
        shared = members.pop(_MERGE_KEY, [])
        for defaults in shared if isinstance(shared, list) else [shared]:
            if not isinstance(defaults, dict):
                raise _fault(start, f"{_MERGE_KEY} takes an object, or a list of objects", path)
            members.update({key: value for key, value in defaults.items() if key not in members})
        return members, event


def _kind(event: Any) -> str:
    return type(event).__name__.removesuffix("Event")


def _scalar(event: Any, path: Path, *, in_brackets: bool) -> Any:
    text: str = event.value
    if event.tag == _CORE_TAG + "str" or (event.style and not event.tag):
        return text
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        return float(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    if in_brackets and text.count("(") > text.count(")"):
        cause = f"a comma cuts {quoted(text)} short; inside {{ }} or [ ], put an expression in quotes"
        raise _fault(event, cause, path)
    return text


def _fault(event: Any, cause: str, path: Path = ()) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {cause}", path)
