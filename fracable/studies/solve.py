"""The order for one solve."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fracable.results.dimensioned import DimensionedFile
from fracable.results.solve_file import SolveWriter
from fracable.studies.base import Runner, Study, Summary
from fracable.studies.uploads import UploadResolver
from solver import Limits, Problem


@dataclass(kw_only=True)
class SolveStudy(Study):
    kind = "solve"

    label: str | None
    limits: Limits
    problem: Problem

    @classmethod
    def accept(cls, document: Any, limits: Limits, uploads: UploadResolver) -> Self:
        problem = uploads.resolve(Problem.model_validate(document, context={"limits": limits}))
        return cls(label=problem.label, limits=limits, problem=problem)

    def request(self) -> dict[str, Any]:
        return {"problem": self.problem}

    def run(self, path: Path, runner: Runner) -> Summary:
        with DimensionedFile(path) as file:
            writer = SolveWriter(file, self.problem)
            result = runner.solve(self.problem, writer)
            writer.finish(result)
        return Summary(
            errors=result.errors,
            error_estimate=result.error_estimate,
            warnings=result.warnings,
            seconds=result.seconds,
        )
