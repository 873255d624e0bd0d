"""The free numbers of a request: where each starts, what its field allows, and whether it is an order."""

from difflib import get_close_matches
from functools import partial

from pydantic import ValidationError

from fracable.errors import InputError
from fracable.studies.fit.request import FitRequest, FreeEntry
from fracable.studies.fit.setups import Setups, value_at
from fracable.studies.requests import faults_of
from solver import Problem
from solver.fitting import FreeNumber, Range
from solver.problem import Path, refuse

_NOT_OF_THE_MODEL = (
    ("domain", "t_end"),
    ("grid",),
    ("tolerance",),
    ("exact",),
    ("output", "times"),
    ("output", "frequencies"),
)
_TRIAL_ORDER = 0.9876
_SETUPS_TRIED = 16


def free_numbers(request: FitRequest, setups: Setups) -> list[FreeNumber]:
    """Check each entry of `free` against the problems, or raise a `ValidationError`."""
    values, numbers = [], []
    try:
        for key, path in zip(request.free, setups.paths, strict=True):  # noqa: B007
            values.append(_given(path, setups.problems[0]))
        _check_together(request, setups, values)
        for index, (key, entry) in enumerate(request.free.items()):
            numbers.append(_number(key, entry, setups, values, index))
            values[index] = numbers[-1].start
    except InputError as error:
        refuse([(("free", key, *error.path), str(error))])
    return numbers


def _check_together(request: FitRequest, setups: Setups, values: list[float]) -> None:
    """Refuse a path to a value that the problem works out and may not be given, as alpha1 beside alpha."""
    try:
        setups.problem_at(0, values)
    except ValidationError as error:
        keys = dict(zip(setups.paths, request.free, strict=True))
        refuse(
            (("free", keys[path]) if path in keys else ("problem", *path), cause)
            for path, cause in faults_of(error)
        )


def _given(path: Path, problem: Problem) -> float:
    """Return the number that the problem has at a path."""
    if any(path[: len(start)] == start for start in _NOT_OF_THE_MODEL):
        raise InputError("is no part of the model, so it cannot be fitted")
    value = value_at(problem, path)
    if isinstance(value, float):
        return value
    if path == ("equation", "alpha"):
        raise InputError("the problem gives its orders one by one; give it alpha instead, or free those")
    if value is None:
        section = value_at(problem, path[:-1])
        keys = section if isinstance(section, dict) else getattr(section, "__dict__", {})
        close = [key for key in keys if key.startswith(str(path[-1]))] or get_close_matches(
            str(path[-1]), keys
        )
        advice = (
            f"did you mean {close[0]!r}?"
            if close and path[-1] not in keys
            else "check the path, or give start"
        )
        raise InputError(f"the problem has no number there; {advice}")
    if isinstance(value, str):
        raise InputError(
            "is text or an expression; to fit a number in it, name that in parameters and free it there"
        )
    raise InputError("is not a real number, so it cannot be fitted")


def _number(name: str, entry: FreeEntry, setups: Setups, values: list[float], index: int) -> FreeNumber:
    trial = partial(_problems, setups, values, index)

    def is_valid(value: float) -> bool:
        try:
            return bool(trial(value))
        except ValidationError:
            return False

    allowed = Range.around(values[index], is_valid)
    for key, bound in (("min", entry.min), ("max", entry.max)):
        if bound is not None and not allowed.low <= bound <= allowed.high:
            raise InputError(
                f"{bound:g} is outside what the field allows, {allowed.low:g} to {allowed.high:g}", (key,)
            )
    low, high = (
        allowed.low if entry.min is None else entry.min,
        allowed.high if entry.max is None else entry.max,
    )
    if low >= high:
        raise InputError(f"can only be {low:g} here, so it cannot be fitted")
    start = min(max(values[index], low), high) if entry.start is None else entry.start
    try:
        trial(start)
    except ValidationError as error:
        raise InputError(next(faults_of(error))[1], ("start",)) from None
    is_order = (allowed.low, allowed.high) == (0, 1) and any(
        _TRIAL_ORDER in (each.equation.alpha1, each.equation.alpha2, each.equation.alpha3)
        for each in trial(_TRIAL_ORDER)
    )
    return FreeNumber.of(name, start, allowed, entry.min, entry.max, is_order=is_order)


def _problems(setups: Setups, values: list[float], index: int, value: float) -> list[Problem]:
    """Validate the first setups with one number changed. A later one that refuses it fails as a trial."""
    tried = [*values[:index], value, *values[index + 1 :]]
    return [setups.problem_at(setup, tried) for setup in range(min(len(setups.problems), _SETUPS_TRIED))]
