"""The problems of a fit, and the numbers that are free in them.

The request's problem is a template. Each different `set` among its traces makes a setup, which is the
template with those changes. The free numbers are put into a setup anew for every trial.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
from pydantic import ValidationError

from fracable.errors import InputError
from fracable.readers.documents import containers
from fracable.serialization import replace_arrays
from fracable.studies.fit.request import DataTrace, FitRequest, FreeEntry
from fracable.studies.paths import check_parameter, overlap, parse_path, replaced
from fracable.studies.requests import faults_of
from fracable.studies.uploads import UploadResolver
from solver import Limits, Problem, Samples, Upload
from solver.fitting import FreeNumber, Range, scheme_fault
from solver.problem import Fault, Path, dotted, refuse

Changes = dict[Path, Any]
"""Values to put into a document, in this order."""

_DEEPEST = 10
_FIRST_CELLS = {1: 64, 2: 32}
_MOST_LEVELS = 100_000

_NOT_OF_THE_MODEL = (
    ("domain", "t_end"),
    ("grid",),
    ("tolerance",),
    ("exact",),
    ("output", "times"),
    ("output", "frequencies"),
)
_TRIAL_ORDER = 0.9876
"""A free number is an order if setting it to this value sets one of the equation's orders to it."""
_SETUPS_TRIED = 16


def changed(document: Any, changes: Changes) -> Any:
    for path, value in changes.items():
        document = replaced(document, path, value)
    return document


def value_at(document: Any, path: Path) -> Any:
    """Return what a document or a model has at a path, or None."""
    for step in path:
        if isinstance(document, list | tuple):
            document = document[step] if isinstance(step, int) and step < len(document) else None
        elif isinstance(document, dict):
            document = document if step == 0 else document.get(step)  # a lone object is a list of one
        else:
            document = getattr(document, "__dict__", {}).get(step)
    return document


class Setups:
    """The problem of each setup. The constructor reads every file, and validates every setup."""

    def __init__(
        self, request: FitRequest, traces: Sequence[DataTrace], uploads: UploadResolver, limits: Limits
    ) -> None:
        self._request, self._uploads, self._context = request, uploads, {"limits": limits}
        self.paths = _free_paths(request)
        t_end = max(trace.last_time for trace in traces)
        # The model is taken at the data's own times. Of those, a mesh needs to know the first and the last.
        earliest = max(min(trace.first_time for trace in traces), t_end / _MOST_LEVELS)
        self._own_times: Changes = {("domain", "t_end"): t_end, ("grid", "nt"): 1}
        if request.problem.get("cell") is None:
            self._own_times["output", "times"] = [earliest]
        self.template = _completed(request, self.paths, t_end, traces[0])
        """The problem as it was sent, with what it left out and with the contents of its files."""
        self._stimuli: dict[Path, tuple[Upload, Samples]] = {}
        self.changes: list[Changes] = []
        """What each setup changes in the template."""
        self.problems: list[Problem] = []
        """The problem of each setup, with the values that the request has for the free numbers."""
        numbers: dict[str, int] = {}
        self.of_trace = []
        """The index of each trace's setup."""
        for trace in traces:
            changes, problem = self._read_setup(trace)
            self.of_trace.append(numbers.setdefault(_fingerprint(changes), len(numbers)))
            if len(numbers) > len(self.changes):
                self.changes.append(changes)
                self.problems.append(problem)
        self.template = changed(
            self.template, {path: samples for path, (_, samples) in self._stimuli.items()}
        )
        self._documents = [changed(changed(self.template, each), self._own_times) for each in self.changes]

    def problem_at(self, setup: int, values: Sequence[float]) -> Problem:
        # Defaults and constant expressions may follow a free number, so the whole is validated each time.
        document = changed(self._documents[setup], dict(zip(self.paths, values, strict=True)))
        return Problem.model_validate(document, context=self._context)

    def template_stands_alone(self) -> bool:
        """Tell whether the template is a whole problem without any `set`. If not, the first setup must be."""
        try:
            problem = Problem.model_validate(self.template, context=self._context)
        except ValidationError:
            try:
                Problem.model_validate(changed(self.template, self.changes[0]), context=self._context)
            except ValidationError as error:
                refuse((("problem", *path), message) for path, message in faults_of(error))
            return False
        has_file = problem.morphology is not None and problem.morphology.samples is None
        return not has_file and not any(isinstance(each, Upload) for each in problem.signals().values())

    def _read_setup(self, trace: DataTrace) -> tuple[Changes, Problem]:
        """Validate a trace's problem, and give it with its changes to the template.

        The contents of files replace their names: in the template if all traces share them, and otherwise
        in the changes.
        """
        changes = _set_of(trace, self.template, self.paths)
        if cause := scheme_fault(changed(self.template, changes).get("scheme")):
            refuse([(("problem", "scheme"), cause)])
        try:
            document = changed(changed(self.template, changes), self._own_times)
            problem = Problem.model_validate(document, context=self._context)
            named = {
                path: trace.stimulus(each)
                for path, each in problem.signals().items()
                if isinstance(each, Upload)
            }
            problem = self._uploads.resolve(problem.with_signals(named))  # type: ignore[arg-type]
        except InputError as error:
            refuse([(("problem",), str(error))])
        except ValidationError as error:
            refuse(self._faults_in_request(trace, error))
        given = list(changes)
        for path, value in _arrays(problem, document).items():
            is_own = any(overlap(path, own) for own in given)
            if path in named and not is_own:
                is_own = self._stimuli.setdefault(path, (named[path], value))[0] != named[path]
            elif not is_own:
                self.template = replaced(self.template, path, value)
            if is_own:
                changes = {own: entry for own, entry in changes.items() if own[: len(path)] != path}
                changes[path] = value
        return changes, problem

    def _faults_in_request(self, trace: DataTrace, error: ValidationError) -> Iterator[Fault]:
        """Yield a problem's faults, at their paths in the request."""
        owners: Changes = {parse_path(key): ("data", trace.index, "set", key) for key in trace.entry.set}
        for key, path in zip(self._request.free, self.paths, strict=True):
            if value_at(self._request.problem, path) is None:
                owners[path] = ("free", key)
        for path, message in faults_of(error):
            is_unknown = bool(path) and message.startswith("unknown key")
            for own, owner in owners.items():
                if path[: len(own)] == own or (is_unknown and overlap(path, own)):
                    yield (*owner, *path[len(own) :]), message
                    break
            else:
                yield ("problem", *path), message


def _free_paths(request: FitRequest) -> list[Path]:
    for path, _ in containers({"problem": request.problem, "data": [entry.set for entry in request.data]}):
        if len(path) > _DEEPEST:
            refuse([(path[:2], "is nested too deeply")])
    paths: dict[Path, str] = {}
    for key in request.free:
        try:
            path = parse_path(key)
            replaced(request.problem, path, None)
            check_parameter(path, request.problem, {"set": [entry.set for entry in request.data]})
            for other in (name for known, name in paths.items() if overlap(path, known)):
                raise InputError(f"is the same field as {other}")
        except InputError as error:
            refuse([(("free", key), str(error))])
        paths[path] = key
    return list(paths)


def _completed(request: FitRequest, paths: list[Path], t_end: float, first: DataTrace) -> Any:
    """Fill in the times, the cells, and each start that the problem has no value for."""
    problem = request.problem
    step = np.median(np.diff(first.samples.times, prepend=0)) or t_end
    end = value_at(problem, ("domain", "t_end"))
    span = end if isinstance(end, int | float) and 0 < end < 1e60 else t_end
    defaults: Changes = {
        ("domain", "t_end"): t_end,
        ("grid", "nt"): int(np.clip(np.rint(span / abs(step)), 100, _MOST_LEVELS)),
    }
    if all(problem.get(key) is None for key in ("morphology", "cell", "tolerance")):
        counts = ("nx",) if value_at(problem, ("domain", "y")) is None else ("nx", "ny")
        defaults |= {("grid", name): _FIRST_CELLS[len(counts)] for name in counts}
    for path, entry in zip(paths, request.free.values(), strict=True):
        if entry.start is not None:
            defaults[path] = entry.start
    try:
        return changed(
            problem, {path: value for path, value in defaults.items() if value_at(problem, path) is None}
        )
    except InputError as error:
        refuse([(("problem",), str(error))])


def _set_of(trace: DataTrace, template: Any, free: list[Path]) -> Changes:
    changes: Changes = {}
    for key, value in trace.entry.set.items():
        try:
            path = parse_path(key)
            before, template = template, replaced(template, path, value)
            check_parameter(path, before, trace.entry.set)
            for other in (other for other in free if path[: len(other)] == other):
                raise InputError(
                    f"{dotted(other)} is free, so it cannot be set too. For a value of its own in each "
                    "recording, set it to the name of a parameter, and free those parameters instead"
                )
        except InputError as error:
            refuse([(("data", trace.index, "set", key), str(error))])
        changes[path] = value
    return changes


def _arrays(problem: Problem, document: Any) -> Changes:
    """Return the validated form of all that is long, so that no trial point reads or checks it again."""
    found: Changes = {path: each for path, each in problem.signals().items() if isinstance(each, Samples)}
    if isinstance(problem.initial, np.ndarray):
        found["initial",] = problem.initial
    if problem.morphology:
        found["morphology", "samples"] = problem.morphology.samples
        found |= {
            ("morphology", key): None for key in ("file", "swc") if value_at(document, ("morphology", key))
        }
    return found


def _fingerprint(changes: Changes) -> str:
    plain = replace_arrays(
        list(changes.items()), lambda _, array: hashlib.sha256(array.tobytes()).hexdigest()
    )
    return json.dumps(plain, default=repr)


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

    allowed = Range.around(values[index], is_valid, entry.min, entry.max)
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
    """Validate the first few setups with one number changed. The others are checked during the fit."""
    tried = [*values[:index], value, *values[index + 1 :]]
    return [setups.problem_at(setup, tried) for setup in range(min(len(setups.problems), _SETUPS_TRIED))]
