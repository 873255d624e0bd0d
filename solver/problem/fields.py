"""Field types: numbers, expressions, parameters and arrays, as people and their tools write them."""

import itertools
import math
import numbers
import operator
from collections import ChainMap
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema
from pydantic_core import PydanticCustomError

from solver.arrays import Floats, frozen
from solver.expressions import ExpressionError, Node, parse, substitute
from solver.expressions.tokens import is_name
from solver.problem.base import (
    LONGEST_EXPRESSIONS_IN_ALL,
    MOST_MISTAKES,
    Path,
    current_scope,
    invalid,
    printable,
    refuse,
)

MATHEMATICAL = {"pi": math.pi, "e": math.e}

_MOST_PARAMETERS = 1000
_LONGEST_NAME = 100
_RESERVED = frozenset(["x", "y", "t", "pi", "π", "e", "alpha1", "alpha2", "k1", "k2"])
_SHORTEST_EXPRESSION = 10
"""A shorter expression counts as this many characters, because it costs as much to check."""


def _parsed(text: str, variables: tuple[str, ...] = (), coefficients: tuple[str, ...] = ()) -> Node:
    scope = current_scope()
    if scope.bad_expressions >= MOST_MISTAKES:
        raise invalid(
            f"was not checked, because {MOST_MISTAKES} expressions before it are wrong", "expression"
        )
    longest = scope.limits.max_expression_length
    if len(text) <= longest:  # a longer one is refused unread
        scope.characters += max(len(text), _SHORTEST_EXPRESSION)
    if scope.characters > LONGEST_EXPRESSIONS_IN_ALL * longest:
        cause = f"all expressions together are over {LONGEST_EXPRESSIONS_IN_ALL} times as long as one may be"
        raise invalid(f"{cause}; {scope.limits.quote('max_expression_length')}. Use samples", "expression")
    try:
        names = ChainMap(dict.fromkeys([*variables, *coefficients, *MATHEMATICAL], 0.0), scope.parameters)
        return parse(text, names, scope.limits, [name for name in variables if name not in scope.parameters])
    except ExpressionError as error:
        scope.bad_expressions += 1
        raise invalid(str(error), "expression") from None


def finite_number(value: Any, expected: str = "a number") -> float:
    if isinstance(value, bool) or not isinstance(value, float | int | numbers.Real):
        raise invalid(f"should be {expected}")
    try:
        if math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise invalid("should be finite")


def whole_number(value: Any, expected: str) -> int:
    """Take a whole number from 0 up, which may be written as 3.0."""
    number = finite_number(value, expected)
    if not 0 <= number < 2**53 or not number.is_integer():
        raise invalid(f"should be {expected}")
    return int(number)


def constant(value: Any) -> float:
    """Take a number, or work out an expression that has no variables."""
    if isinstance(value, str):
        value = substitute(_parsed(value), current_scope().parameters | MATHEMATICAL).value
    return finite_number(value, "a number or a constant expression")


def has_variables(value: Any) -> bool:
    """Tell whether this is an expression of the place or the time. Beside those it may use parameters."""
    if not isinstance(value, str):
        return False
    scope = current_scope()
    return bool(_parsed(value, scope.variables).names - scope.parameters.keys() - MATHEMATICAL.keys())


def number_or_expression(
    value: Any, expected: str = "a number or an expression", variables: tuple[str, ...] | None = None
) -> float | str:
    """Take a number, or check an expression that may have variables and keep its text."""
    if not isinstance(value, str):
        return finite_number(value, expected)
    scope = current_scope()
    _parsed(value, variables or scope.variables, scope.coefficients)
    return value


def read_parameters(raw: Any) -> None:
    """Put the parameters into the scope, ahead of the fields that use them."""
    if not isinstance(raw, dict) or len(raw) > _MOST_PARAMETERS:
        return
    scope = current_scope()
    for name, value in raw.items():
        try:
            _check_name(name)
            scope.parameters[name] = constant(value)
        except PydanticCustomError as error:
            scope.parameter_faults.append((printable(str(name)[:_LONGEST_NAME]), error.message()))
            if isinstance(name, str) and name not in _RESERVED:
                scope.parameters[name] = math.nan  # still a known name, so that it is reported only once


def _check_name(name: Any) -> None:
    if name in _RESERVED:
        raise invalid(f"{name!r} already has a meaning in expressions; choose another name")
    if not isinstance(name, str) or len(name) > _LONGEST_NAME or not is_name(name):
        raise invalid(f"a name is up to {_LONGEST_NAME} letters, digits and _, and starts with no digit")


def _parameters(raw: Any) -> dict[str, float]:
    if not isinstance(raw, dict):
        raise invalid('should be an object, such as {"amp": 2}')
    if len(raw) > _MOST_PARAMETERS:
        raise invalid(f"has {len(raw):,} entries; the limit is {_MOST_PARAMETERS:,}")
    scope = current_scope()
    refuse(((name,), cause) for name, cause in scope.parameter_faults)
    return scope.parameters


def array(value: Any) -> Floats:
    """Make a read-only array. Only the first bad entry is reported, because there may be millions."""
    if isinstance(value, range) or hasattr(value, "__array__"):
        value = np.asarray(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        values = np.array(value, dtype=float, ndmin=1, order="C")
    else:
        values = _from_lists(as_list(value))
    if not np.isfinite(values).all():
        refuse([(_entry(int(np.isfinite(values).argmin()), values.shape), "should be finite")])
    return frozen(values)


def _from_lists(entries: Any) -> Floats:
    if not isinstance(entries, list | tuple):
        raise invalid("should be a list of numbers")
    shape = _shape(entries)

    def flat() -> Iterable[Any]:
        return itertools.chain.from_iterable(entries) if len(shape) == 2 else entries

    # NumPy would read null as NaN and true as 1 without a word.
    for kind in set(map(type, flat())):
        if kind is bool or not issubclass(kind, numbers.Real):
            refuse([(_entry(operator.indexOf(map(type, flat()), kind), shape), "should be a number")])
    try:
        return np.fromiter(flat(), float, math.prod(shape)).reshape(shape)
    except OverflowError:
        raise invalid("holds a number that is too large") from None


def _shape(entries: list[Any] | tuple[Any, ...]) -> tuple[int, ...]:
    rows = {list, tuple, np.ndarray}
    if not entries or type(entries[0]) not in rows:
        return (len(entries),)
    width = len(entries[0])
    for measure, wanted in ((type, rows), (len, {width})):
        for stranger in set(map(measure, entries)) - wanted:
            index = operator.indexOf(map(measure, entries), stranger)
            refuse([((index,), f"should be a list of {width} numbers, as the first row is")])
    return len(entries), width


def _entry(index: int, shape: tuple[int, ...]) -> Path:
    return tuple(map(int, np.unravel_index(index, shape)))


def series(value: Any) -> Floats:
    values = array(value)
    if values.ndim != 1 or not values.size:
        raise invalid("should be a flat list of at least one number")
    return values


def as_list(value: Any) -> Any:
    """Take a lone object or number as a list of one, which is how MATLAB's jsonencode writes it."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [value] if isinstance(value, dict | numbers.Real) else value


def at_most(count: int) -> Callable[[Any], Any]:
    """Make a validator that refuses too long a list, before pydantic reports each of its bad entries."""

    def counted(value: Any) -> Any:
        entries = as_list(value)
        if isinstance(entries, list | tuple) and len(entries) > count:
            raise invalid(f"has {len(entries):,} entries; the limit is {count:,}")
        return entries

    return counted


def is_default(value: Any) -> bool:
    """Tell whether a key is 0 or empty, and is better left out of a document than shown to all."""
    return not value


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
EVALUATED = BeforeValidator(lambda value: constant(value), json_schema_input_type=float | str)

Constant = Annotated[float, EVALUATED]
Positive = Annotated[float, Field(gt=0), EVALUATED]
NonNegative = Annotated[float, Field(ge=0), EVALUATED]
FractionalOrder = Annotated[float, Field(gt=0, le=1), EVALUATED]
Cells = Annotated[int, Field(ge=2), BeforeValidator(_not_boolean)]
Steps = Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
Text = Annotated[str, Field(max_length=1000), AfterValidator(_storable)]
Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_storable)]
NumberOrExpression = Annotated[
    float | str, PlainValidator(lambda value: number_or_expression(value), float | str)
]
Parameters = Annotated[dict[str, float], PlainValidator(_parameters, dict[str, float | str])]
Series = Annotated[
    Floats,
    PlainValidator(series),
    PlainSerializer(plain, when_used="json"),
    WithJsonSchema(
        {"anyOf": [{"type": "array", "items": {"type": "number"}, "minItems": 1}, {"type": "number"}]}
    ),
]
