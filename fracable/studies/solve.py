"""One solve: its study and its result."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Self

import numpy as np

from fracable.results import Selection, Solution, SolveFile, layout
from fracable.results.batches import event_counts
from fracable.results.csv_views import Table, solve_csv
from fracable.results.json_views import solve_view
from fracable.results.models import SolveView
from fracable.results.outputs import LEVELS, OUTPUTS, SPIKES
from fracable.results.solutions import cell_facts, error_facts
from fracable.results.writers import SolveWriter
from fracable.studies.base import RunContext, Study, Summary
from fracable.studies.requests import may_have_traces
from fracable.studies.result import StudyResult, to_frame
from fracable.studies.uploads import UploadResolver
from fracable.text import counted, quantity
from solver import (
    CellProperties,
    ErrorEstimate,
    Impedance,
    Limits,
    Norms,
    Problem,
    Result,
    Site,
    SolvedTree,
    Traces,
)
from solver.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SolveResult(StudyResult[SolveFile]):
    """The result of `solve`.

    Example:
        >>> result.probes.t, result.probes["soma"]
        >>> result.x, result.u[-1]
    """

    view_model = SolveView
    file_class = SolveFile

    _computed: Result | None = None

    @classmethod
    def _of(cls, computed: Result) -> Self:
        """Wrap a result that is in memory. Its HDF5 form is made only when something asks for it."""
        self = cls.__new__(cls)
        self._computed, self._opened = computed, None
        self.kind, self.label, self.units = SolveStudy.kind, computed.problem.label, computed.units
        self.warnings, self.seconds = computed.warnings, computed.seconds
        return self

    @property
    def _file(self) -> SolveFile:
        if self._opened is None:
            stored = io.BytesIO()
            self._export("h5", stored)
            self._opened = SolveFile.open(stored)
        return super()._file

    @property
    def _solution(self) -> Result | Solution:
        return self._computed or self._file.solution

    @cached_property
    def problem(self) -> Problem:
        """The problem that was solved, with its defaults and the contents of its files filled in."""
        return self._computed.problem if self._computed else self._file.problem()

    @property
    def t(self) -> Floats:
        """The times of the frames."""
        return self._solution.t

    @property
    def x(self) -> Floats:
        """The nodes along x, or on a tree the samples' distances."""
        return self._solution.x

    @property
    def y(self) -> Floats | None:
        """The nodes along y, or None in 1D."""
        return self._solution.y

    @property
    def u(self) -> Floats:
        """The frames: `u[t, x]`, `u[t, y, x]` in 2D, or `u[t, sample]` on a tree."""
        return np.asarray(self._solution.u)

    @property
    def probes(self) -> Traces:
        """The probes' traces: `probes["soma"]`, at the times `probes.t`."""
        return self._solution.probes

    @property
    def currents(self) -> Traces | None:
        """The clamps' and named synapses' currents in nA: `currents["soma"]`, at `currents.t`."""
        return self._solution.currents

    @property
    def impedance(self) -> Impedance | None:
        """The `magnitude` and `phase` at each probe, if the problem has `output.frequencies`."""
        return self._solution.impedance

    @property
    def impedance_map(self) -> Impedance | None:
        """With `output.impedance_map`: `magnitude["input"][frequency, sample]`, "transfer", and `phase`."""
        return self._solution.impedance_map

    @property
    def spikes(self) -> dict[str, Floats] | None:
        """The times of each probe's spikes: `spikes["soma"]`. None if they were not looked for."""
        return self._solution.spikes

    @property
    def scheme(self) -> str:
        """The scheme that ran."""
        return str(self._solution.scheme)

    @property
    def steps(self) -> int | None:
        """How many steps in time the scheme took. None for `contour`, which takes none."""
        return self._solution.steps

    @property
    def tree(self) -> SolvedTree | None:
        """The samples of the morphology that took part, in the order of a frame."""
        return self._solution.tree

    @property
    def sites(self) -> list[Site]:
        """Where each electrode and probe landed on the tree."""
        return self._solution.sites

    @property
    def cell(self) -> CellProperties | None:
        """The time constant and the input resistance, if the problem has `membrane`."""
        return self._solution.cell

    @property
    def errors(self) -> Norms | None:
        """The distance from the problem's `exact`, if it has one."""
        return self._solution.errors

    @property
    def error_estimate(self) -> ErrorEstimate | None:
        """The estimated error of the frames and of each trace, if there is an estimate."""
        return self._solution.error_estimate

    def to_dataframe(self) -> Any:
        """Return a `pandas.DataFrame` with the columns of the CSV, or else with the frames.

        Example:
            >>> result.to_dataframe().plot(x="t")
        """
        return to_frame(Table(self._file).columns(self._file.solution), self.units)

    def _export(self, format: str, target: IO[bytes]) -> None:
        if format != "h5" or self._computed is None or self._opened is not None:
            return super()._export(format, target)
        with layout.new_file(target) as file:
            writer = SolveWriter(file, self.problem)
            writer.begin(self.t, self.x, self.y)
            writer.write(0, self.u)
            return writer.finish(self._computed)

    def _view(self, selection: Selection) -> SolveView:
        return solve_view(self._file, selection)

    def _csv(self) -> Iterator[bytes]:
        return solve_csv(self._file)

    def _draw(self, figure: "Figure") -> None:
        from fracable.plots.solve import draw_solve

        draw_solve(self._file, figure)

    def _facts(self) -> dict[str, str]:
        facts = {}
        if self.tree:
            facts["tree"] = f"{counted(len(self.x), 'sample')}, {counted(len(self.t), 'frame')}"
        elif len(self.t):
            nodes = " × ".join(f"{len(axis):,}" for axis in (self.x, self.y) if axis is not None)
            facts["u"] = f"{counted(len(self.t), 'frame')} of {nodes} nodes"
        if self.cell:  # a tree has sites, which spare reading its problem from the file
            facts |= cell_facts(
                self._solution, {} if self.tree else self.problem.model_dump(exclude_none=True)
            )
        for output in OUTPUTS:
            found, axis = getattr(self, output.name), output.axes[0]
            if not (names := getattr(found, output.quantities[0].field, None)):
                continue
            points = getattr(found, str(axis.field))
            if axis is LEVELS:
                end = quantity(points[-1], self.units.get("t"))
                facts[output.name] = f"{counted(len(points), 'time')} up to {end}, at {', '.join(names)}"
            else:
                facts[output.name] = f"at {len(points):,} {axis.field}"
        if self.spikes:
            facts["spikes"] = ", ".join(f"{len(times):,} at {name}" for name, times in self.spikes.items())
        facts |= error_facts([self._solution], self.units.get("u"))
        steps = f", by {self.scheme} in {counted(self.steps, 'step')}" if self.steps else ""
        return facts | {"solved in": quantity(self.seconds, "s", 2) + steps}


@dataclass(kw_only=True)
class SolveStudy(Study):
    """The problem is checked before the job is accepted."""

    kind = "solve"
    title = "Solve a problem"
    request_model = Problem
    result_class = SolveResult

    label: str | None
    limits: Limits
    problem: Problem

    @classmethod
    def accept(cls, document: Any, *, limits: Limits, max_members: int, uploads: UploadResolver) -> Self:
        problem = uploads.resolve(Problem.model_validate(document, context={"limits": limits}))
        return cls(label=problem.label, limits=limits, problem=problem)

    @classmethod
    def document_of(cls, request: dict[str, Any], label: str | None) -> Any:
        return request["problem"]

    @classmethod
    def may_have_table(cls, document: Any) -> bool:
        return may_have_traces(document)

    @property
    def result_bytes(self) -> int:
        problem = self.problem
        return 8 * (problem.stored_values + len(problem.probes) * (problem.grid.nt + 1))

    def request(self) -> dict[str, Any]:
        return {"problem": self.problem}

    def run(self, path: Path, context: RunContext) -> Summary:
        with layout.new_file(path) as file:
            writer = SolveWriter(file, self.problem)
            result = context.solve(self.problem, writer)
            writer.finish(result)
        return Summary(
            errors=result.errors,
            error_estimate=result.error_estimate,
            warnings=result.warnings,
            seconds=result.seconds,
            units=result.units,
            spike_counts=event_counts(result, SPIKES) or None,
            scheme=result.scheme,
            steps=result.steps,
        )

    def compute(self, context: RunContext) -> SolveResult:
        return SolveResult._of(context.solve(self.problem))
