"""The problems of a fit: one for each different `set`, with the free numbers put in."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from fracable.errors import InputError
from fracable.readers.documents import containers
from fracable.serialization import replace_arrays
from fracable.studies.fit.request import FitRequest
from fracable.studies.fit.traces import DataTrace
from fracable.studies.paths import check_parameter, overlap, parse_path, replaced
from fracable.studies.requests import faults_of
from fracable.studies.uploads import UploadResolver
from solver import Limits, Problem, Samples, Upload
from solver.problem import Fault, Path, dotted, refuse

Changes = dict[Path, Any]
"""Values to put into a document, in this order."""

_DEEPEST = 10
_FIRST_CELLS = {1: 64, 2: 32}
_MOST_LEVELS = 100_000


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
    """Makes the problem of each setup. Making this reads every file and validates every setup."""

    def __init__(
        self, request: FitRequest, traces: Sequence[DataTrace], uploads: UploadResolver, limits: Limits
    ) -> None:
        self._request, self._uploads, self._context = request, uploads, {"limits": limits}
        self.paths = _free_paths(request)
        t_end = max(trace.last_time for trace in traces)
        # The model is taken at the data's own times. Of those, a mesh needs to know the first and the last.
        earliest = max(min(trace.first_time for trace in traces), t_end / _MOST_LEVELS)
        self._own_times: Changes = {
            ("domain", "t_end"): t_end,
            ("grid", "nt"): 1,
            ("output", "times"): [earliest],
        }
        self.template = _completed(request, self.paths, t_end, traces[0])
        """The problem as it was sent, with what it left out and with the contents of its files."""
        self._stimuli: dict[Path, tuple[Upload, Samples]] = {}
        self.changes: list[Changes] = []
        """What each setup changes in the template."""
        self.problems: list[Problem] = []
        """The problem of each setup, with the values that the request has for the free numbers."""
        numbers: dict[str, int] = {}
        self.of_trace = []
        for trace in traces:
            changes, problem = self._settle(trace)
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

    def _settle(self, trace: DataTrace) -> tuple[Changes, Problem]:
        """Validate a trace's problem. What it has read goes into the template, or else into its changes."""
        changes = _set_of(trace, self.template, self.paths)
        scheme = changed(self.template, changes).get("scheme", "contour")
        if str(scheme).strip().lower() != "contour":
            refuse(
                [(("problem", "scheme"), "only contour can be read at the data's own times; leave it out")]
            )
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
            refuse(self._blame(trace, error))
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

    def _blame(self, trace: DataTrace, error: ValidationError) -> Iterator[Fault]:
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
    if problem.get("morphology") is None and problem.get("tolerance") is None:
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
