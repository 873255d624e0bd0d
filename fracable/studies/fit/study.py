"""Running a fit: each start is a part, and the merge draws the conclusion."""

import io
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np

from fracable.results import layout
from fracable.results.fit_file import TraceSource, store_fit
from fracable.serialization import Envelope
from fracable.studies.base import OpenPart, RunContext, StudyInParts, Summary
from fracable.studies.fit.request import DataTrace, FitRequest, read_traces
from fracable.studies.fit.result import FitResult
from fracable.studies.fit.setups import Setups, free_numbers
from fracable.studies.uploads import UploadResolver
from solver import Limits, Problem, Samples
from solver.fitting import Fit, FitTask, StartOutcome, conclude, run_start, run_starts
from solver.problem import dotted, refuse

_PART = Envelope("start", version=1)


@dataclass(kw_only=True)
class FitStudy(StudyInParts):
    """The starts are spread over the workers. The result has 95% intervals that allow for slow noise."""

    kind = "fit"
    title = "Fit a problem's numbers to recordings"
    marks = frozenset({"free", "data"})
    request_model = FitRequest
    result_class = FitResult

    label: str | None
    limits: Limits
    accepted: FitRequest
    traces: list[DataTrace]
    setups: Setups
    task: FitTask
    stands_alone: bool
    """Whether the fitted problem is the request's own. If not, it is that of the first trace."""

    @classmethod
    def accept(cls, document: Any, *, limits: Limits, max_members: int, uploads: UploadResolver) -> Self:
        request = FitRequest.model_validate(document)
        traces = read_traces(request, uploads)
        setups = Setups(request, traces, uploads, limits)
        _check_memory(request, traces, setups.problems, limits)
        task = FitTask(
            observations=[
                trace.observation(setup, setups.problems[setup])
                for trace, setup in zip(traces, setups.of_trace, strict=True)
            ],
            free=free_numbers(request, setups),
            problem_at=setups.problem_at,
            starts=request.starts,
            seed=request.seed,
            weights_by_noise=request.weighting == "noise",
            limits=limits,
        )
        return cls(
            label=setups.problems[0].label if request.label is None else request.label,
            limits=limits,
            accepted=request,
            traces=traces,
            setups=setups,
            task=task,
            stands_alone=setups.template_stands_alone(),
        )

    def request(self) -> dict[str, Any]:
        changes = [{dotted(path): value for path, value in each.items()} for each in self.setups.changes]
        pairs = zip(self.traces, self.setups.of_trace, strict=True)
        return {
            "problem": self.setups.template,
            "free": self.accepted.free,
            "data": [trace.document(changes[setup]) for trace, setup in pairs],
            "starts": self.task.starts,
            "seed": self.task.seed,
            **self.accepted.model_dump(include={"weighting"}, exclude_defaults=True),
        }

    @property
    def parts(self) -> int:
        return self.task.starts

    def run_part(
        self,
        index: int,
        path: Path,
        context: RunContext,
        *,
        starting: Callable[[int], None],
        failed: Mapping[int, str],
    ) -> None:
        began = time.perf_counter()
        if index in failed:
            outcome = StartOutcome(failure=failed[index])
        else:
            starting(index)
            outcome = run_start(self.task, index, progress=context.progress, threads=context.threads)
        path.write_bytes(_PART.dump({"outcome": outcome.document(), "seconds": time.perf_counter() - began}))

    def merge(self, open_part: OpenPart, path: Path, context: RunContext) -> Summary:
        parts = []
        for index in range(self.parts):
            with open_part(index) as file:
                parts.append(_PART.load(file.read()))
        outcomes = [StartOutcome.from_document(part["outcome"]) for part in parts]
        return self._finish(outcomes, sum(part["seconds"] for part in parts), path, context)

    def compute(self, context: RunContext) -> FitResult:
        began, share, stored = time.perf_counter(), 1 / (self.parts + 1), io.BytesIO()
        outcomes = run_starts(
            self.task, progress=context.progress.part(0, 1 - share), threads=context.threads
        )
        self._finish(outcomes, time.perf_counter() - began, stored, context.part(1 - share, 1))
        return FitResult._from_bytes(stored.getvalue())

    def _finish(
        self, outcomes: Sequence[StartOutcome], seconds: float, target: Path | IO[bytes], context: RunContext
    ) -> Summary:
        began = time.perf_counter()
        fit = conclude(self.task, outcomes, progress=context.progress, threads=context.threads)
        units = self.setups.problems[0].units
        summary = Summary(
            warnings=[*context.input_warnings, *fit.warnings],
            seconds=seconds + time.perf_counter() - began,
            units=units,
        )
        sources = [
            TraceSource(name=trace.name, probe=trace.entry.probe, clamp=trace.entry.clamp)
            for trace in self.traces
        ]
        with layout.new_file(target) as file:
            store_fit(file, fit, sources, units, grid=self._grid(fit), uses_first_set=not self.stands_alone)
            self.describe(file, summary, units)
        context.progress(1)
        return summary

    def _grid(self, fit: Fit) -> dict[str, int]:
        """Return the counts of cells with which a solve gives the fitted model, if the fit changed them."""
        problem = self.setups.problems[0]
        if fit.refinement == 1 or not isinstance(problem.initial, float | str):
            return {}
        counts = {"nx": problem.grid.nx, "ny": problem.grid.ny}
        return {name: count * fit.refinement for name, count in counts.items() if count}


def _check_memory(
    request: FitRequest, traces: Sequence[DataTrace], problems: Sequence[Problem], limits: Limits
) -> None:
    """Refuse a fit that would run out of memory. The bytes were measured on 2 to 8 million samples."""
    lengths = [int((trace.in_window | trace.in_baseline).sum()) for trace in traces]
    # Derivatives are held for one trace at a time.
    needed = 170 * sum(lengths) + 12 * len(request.free) * max(lengths)
    for signal in (each for problem in problems for each in problem.signals().values()):
        if isinstance(signal, Samples):
            needed += 45 * signal.values.size + 200 * int(np.count_nonzero(np.diff(signal.values, axis=0)))
    if needed > limits.max_job_memory_bytes:
        cause = (
            f"a fit of {sum(lengths):,} samples with these stimuli needs about {needed:,} bytes, and "
            f"{limits.quote('max_job_memory_bytes')}. Average the sweeps, or use shorter windows"
        )
        refuse([(("data",), cause)])
