"""Places in a problem document, written as `equation.alpha1` or `point_sources[0].x`."""

import re
from typing import Any

from fracable.errors import InputError
from fracable.readers.documents import containers
from solver.problem import Path, dotted

_KEY = re.compile(r"[^\W\d]\w*(\.\w+|\[[0-9]+\])*")
_MOST_STEPS = 6


def parse_path(key: str) -> Path:
    steps = re.findall(r"\w+", key)
    if not _KEY.fullmatch(key) or len(steps) > _MOST_STEPS:
        raise InputError("should be a path into the problem, such as equation.alpha1 or point_sources[0].x")
    return tuple(int(step) if step.isascii() and step.isdigit() else step for step in steps)


def overlap(first: Path, second: Path) -> bool:
    """Tell whether one path lies within the other."""
    return first[: len(second)] == second[: len(first)]


def replaced(document: Any, path: Path, value: Any, depth: int = 0) -> Any:
    """Return `document` with `value` at `path`. Only what lies on the way there is copied, or created."""
    if depth == len(path):
        return value
    step = path[depth]
    if isinstance(step, str):
        if not isinstance(document, dict | None):
            advice = (
                f"; write {dotted((*path[:depth], 0, *path[depth:]))}" if isinstance(document, list) else ""
            )
            raise InputError(f"problem.{dotted(path[:depth])} is not an object{advice}")
        members = document or {}
        return {**members, step: replaced(members.get(step), path, value, depth + 1)}
    entries = list(document) if isinstance(document, list | tuple) else [] if document is None else [document]
    if step >= len(entries):
        raise InputError(f"problem.{dotted(path[:depth])} has no entry {step}; entries count from 0")
    entries[step] = replaced(entries[step], path, value, depth + 1)
    return entries


def check_parameter(path: Path, template: dict[str, Any], changes: Any) -> None:
    """Refuse a parameter that nothing uses. It is probably misspelt, and would change nothing."""
    if path[0] != "parameters" or len(path) != 2 or path[1] in (template.get("parameters") or {}):
        return
    word = re.compile(rf"(?<![^\W\d]){re.escape(str(path[1]))}\b")
    for _, container in containers([{**template, "label": None}, changes]):
        entries = container.values() if isinstance(container, dict) else container
        if any(isinstance(entry, str) and word.search(entry) for entry in entries):
            return
    raise InputError(f"{path[1]!r} is not among the problem's parameters, and no expression uses it")
