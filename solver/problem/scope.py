"""What a field needs to know of the rest of its document, while that is being validated."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from solver.limits import DEFAULT_LIMITS, Limits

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
