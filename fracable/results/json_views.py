"""A result file as JSON."""

import math
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.results.models import ConvergenceView, Member, Selection, SolveView, SweepView, TracesView
from fracable.results.reader import (
    ConvergenceFile,
    ResultFile,
    Solution,
    SolveFile,
    SweepFile,
    SweepMember,
)
from fracable.results.slicing import Slab
from fracable.results.thinning import peak_indices
from fracable.serialization import replace_arrays
from solver.arrays import Floats

MOST_VALUES = 2_000_000
MOST_PROBE_VALUES = 5_000_000


def convergence_view(file: ConvergenceFile, selection: Selection) -> ConvergenceView:
    refuse_frames(file, selection)
    return ConvergenceView(**common_fields(file, selection, []), reference=file.reference, rows=file.rows())


def refuse_frames(file: ResultFile, selection: Selection) -> None:
    """Refuse a selection of frames, for a kind whose JSON has none."""
    for key in ("frames", "stride"):
        if getattr(selection, key) != Selection.model_fields[key].default:
            raise InputError(f"the JSON of a {file.kind} holds no frames; leave {key} out", (key,))


def common_fields(file: ResultFile, selection: Selection, notes: list[str]) -> dict[str, Any]:
    """Return the fields of `ResultView`. `notes` join the warnings."""
    with_inputs = selection.max_points is None and file.input_size <= MOST_VALUES
    if selection.max_points is None and not with_inputs:
        notes.append("the problem's arrays are too long for JSON; it names their datasets in the HDF5 file")
    problem = replace_arrays(
        file.request(with_inputs=with_inputs)["problem"], lambda _, array: array.tolist()
    )
    return {
        "label": file.label,
        "units": file.units,
        "warnings": [*file.warnings, *notes],
        "problem": problem,
    }


def solve_view(file: SolveFile, selection: Selection) -> SolveView:
    solution, notes = file.solution, []
    slab = Slab.select(solution, selection)
    axes, size = slab.axes, math.prod(slab.shape)
    u: Floats | None = None
    if selection.max_points:
        axes, u = slab.thinned(_points_that_fit(slab.shape, selection.max_points))
    elif size <= MOST_VALUES:
        u = slab.read()
    else:
        notes.append(
            f"u has {size:,} values, and JSON holds at most {MOST_VALUES:,}; "
            "ask for a slice with frames, stride or max_points, or download the HDF5 file"
        )
    levels = _levels_that_fit(file, selection, notes)
    # Built without validation, which would visit millions of numbers.
    return SolveView.model_construct(
        t=axes[0].tolist(),
        x=axes[-1].tolist(),
        y=axes[1].tolist() if len(axes) == 3 else None,
        u=None if u is None else u.tolist(),
        probes=_probes(solution, file.probe_names, levels) if levels else None,
        errors=solution.errors,
        error_estimate=solution.error_estimate,
        **common_fields(file, selection, notes),
    )


def sweep_view(file: SweepFile, selection: Selection) -> SweepView:
    refuse_frames(file, selection)
    notes: list[str] = []
    levels = _levels_that_fit(file, selection, notes)

    def member_view(member: SweepMember) -> Member:
        return Member(
            values=member.values,
            status="failed" if member.failure else "succeeded",
            error=member.failure,
            errors=member.errors,
            error_estimate=member.error_estimate,
            probes=_probes(member, file.probe_names, levels) if levels and not member.failure else None,
            warnings=member.warnings,
        )

    members = [member_view(member) for member in file.members()]
    return SweepView(vary=file.vary, members=members, **common_fields(file, selection, notes))


def _points_that_fit(shape: list[int], most: int) -> int:
    most = min(most, max(shape))
    while math.prod(min(length, most) for length in shape) > MOST_VALUES:
        most = most * 9 // 10
    return max(most, 4)


def _probe_size(file: ResultFile) -> int:
    return int(file.dataset("probes").size) if file.probe_names else 0


def _levels_that_fit(file: ResultFile, selection: Selection, notes: list[str]) -> int:
    """Return the most points that each trace may have, or 0 if the traces must be left out."""
    if not file.probe_names:
        return 1
    *traces, levels = file.dataset("probes").shape
    room = MOST_PROBE_VALUES // math.prod(traces)
    if selection.max_points and room >= 4:
        return int(min(selection.max_points, room))
    if levels <= room:
        return int(levels)
    notes.append(
        f"the probes have {_probe_size(file):,} values, and JSON holds at most {MOST_PROBE_VALUES:,}; "
        "thin them with max_points, or download the CSV or the HDF5 file"
    )
    return 0


def _probes(solution: Solution, names: list[str], most: int) -> TracesView:
    t = solution.probe_t
    if not len(t):
        return TracesView(t=[], values={})
    if len(t) <= most:
        traces = solution.traces()
    else:
        one_by_one = [slice(row, row + 1) for row in range(len(names))]
        kept = peak_indices((solution.traces(row)[0] for row in one_by_one), len(t), most)
        t, traces = t[kept], np.concatenate([solution.traces(row)[:, kept] for row in one_by_one])
    values = {
        name: trace.tolist() for name, trace in zip(names, traces, strict=True) if not np.isnan(trace[0])
    }
    return TracesView.model_construct(t=t.tolist(), values=values)
