"""Checking and running a convergence study."""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from pydantic import ValidationError

from fracable.results import Row, layout
from fracable.results.batches import RawFrames
from fracable.results.writers import store_rows
from fracable.studies.base import RunContext, Study, Summary, gather_warnings
from fracable.studies.convergence.comparison import StoredSolution, distance, frames_needed, observed_order
from fracable.studies.convergence.result import ConvergenceResult
from fracable.studies.paths import replaced
from fracable.studies.requests import ConvergenceRequest, StudyGrid, faults_of
from fracable.studies.uploads import UploadResolver
from solver import Limits, Norms, Problem, Samples, SolveError
from solver.arrays import Floats
from solver.problem import Fault, Output, refuse

_MOST_UNCERTAINTY = 0.1
_TIME_TOLERANCE = 1e-10
"""A study's default `time_tolerance`. It is the tightest, so that the errors are those of the grids."""
_INTERPOLATED = (
    "interpolating the finest grid may distort this error and its orders; "
    "make the finest grid finer, or its cell counts multiples of these"
)
_NO_GRIDS_ON_A_TREE = (
    "a tree has no nx to refine, since the solver picks its mesh; read error_estimate "
    "in the result of a solve, or run a sweep over tolerance"
)


@dataclass(kw_only=True)
class ConvergenceStudy(Study):
    """Every grid is checked before the job is accepted."""

    kind = "convergence"
    title = "Measure errors and orders"
    marks = frozenset({"grids"})
    request_model = ConvergenceRequest
    result_class = ConvergenceResult

    label: str | None
    limits: Limits
    problems: list[Problem]
    """The problem on each grid."""

    @classmethod
    def accept(cls, document: Any, *, limits: Limits, max_members: int, uploads: UploadResolver) -> Self:
        request = ConvergenceRequest.model_validate(document)
        if request.problem.get("morphology") is not None:
            refuse([(("problem", "morphology"), _NO_GRIDS_ON_A_TREE)])
        if request.problem.get("tolerance") is not None:
            refuse([(("problem", "tolerance"), "a convergence study sets the grids itself; leave this out")])
        problems = _validated(request, limits, uploads)
        refuse(_grid_faults(problems))
        label = problems[0].label if request.label is None else request.label
        return cls(label=label, limits=limits, problems=problems)

    def request(self) -> dict[str, Any]:
        return {"problem": self.problems[0], "grids": [problem.grid for problem in self.problems]}

    def run(self, path: Path, context: RunContext) -> Summary:
        finest = None if self.problems[0].exact is not None else _finest(self.problems)
        times = self._compared_times() if finest else np.array([self.problems[0].domain.t_end])
        with tempfile.TemporaryFile(dir=path.parent) as scratch:
            solutions = self._solve_all(times, scratch, context)
            results = [solution.result for solution in solutions]
            errors = [result.errors for result in results]
            warned = [(_name(result.problem), result.warnings) for result in results]
            reference = solutions[self.problems.index(finest)] if finest else None
            for index, solution in enumerate(solutions):
                if reference and solution is not reference:
                    norms, uncertainty = distance(solution, reference, times)
                    errors[index] = norms
                    if uncertainty > _MOST_UNCERTAINTY * norms.max:
                        warned.append((_name(solution.result.problem), [_INTERPOLATED]))
        rows = [
            Row(grid=_counts(result.problem), errors=errors[index], seconds=result.seconds, **orders)
            for index, result in enumerate(results)
            for orders in [self._orders(index, errors, finest)]
        ]
        units = self.problems[0].units
        summary = Summary(
            errors=[norms for norms in errors if norms][-1],
            warnings=gather_warnings(warned, "grids"),
            seconds=sum(row.seconds for row in rows),
            units=units,
        )
        with layout.new_file(path) as file:
            store_rows(file, rows, units.get("u"))
            file.annotate(reference="finest" if finest else "exact")
            self.describe(file, summary, units, version=1)
        return summary

    def _compared_times(self) -> Floats:
        """Return the frame times of the grid with the fewest levels, and the end of the run."""
        fewest = min(self.problems, key=lambda problem: problem.grid.nt)
        times = np.union1d(fewest.frame_times(), [fewest.domain.t_end])
        return times[times > 0]  # level 0 is the initial data, which has no error

    def _solve_all(self, times: Floats, scratch: IO[bytes], context: RunContext) -> list[StoredSolution]:
        work = np.array([problem.nodes * problem.grid.nt for problem in self.problems], dtype=float)
        shares = work / work.sum()
        solutions = []
        for problem, share, end in zip(self.problems, shares.tolist(), shares.cumsum().tolist(), strict=True):
            output = Output.model_construct(times=tuple(frames_needed(problem, times).tolist()))
            frames = RawFrames(scratch)
            try:
                changes: dict[str, Any] = {"output": output, "estimate_error": False}
                if problem.chooses_steps:
                    changes["time_tolerance"] = problem.time_tolerance or _TIME_TOLERANCE
                bare = problem.model_copy(update=changes)
                result = context.part(end - share, end).solve(bare, frames)
            except SolveError as error:
                raise SolveError(f"with {_name(problem)}: {error}") from error
            solutions.append(StoredSolution(result, scratch, frames.extent))
        return solutions

    def _orders(
        self, index: int, errors: list[Norms | None], finest: Problem | None
    ) -> dict[str, float | None]:
        before, after = errors[index - 1], errors[index]
        if index == 0 or before is None or after is None:
            return {"space_order": None, "time_order": None}
        pair = [_counts(problem) for problem in self.problems[index - 1 : index + 1]]

        refinable = [name for name in pair[0] if name != "nt" or self.problems[0].takes_steps]

        def order_in(*names: str) -> float | None:
            changed = [name for name in names if name in refinable and pair[0][name] != pair[1][name]]
            if not changed:
                return None

            def count(grid: dict[str, int]) -> float:
                return math.pow(math.prod(grid[name] for name in changed), 1 / len(changed))

            limit = count(_counts(finest)) if finest else None
            if limit and limit <= max(map(count, pair)):
                return None
            if finest and any(pair[0][name] == pair[1][name] < _counts(finest)[name] for name in refinable):
                limit = None  # that count's error stays, so the errors do not vanish at the finest grid
            return observed_order((before.max, after.max), (count(pair[0]), count(pair[1])), limit)

        return {"space_order": order_in("nx", "ny"), "time_order": order_in("nt")}


def _counts(problem: Problem) -> dict[str, int]:
    return problem.grid.model_dump(exclude_none=True)


def _name(problem: Problem) -> str:
    return ", ".join(f"{name} = {count}" for name, count in _counts(problem).items())


def _finest(problems: list[Problem]) -> Problem:
    return max(problems, key=lambda problem: (problem.nodes, problem.grid.nt))


def _whole_grid(grid: StudyGrid, template: dict[str, Any]) -> Any:
    own, domain = template.get("grid") or {}, template.get("domain")
    if not isinstance(own, dict):
        return own
    counts = grid.model_dump(exclude_none=True)
    if grid.nx and not grid.ny and isinstance(domain, dict) and domain.get("y") is not None:
        try:
            counts["ny"] = max(2, round(grid.nx * own["ny"] / own["nx"]))
        except (LookupError, TypeError, ArithmeticError, ValueError):
            counts["ny"] = own.get("ny") or grid.nx
    return {**own, **counts}


def _validated(request: ConvergenceRequest, limits: Limits, uploads: UploadResolver) -> list[Problem]:
    problems: list[Problem] = []
    faults: dict[Any, str] = {}
    template = request.problem
    for index, grid in enumerate(request.grids):
        document = {**template, "grid": _whole_grid(grid, template)}
        try:
            problems.append(uploads.resolve(Problem.model_validate(document, context={"limits": limits})))
            for path, signal in problems[-1].signals().items():
                if isinstance(signal, Samples):  # checked once, and shared
                    template = replaced(template, path, signal)
        except ValidationError as error:
            for path, message in faults_of(error):
                if path[:1] == ("grid",) and set(path[1:2]) <= StudyGrid.model_fields.keys():
                    faults["grids", index, *path[1:]] = message
                else:
                    faults.setdefault(
                        ("problem", *path), f"{message} (with grids[{index}])" if problems else message
                    )
            if any(path[0] == "problem" for path in faults):
                break
    refuse(faults.items())
    return problems


def _grid_faults(problems: list[Problem]) -> list[Fault]:
    grids = [_counts(problem) for problem in problems]
    faults: list[Fault] = [
        (("grids", index), f"is the same as grids[{grids.index(grid)}]")
        for index, grid in enumerate(grids)
        if grids.index(grid) < index
    ]
    if problems[0].exact is not None:
        return faults
    if len(grids) < 2:
        return [(("grids",), "without exact, errors are against the finest grid, so give at least two")]
    finest = _finest(problems)
    for index, grid in enumerate(grids):
        for name, count in _counts(finest).items():
            if grid[name] > count and (name != "nt" or finest.takes_steps):
                cause = f"is above that of the finest grid ({_name(finest)})"
                faults.append(
                    (
                        ("grids", index, name),
                        f"{cause}; without exact, one grid must be finest in every count",
                    )
                )
    return faults
