"""Keys that are required only in some problems.

They are looked for before validation, so that a refusal lists them beside every other bad field.
"""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from solver.problem import Fault, Path
from solver.problem.sections import MOST_POINTS

PLACES_ON_A_TREE = '"soma", a sample\'s id, {"sample", "distance"} or {"near": [x, y, z]}'

_PLACED = (("point_sources",), ("clamps",), ("output", "probes"))


def given(value: Any, *keys: str) -> Any:
    """Return what stands under these keys in a document that is not yet validated, or None."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else getattr(value, key, None)
    return value


def missing_keys(document: dict[str, Any]) -> Iterator[Fault]:
    is_tree = given(document, "morphology") is not None
    for section, key in (("domain", "x"), ("membrane", "diameter_um")):
        if not is_tree and _lacks(given(document, section), key):
            yield (section, key), "is required, unless morphology is given"
    key, cause = ("at", f"is required: {PLACES_ON_A_TREE}") if is_tree else ("x", "is required")
    yield from (((*path, key), cause) for path, entry in _placed(document) if _lacks(entry, "x", "at"))


def _lacks(section: Any, *keys: str) -> bool:
    """Tell whether a section has none of these keys. What is no section at all has a fault of its own."""
    return isinstance(section, dict | BaseModel) and all(given(section, key) is None for key in keys)


def _placed(document: dict[str, Any]) -> Iterator[tuple[Path, Any]]:
    for path in _PLACED:
        entries = given(document, *path)
        listed = entries if isinstance(entries, list | tuple) else [entries]
        if len(listed) <= MOST_POINTS:
            yield from (((*path, index), entry) for index, entry in enumerate(listed))
