"""Expressions of a problem, ready to evaluate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from solver.arrays import Floats
from solver.errors import NotFiniteError
from solver.expressions import Node, evaluate, parse_valid, substitute
from solver.expressions.tree import difference, number
from solver.problem import ProblemDocument

Coordinates = Mapping[str, Floats]

_SHORT_TEXT = 200
_FEW_VALUES = 1024
"""Up to this many values, filling an array is quicker than making a broadcast view."""


@dataclass(frozen=True)
class Formula:
    """An expression with its constants put in, and the name of its field for use in messages."""

    name: str
    tree: Node

    @classmethod
    def of(cls, problem: ProblemDocument, name: str, value: float | str) -> "Formula":
        if not isinstance(value, str):
            return cls(name, number(value))
        names, constants = parse_valid(value).names, problem.constants
        known: dict[str, float | Node] = {key: constants[key] for key in names if key in constants}
        for key in names & {"k1", "k2"} - known.keys():  # coefficients that vary
            known[key] = cls.of(problem, key, getattr(problem.equation, key)).tree
        substituted = _substituted if len(value) <= _SHORT_TEXT else _substituted.__wrapped__
        return cls(name, substituted(value, *known.items()))

    @property
    def is_zero(self) -> bool:
        return self.tree.value == 0

    def minus(self, offset: float) -> "Formula":
        return replace(self, tree=substitute(difference(self.tree, number(offset)), {})) if offset else self

    def at_fixed(self, places: Coordinates) -> "Formula":
        """Put in the value of each coordinate that has only one, as x has on the left side."""
        fixed = {name: values.item() for name, values in places.items() if values.size == 1}
        return replace(self, tree=substitute(self.tree, fixed)) if fixed.keys() & self.tree.names else self

    def unchecked(self, coordinates: Coordinates) -> Floats:
        """Evaluate on coordinates that broadcast together. The result may be read-only, or not finite."""
        values = evaluate(self.tree, coordinates)
        shape = np.broadcast(*coordinates.values()).shape
        if values.shape == shape:
            return values
        return np.full(shape, values) if math.prod(shape) <= _FEW_VALUES else np.broadcast_to(values, shape)

    def __call__(self, coordinates: Coordinates) -> Floats:
        values = self.unchecked(coordinates)
        self.require_finite(values, coordinates)
        return values

    def require_finite(self, values: Floats, coordinates: Coordinates) -> None:
        require_finite(self.name, values, coordinates)

    def at_times(self, times: Floats, places: Coordinates) -> Floats:
        """Evaluate at each of these times and places, as [time, y, x]."""
        return self({**places, "t": times[:, None, None]})


@lru_cache(maxsize=2048)
def _substituted(text: str, *known: tuple[str, float | Node]) -> Node:
    """Put in the constants. Each mesh of a solve, and each member of a sweep, asks for the same again."""
    return substitute(parse_valid(text), dict(known))


def require_finite(name: str, values: Floats, coordinates: Coordinates, advice: str = "") -> None:
    finite = np.isfinite(values)
    if not finite.all():
        first = np.unravel_index(finite.argmin(), values.shape)
        kind = "NaN" if np.isnan(values[first]) else "infinite"
        raise NotFiniteError(f"{name} is not finite: it is {kind} at {locate(coordinates, first)}{advice}")


def locate(coordinates: Coordinates, index: tuple[int | np.intp, ...]) -> str:
    spread = np.broadcast_arrays(*coordinates.values())
    return ", ".join(
        f"{name} = {values[index]:.6g}" for name, values in zip(coordinates, spread, strict=True)
    )
