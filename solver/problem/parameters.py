"""The document's own named constants. Each may use those that stand before it."""

import math
from typing import Annotated, Any

from pydantic import PlainValidator
from pydantic_core import PydanticCustomError

from solver.expressions.tokens import is_name
from solver.problem.base import invalid, printable, refuse
from solver.problem.fields import constant
from solver.problem.scope import current_scope

_MOST = 1000
_LONGEST_NAME = 100
_RESERVED = frozenset(["x", "y", "t", "pi", "π", "e", "alpha1", "alpha2", "k1", "k2"])


def read_parameters(raw: Any) -> None:
    """Put the parameters into the scope, ahead of the fields that use them."""
    if not isinstance(raw, dict) or len(raw) > _MOST:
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
    if len(raw) > _MOST:
        raise invalid(f"has {len(raw):,} entries; the limit is {_MOST:,}")
    scope = current_scope()
    refuse(((name,), cause) for name, cause in scope.parameter_faults)
    return scope.parameters


Parameters = Annotated[dict[str, float], PlainValidator(_parameters, dict[str, float | str])]
