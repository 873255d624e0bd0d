"""Field types: numbers, expressions and arrays, in the forms that people and their tools write."""

import math
import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from solver.arrays import Floats
from solver.expressions import ExpressionError, Node, parse, substitute
from solver.limits import DEFAULT_LIMITS, Limits
from solver.problem.base import invalid, refuse

MATHEMATICAL = {"pi": math.pi, "e": math.e}
COEFFICIENTS = ("alpha1", "alpha2", "k1", "k2", "rest")


@dataclass(frozen=True)
class Scope:
    """What a field needs to know of the rest of its document."""

    parameters: Mapping[str, float] = field(default_factory=dict)
    variables: tuple[str, ...] = ("x", "y", "t")
    limits: Limits = DEFAULT_LIMITS


# Fields check names themselves, so that one refusal lists bad expressions beside every other fault.
_scope: ContextVar[Scope] = ContextVar("scope")


@contextmanager
def validating_in(scope: Scope) -> Iterator[None]:
    token = _scope.set(scope)
    try:
        yield
    finally:
        _scope.reset(token)


def current_scope() -> Scope:
    return _scope.get(Scope())


def _parsed(text: str, names: list[str]) -> Node:
    try:
        return parse(text, set(names), current_scope().limits)
    except ExpressionError as error:
        raise invalid(str(error), "expression") from None


def finite_number(value: Any, expected: str = "a number") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise invalid(f"should be {expected}")
    try:
        if math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise invalid("should be finite")


def constant(value: Any, parameters: Mapping[str, float] | None = None) -> float:
    if isinstance(value, str):
        known = {**(current_scope().parameters if parameters is None else parameters), **MATHEMATICAL}
        value = substitute(_parsed(value, list(known)), known).value
    return finite_number(value, "a number or a constant expression")


def formula(value: Any, expected: str = "a number or an expression") -> float | str:
    if not isinstance(value, str):
        return finite_number(value, expected)
    scope = current_scope()
    _parsed(value, [*scope.variables, *MATHEMATICAL, *COEFFICIENTS, *scope.parameters])
    return value


def array(value: Any) -> Floats:
    """A read-only copy. One bad entry is reported, for there may be millions."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiu":
        value = value.tolist() if isinstance(value, np.ndarray) else as_list(value)
        _check_entries(value)
    try:
        values = np.array(value, dtype=float, ndmin=1)
    except OverflowError:
        raise invalid("holds a number that is too large") from None
    if not np.isfinite(values).all():
        refuse([(tuple(np.argwhere(~np.isfinite(values))[0].tolist()), "should be finite")])
    values.flags.writeable = False
    return values


def _check_entries(entries: Any) -> None:
    if not isinstance(entries, list | tuple):
        raise invalid("should be a list of numbers")
    nested = bool(entries) and isinstance(entries[0], list | tuple | np.ndarray)
    for index, row in enumerate(entries if nested else [entries]):
        if nested and (not isinstance(row, list | tuple | np.ndarray) or len(row) != len(entries[0])):
            refuse([((index,), f"should be a list of {len(entries[0])} numbers, as the first row is")])
        # NumPy would read null as NaN and true as 1 without a word.
        strangers = {kind for kind in set(map(type, row)) if kind is bool or not issubclass(kind, numbers.Real)}
        if strangers:
            column = next(column for column, entry in enumerate(row) if type(entry) in strangers)
            refuse([((index, column) if nested else (column,), "should be a number")])


def _series(value: Any) -> Floats:
    values = array(value)
    if values.ndim != 1 or not values.size:
        raise invalid("should be a flat list of at least one number")
    return values


def as_list(value: Any) -> Any:
    """MATLAB's jsonencode writes a list of one as its lone element."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [value] if isinstance(value, dict | numbers.Real) else value


def lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise invalid("should be a whole number")
    return value


def _storable(text: str) -> str:
    if "\0" in text:
        raise invalid("should not hold a NUL character")
    return text


def plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


# Bounds go before the validator in an Annotated, where they also reach the JSON schema.
_EVALUATED = BeforeValidator(lambda value: constant(value), json_schema_input_type=float | str)

Constant = Annotated[float, _EVALUATED]
Positive = Annotated[float, Field(gt=0), _EVALUATED]
NonNegative = Annotated[float, Field(ge=0), _EVALUATED]
Order = Annotated[float, Field(gt=0, le=1), _EVALUATED]
Cells = Annotated[int, Field(ge=2), BeforeValidator(_not_boolean)]
Steps = Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
Text = Annotated[str, Field(max_length=1000), AfterValidator(_storable)]
Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_storable)]
Formula = Annotated[float | str, PlainValidator(lambda value: formula(value), float | str)]
Series = Annotated[
    Floats,
    PlainValidator(_series),
    PlainSerializer(plain, when_used="json"),
    WithJsonSchema({"anyOf": [{"type": "array", "items": {"type": "number"}, "minItems": 1}, {"type": "number"}]}),
]
