"""Running `characterize`: the sweeps are chosen when it is accepted, and each cell's fit is a part."""

import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from fracable.errors import InputError, quoted
from fracable.readers.documents import containers
from fracable.results import layout
from fracable.results.cells_file import (
    CellTrace,
    CharacterizedCell,
    Choice,
    LeftOut,
    cell_document,
    cell_from_document,
    store_cells,
)
from fracable.serialization import Envelope, replace_arrays
from fracable.studies.base import OpenPart, RunContext, StudyInParts, Summary
from fracable.studies.characterize.model import fit_cell
from fracable.studies.characterize.prepared import PreparedCell, PreparedTrace
from fracable.studies.characterize.request import CharacterizeRequest
from fracable.studies.characterize.result import CharacterizeResult
from fracable.studies.characterize.selection import CellPlan, plan_cell
from fracable.studies.requests import faults_of
from fracable.studies.uploads import UploadResolver
from solver import Limits, Samples, SolveError
from solver.arrays import Floats
from solver.problem import dotted, refuse

MOST_SAMPLES = 30_000_000
"""The most samples in the chosen traces of all the cells together."""
_UNITS = {"t": "ms", "x": "µm", "u": "mV"}
_MOST_WARNINGS = 20
_PART = Envelope("cell", version=1)


@dataclass(kw_only=True)
class CharacterizeStudy(StudyInParts):
    """Each cell gets its passive properties with 95% intervals, and a verdict on whether it is fractional.

    The sweeps, the columns and the clamp are found from the files. The cells are spread over the workers.
    """

    kind = "characterize"
    title = "Turn recordings into a table of cells"
    marks = frozenset({"cells"})
    request_model = CharacterizeRequest
    result_class = CharacterizeResult

    label: str | None
    limits: Limits
    plans: list[CellPlan]

    @classmethod
    def accept(cls, document: Any, *, limits: Limits, max_members: int, uploads: UploadResolver) -> Self:
        request = CharacterizeRequest.model_validate(document, context={"limits": limits})
        plans, total = [], 0
        for index, entry in enumerate(request.cells):
            plans.append(plan := plan_cell(entry, uploads.named(request.uploads)))
            uploads.forget()  # so that only one cell's files are in memory at a time
            total += sum(len(trace.samples.times) for trace in plan.cell.traces) if plan.cell else 0
            if total > MOST_SAMPLES:
                cause = (
                    f"the cells up to here have {total:,} samples to fit, and the limit is {MOST_SAMPLES:,}"
                )
                refuse([(("cells", index), f"{cause}; send them in several requests")])
        return cls(label=request.label, limits=limits, plans=plans)

    @classmethod
    def excuse_file(cls, document: Any, name: str, cause: str) -> bool:
        cells = document.get("cells") if isinstance(document, dict) else None
        listed: list[Any] = cells if isinstance(cells, list) else [cells]
        users = [cell for cell in listed if _names_file(cell, name)]
        for cell in users:
            cell.setdefault("skip", cause[:900])
        return bool(users)

    def request(self) -> dict[str, Any]:
        return {"cells": [_plan_document(plan) for plan in self.plans]}

    @classmethod
    def repeat(cls, request: dict[str, Any], *, label: str | None, limits: Limits, max_members: int) -> Self:
        return cls(label=label, limits=limits, plans=list(map(_plan_from_document, request["cells"])))

    @property
    def parts(self) -> int:
        return len(self.plans)

    def run_part(
        self,
        index: int,
        path: Path,
        context: RunContext,
        *,
        starting: Callable[[int], None],
        failed: Mapping[int, str],
    ) -> None:
        began, plan = time.perf_counter(), self.plans[index]
        if index in failed:
            plan = replace(plan, cell=None, error=failed[index])
        else:
            starting(index)
        row, traces = _characterize(plan, context)
        seconds = time.perf_counter() - began
        path.write_bytes(
            _PART.dump({"row": cell_document(row), "traces": list(map(vars, traces)), "seconds": seconds})
        )

    def merge(self, open_part: OpenPart, path: Path, context: RunContext) -> Summary:
        def load(index: int) -> dict[str, Any]:
            with open_part(index) as file:
                return _PART.load(file.read())

        cells, lengths, seconds = [], [], 0.0
        for part in map(load, range(self.parts)):
            cells.append(cell_from_document(part["row"]))
            lengths.append([(trace["name"], len(trace["t"])) for trace in part["traces"]])
            seconds += part["seconds"]
        summary = Summary(
            warnings=_gathered(cells),
            seconds=seconds,
            members=len(cells),
            failed_members=sum(cell.error is not None for cell in cells),
            units=_UNITS,
        )
        with layout.new_file(path) as file:
            store_cells(
                file, cells, lengths, lambda index: [CellTrace(**each) for each in load(index)["traces"]]
            )
            self.describe(file, summary, _UNITS)
        context.progress(1)
        return summary


def _characterize(plan: CellPlan, context: RunContext) -> tuple[CharacterizedCell, list[CellTrace]]:
    row = CharacterizedCell(
        name=plan.name, error=plan.error, warnings=plan.warnings, choices=plan.choices, left_out=plan.left_out
    )
    if plan.cell is None:
        return row, []
    try:
        fit = fit_cell(plan.cell, limits=context.limits, progress=context.progress)
    except ValidationError as error:
        faults = (f"{dotted(path).removeprefix('problem.')}: {text}" for path, text in faults_of(error))
        return replace(row, error="; ".join(faults)), []
    except (InputError, SolveError, ArithmeticError, np.linalg.LinAlgError) as error:
        return replace(row, error=f"the fit failed: {error}"), []
    traces = [
        _with_baseline(trace, *curves) for trace, curves in zip(plan.cell.traces, fit.curves, strict=True)
    ]
    found = replace(
        row,
        properties=fit.properties,
        verdict=fit.verdict,
        reason=fit.reason,
        warnings=[*plan.warnings, *fit.warnings],
        request=_naming_files(fit.request, plan),
    )
    return found, traces


def _with_baseline(trace: PreparedTrace, times: Floats, data: Floats, model: Floats) -> CellTrace:
    """Put the baseline before the fitted samples. There the model is the baseline's mean."""
    (start, end), all_times = trace.baseline, trace.samples.times
    is_baseline = (all_times >= start) & (all_times <= end)
    is_shown = is_baseline & (all_times < times[0])
    level = trace.samples.values[is_baseline].mean()
    return CellTrace(
        name=trace.name,
        t=np.r_[all_times[is_shown], times],
        data=np.r_[trace.samples.values[is_shown], data],
        model=np.r_[np.full(is_shown.sum(), level), model],
    )


def _naming_files(request: dict[str, Any], plan: CellPlan) -> dict[str, Any]:
    """Return a fit's request as plain JSON, with the files' names in place of their contents."""
    problem = dict(request["problem"])
    if plan.morphology_file:
        keys = {key: value for key, value in problem["morphology"].items() if key != "samples"}
        problem["morphology"] = {"file": plan.morphology_file, **keys}
    data = [
        {**entry, "value": source or entry["value"]}
        for entry, source in zip(request["data"], plan.sources, strict=True)
    ]
    plain: dict[str, Any] = replace_arrays(
        {**request, "problem": problem, "data": data}, lambda _, array: array.tolist()
    )
    return plain


def _gathered(cells: list[CharacterizedCell]) -> list[str]:
    """Return the errors of the cells, and then their warnings."""
    texts = [f"cell {quoted(cell.name)} has no result: {cell.error}" for cell in cells if cell.error]
    texts += [f"cell {quoted(cell.name)}: {warning}" for cell in cells for warning in cell.warnings]
    if (more := len(texts) - _MOST_WARNINGS) > 0:
        texts[_MOST_WARNINGS:] = [f"the cells' own rows hold {more:,} more errors and warnings"]
    return texts


def _names_file(cell: Any, name: str) -> bool:
    owners = (
        (each for _, each in containers(cell) if isinstance(each, dict)) if isinstance(cell, dict) else ()
    )
    return any(name in (each.get("waveform"), each.get("file")) for each in owners)


def _plan_document(plan: CellPlan) -> dict[str, Any]:
    cell = plan.cell and {**vars(plan.cell), "traces": list(map(vars, plan.cell.traces))}
    return {
        **vars(plan),
        "cell": cell,
        **{key: list(map(asdict, getattr(plan, key))) for key in ("choices", "left_out")},
    }


def _plan_from_document(document: dict[str, Any]) -> CellPlan:
    def trace(name: str, samples: Any, stimulus: Any, baseline: Any, window: Any) -> PreparedTrace:
        return PreparedTrace(
            name=name,
            samples=Samples.model_validate(samples),
            stimulus=stimulus if isinstance(stimulus, str) else Samples.model_validate(stimulus),
            baseline=(baseline[0], baseline[1]),
            window=[(start, end) for start, end in window],
        )

    cell = document["cell"]
    rebuilt: dict[str, Any] = {
        "cell": cell and PreparedCell(**cell | {"traces": [trace(**each) for each in cell["traces"]]}),
        "choices": [Choice(**each) for each in document["choices"]],
        "left_out": [LeftOut(**each) for each in document["left_out"]],
    }
    return CellPlan(**document | rebuilt)
