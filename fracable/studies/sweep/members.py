"""The members of a sweep: one problem for every combination of the swept values."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import ValidationError

from fracable.errors import InputError
from fracable.readers.documents import containers
from fracable.results.layout import Position
from fracable.studies.paths import check_parameter, overlap, parse_path, replaced
from fracable.studies.requests import faults_of
from solver import Limits, Problem
from solver.arrays import chunks
from solver.problem import Fault, Path, refuse

_DEEPEST = 10
_MADE_IN_A_ROW = 16
_SECTIONS_OF_CONSTANTS = {"domain", "grid", "output", "synapses"}
"""Their values depend on nothing but `parameters`, so they need not be validated for every member."""


class Members:
    """Makes the problem of each member from the template, on demand."""

    def __init__(self, template: dict[str, Any], vary: dict[str, list[Any]], limits: Limits) -> None:
        self.template, self.vary = template, vary
        self.paths = [parse_path(key) for key in vary]
        self._context = {"limits": limits}
        swept = {path[0] for path in self.paths}
        self._unchanging = () if "parameters" in swept else _SECTIONS_OF_CONSTANTS - swept
        self._validated: dict[str, Any] = {}

    def __len__(self) -> int:
        return math.prod(map(len, self.vary.values()))

    def positions(self) -> Iterator[Position]:
        """Yield the position of every member. The last key changes fastest."""
        return itertools.product(*(range(len(values)) for values in self.vary.values()))

    def problem(self, position: Position) -> Problem:
        # Each starts from the document as sent: defaults and constant expressions may follow a swept value.
        document = self.template | self._validated
        for path, values, index in zip(self.paths, self.vary.values(), position, strict=True):
            document = replaced(document, path, values[index])
        problem = Problem.model_validate(document, context=self._context)
        if not self._validated:
            self._validated = {key: getattr(problem, key) for key in self._unchanging if key in self.template}
            # A signal may yet be replaced by an upload's samples, and a block may name one of the orders.
            if ("equation",) in self.paths or any(each.value is not None for each in problem.synapses):
                self._validated.pop("synapses", None)
        return problem

    def problems(self, positions: Sequence[Position]) -> Iterator[Problem]:
        """Yield these members. A few are made in a row, which is faster than one after each solve."""
        for some in chunks(len(positions), _MADE_IN_A_ROW):
            yield from [self.problem(position) for position in positions[some]]

    def name(self, position: Position) -> str:
        values = (entries[index] for entries, index in zip(self.vary.values(), position, strict=True))
        return ", ".join(f"{key} = {_short(value)}" for key, value in zip(self.vary, values, strict=True))

    def fix(self, path: Path, value: Any) -> bool:
        """Put a value that all members share into the template, unless a swept key reaches there."""
        if any(overlap(path, swept) for swept in self.paths):
            return False
        self.template = replaced(self.template, path, value)
        return True

    def blame(self, position: Position, error: ValidationError) -> Iterator[Fault]:
        """Yield a member's faults, at their paths in the request."""
        for path, message in faults_of(error):
            for key, swept, index in zip(self.vary, self.paths, position, strict=True):
                if path[: len(swept)] == swept:
                    yield ("vary", key, index, *path[len(swept) :]), message
                    break
                if path and overlap(path, swept) and message.startswith("unknown key"):
                    yield ("vary", key), message
                    break
            else:
                yield ("problem", *path), message


def _short(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=lambda _: "...")
    return text if len(text) <= 60 else text[:60] + "..."


def check_keys(template: dict[str, Any], vary: dict[str, list[Any]]) -> None:
    """Refuse keys that lead nowhere or collide, and values that repeat."""
    # What a swept value replaces is never validated, but it is stored.
    for path, _ in containers({"problem": template, "vary": vary}):
        if len(path) > _DEEPEST:
            refuse([(path[:2], "is nested too deeply")])
    faults: list[Fault] = []
    paths: dict[str, Path] = {}
    for key, values in vary.items():
        try:
            path = parse_path(key)
            replaced(template, path, None)
            for other in (other for other in paths if overlap(paths[other], path)):
                raise InputError(f"sets the same field as {other}")
            paths[key] = path
            check_parameter(path, template, vary)
            _check_distinct(values)
        except InputError as error:
            faults.append((("vary", key, *error.path), str(error)))
    refuse(faults)


def _check_distinct(values: list[Any]) -> None:
    first_at: dict[Any, int] = {}
    for index, value in enumerate(values):
        identity = value if type(value) in (int, float) else json.dumps(value, default=repr)
        if first_at.setdefault(identity, index) != index:
            raise InputError(
                f"repeats entry {first_at[identity]}; a sweep's values are its coordinates", (index,)
            )
