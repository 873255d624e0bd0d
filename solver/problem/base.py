"""What every model of the document shares: strict keys, errors that name their field, and a `Scope`."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ModelWrapValidatorHandler, ValidationError, model_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from solver.limits import DEFAULT_LIMITS, Limits
from solver.problem.hints import key_hint

Path = tuple[str | int, ...]
"""The keys and indices that lead to a value in a document."""
Fault = tuple[Path, str]
"""Where a document is wrong, and why."""

_MOST_UNKNOWN_KEYS = 10


# Parsing and looking for a likely fix are the slow parts of validation, so a document gets this much of each.
LONGEST_EXPRESSIONS_IN_ALL = 10
MOST_MISTAKES = 20


@dataclass
class Scope:
    """The names that one document's expressions may use, and how much checking it has cost so far."""

    limits: Limits = DEFAULT_LIMITS
    variables: tuple[str, ...] = ("x", "y", "t")
    coefficients: tuple[str, ...] = ("alpha1", "alpha2", "alpha3", "k1", "k2", "rest")
    """The numbers of the equation that expressions may use."""
    parameters: dict[str, float] = field(default_factory=dict)
    parameter_faults: list[tuple[str, str]] = field(default_factory=list)
    characters: int = 0
    """The total length of the expressions that have been read so far."""
    of_voltage: set[str] = field(default_factory=set)
    """The expressions of u that have passed."""
    bad_expressions: int = 0
    unknown_keys: int = 0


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
    return _scope.get(None) or Scope()


def printable(text: str) -> str:
    """Replace each half of a surrogate pair, which JSON can hold but no encoding can."""
    return text.encode(errors="replace").decode()


def invalid(message: str, kind: str = "value_error") -> PydanticCustomError:
    """Make the error that a validator raises to refuse its own value."""
    # The message goes in as a value, because users' text may hold braces.
    return PydanticCustomError(kind, "{message}", {"message": printable(message)})


def _detail(path: Path, message: str, kind: str = "value_error") -> InitErrorDetails:
    return InitErrorDetails(type=invalid(message, kind), loc=path, input=None)


def refuse(faults: Iterable[Fault], kind: str = "value_error") -> None:
    """Raise one error for each fault, at its path below the value being validated."""
    details = [_detail(path, message, kind) for path, message in faults]
    if details:
        raise ValidationError.from_exception_data("Problem", details)


@contextmanager
def also_refusing(faults: Iterable[Fault], kind: str) -> Iterator[None]:
    """Refuse these faults together with any that the validation inside finds."""
    details = [_detail(path, message, kind) for path, message in faults]
    try:
        yield
    except ValidationError as error:
        if not details:
            raise
        entries = error.errors(include_url=False, include_context=False, include_input=False)
        details += [_detail(entry["loc"], entry["msg"], entry["type"]) for entry in entries]
    if details:
        raise ValidationError.from_exception_data("Problem", details, hide_input=True)


def dotted(path: Path) -> str:
    """Write a path as users do, such as `point_sources[0].x`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")


def _summarize(schema: dict[str, Any]) -> None:
    """Keep only a docstring's first paragraph in the JSON Schema, since the rest is for Python."""
    if "description" in schema:
        schema["description"] = schema["description"].partition("\n\n")[0]


class Model(BaseModel):
    """An immutable part of a document, which refuses unknown keys and suggests the key that was meant."""

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,
        extra="forbid",
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        json_schema_extra=_summarize,
    )

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, cls):
            return data
        keys = cls.__pydantic_fields__
        if not isinstance(data, dict):
            raise invalid(f"should be an object with keys among {', '.join(keys)}", "model_type")
        if data.keys() <= keys.keys():
            return validate(data)
        unknown = itertools.islice((key for key in data if key not in keys), _MOST_UNKNOWN_KEYS)
        faults = [cls._unknown_key(printable(str(key)[:40])) for key in unknown]
        with also_refusing(faults, "extra_forbidden"):
            return validate({key: data[key] for key in keys if key in data})

    @classmethod
    def _unknown_key(cls, key: str) -> Fault:
        scope = current_scope()
        scope.unknown_keys += 1
        keys = cls.__pydantic_fields__
        hint = key_hint(cls.__name__, key, keys) if scope.unknown_keys <= MOST_MISTAKES else None
        advice = hint or f"the keys are {', '.join(keys)}"
        return (key,), f"unknown key {key!r}; {advice}"

    def __eq__(self, other: object) -> bool:
        """Compare field by field as pydantic does, but compare arrays as wholes."""
        if type(other) is not type(self):
            return NotImplemented
        return all(
            np.array_equal(mine, theirs) if np.ndarray in (type(mine), type(theirs)) else mine == theirs
            for mine, theirs in ((vars(self)[key], vars(other)[key]) for key in self.__pydantic_fields__)
        )


def without_schema(document: dict[str, Any]) -> dict[str, Any]:
    """Drop the `$schema` key, which tells an editor where the JSON Schema is and means nothing to us."""
    if "$schema" not in document:
        return document
    if not isinstance(document["$schema"], str):
        refuse([(("$schema",), "should be the address of a JSON Schema, as text")])
    return {key: value for key, value in document.items() if key != "$schema"}


def _allow_schema_key(schema: dict[str, Any]) -> None:
    _summarize(schema)
    description = "The address of this JSON Schema, for an editor. It is ignored."
    schema["properties"]["$schema"] = {"type": "string", "description": description}


class RequestModel(Model):
    """A model that can be a whole file or the body of a request, and so may carry a `$schema` key."""

    model_config = ConfigDict(json_schema_extra=_allow_schema_key)

    @model_validator(mode="wrap")
    @classmethod
    def _drop_schema_key(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        return validate(without_schema(data) if isinstance(data, dict) else data)
