"""The document's own named constants."""

import itertools
import math
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from solver.problem.base import invalid
from solver.problem.fields import constant

_MOST = 1000
_RESERVED = frozenset(["x", "y", "t", "pi", "π", "e", "alpha1", "alpha2", "k1", "k2"])


def _usable(name: str) -> str:
    if name in _RESERVED:
        raise invalid(f"{name!r} already has a meaning in expressions; choose another name")
    if not name.isidentifier():
        raise invalid("a name is made of letters, digits and _, and does not start with a digit")
    return name


def _value(value: Any) -> float:
    return constant(value, parameters={})


def _few(parameters: Any) -> Any:
    if isinstance(parameters, dict) and len(parameters) > _MOST:
        raise invalid(f"has {len(parameters):,} entries; the limit is {_MOST:,}")
    return parameters


Parameters = Annotated[
    dict[
        Annotated[str, Field(max_length=100), AfterValidator(_usable)],
        Annotated[float, BeforeValidator(_value, float | str)],
    ],
    BeforeValidator(_few),
]


def readable_parameters(raw: Any) -> dict[str, float]:
    """The parameters of a document that is not validated yet. A bad one is still a known name."""
    values = {}
    for name, value in itertools.islice(raw.items() if isinstance(raw, dict) else (), _MOST):
        if isinstance(name, str) and name not in _RESERVED:
            try:
                values[name] = _value(value)
            except ValueError:
                values[name] = math.nan
    return values
