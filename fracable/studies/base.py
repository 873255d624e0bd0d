"""What every kind of order offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

import solver
from fracable.results import layout
from fracable.results.dimensioned import DimensionedFile
from fracable.results.layout import Kind
from solver import ErrorEstimate, FrameSink, Limits, Norms, Problem, Result

Progress = Callable[[float], None]

_MOST_WARNINGS = 20


class Summary(BaseModel):
    """What a finished job found, in short."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    errors: Norms | None = None
    """For a sweep, the largest of any member. For a convergence study, those of the last row that has any."""
    error_estimate: ErrorEstimate | None = None
    """For a sweep, the largest of any member."""
    warnings: list[str] = []
    seconds: float
    """Time spent solving, added up over the members or grids."""
    members: int | None = None
    """Of a sweep."""
    failed_members: int | None = None


def no_progress(fraction: float) -> None:
    """For a caller that is not watching."""


@dataclass(frozen=True, kw_only=True)
class Runner:
    """Solves problems with the means that the caller grants."""

    progress: Progress
    threads: int | None
    limits: Limits

    def share(self, start: float, size: float) -> "Runner":
        """For a piece of the work, which takes the progress from `start` to `start + size`."""
        return Runner(
            progress=lambda fraction: self.progress(min(1.0, start + size * fraction)),
            threads=self.threads,
            limits=self.limits,
        )

    def solve(self, problem: Problem, sink: FrameSink) -> Result:
        return solver.solve(
            problem, sink=sink, progress=self.progress, threads=self.threads, limits=self.limits
        )


class Study(ABC):
    """A validated request that needs nothing from outside: it carries the samples of its uploads."""

    kind: ClassVar[Kind]
    label: str | None
    limits: Limits
    """Those it was accepted under, so that a worker with others still reads it."""

    @property
    def parts(self) -> int:
        """How many pieces can run at the same time."""
        return 1

    @abstractmethod
    def request(self) -> dict[str, Any]:
        """What it takes to repeat the work. It may hold arrays and models."""

    @abstractmethod
    def run(self, path: Path, runner: Runner) -> Summary:
        """Do all the work here, and write the result file."""

    def _describe(self, file: DimensionedFile, summary: Summary, units: Mapping[str, str]) -> None:
        layout.describe(
            file,
            kind=self.kind,
            label=self.label,
            request=self.request(),
            units=units,
            warnings=summary.warnings,
            seconds=summary.seconds,
        )


def gather_warnings(warned: Iterable[tuple[str, list[str]]], plural: str) -> list[str]:
    """Each distinct warning once, with the first solve that gave it and the number of others."""
    givers: dict[str, list[str]] = {}
    for name, warnings in warned:
        for warning in warnings:
            givers.setdefault(warning, []).append(name)
    gathered = [
        f"{names[0]}{f' and {len(names) - 1:,} more of the {plural}' if names[1:] else ''}: {warning}"
        for warning, names in givers.items()
    ]
    if len(gathered) > _MOST_WARNINGS:
        gathered[_MOST_WARNINGS:] = [f"the {plural} gave {len(gathered) - _MOST_WARNINGS:,} more warnings"]
    return gathered
