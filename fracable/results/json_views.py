"""A result file as JSON. Large views are built without validation, which would visit every number."""

import math
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.results.models import (
    ConvergenceView,
    ImpedanceView,
    Member,
    Selection,
    SolveView,
    SweepView,
    TracesView,
    TreeView,
)
from fracable.results.reader import ResultFile
from fracable.results.slicing import Slab
from fracable.results.solutions import ConvergenceFile, Solution, SolutionsFile, SolveFile, SweepFile
from fracable.results.stimuli import stimulus_views
from fracable.results.thinning import peak_indices
from fracable.serialization import replace_arrays
from solver.arrays import Floats

MOST_VALUES = 2_000_000
MOST_PROBE_VALUES = 5_000_000

_TRACES = ("probes", "currents")


def convergence_view(file: ConvergenceFile, selection: Selection) -> ConvergenceView:
    refuse_frames(file, selection)
    return ConvergenceView(**common_fields(file, selection, []), reference=file.reference, rows=file.rows())


def refuse_frames(file: ResultFile, selection: Selection) -> None:
    """Refuse the parts of a selection that only a solve's JSON has."""
    for key, part in {"frames": "frames", "stride": "frames", "stimuli": "stimuli"}.items():
        if getattr(selection, key) != Selection.model_fields[key].default:
            raise InputError(f"the JSON of a {file.kind} holds no {part}; leave {key} out", (key,))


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
    solution, notes = file.solution, list[str]()
    axes, u = _frames(solution, selection, notes)
    curves = _CurveLimits(file, selection, notes)
    return SolveView.model_construct(
        t=axes[0].tolist(),
        x=axes[-1].tolist(),
        y=axes[1].tolist() if len(axes) == 3 else None,
        u=None if u is None else u.tolist(),
        tree=_tree(solution, notes),
        stimuli=stimulus_views(file.problem(), selection.max_points) if selection.stimuli else None,
        **curves.fields(solution),
        **_findings(solution),
        **common_fields(file, selection, notes),
    )


def sweep_view(file: SweepFile, selection: Selection) -> SweepView:
    refuse_frames(file, selection)
    notes: list[str] = []
    curves = _CurveLimits(file, selection, notes)
    members = [
        Member.model_construct(
            values=member.values,
            status="failed" if member.failure else "succeeded",
            error=member.failure,
            warnings=member.warnings,
            **curves.fields(None if member.failure else member),
            **_findings(member),
        )
        for member in file.members()
    ]
    return SweepView(vary=file.vary, members=members, **common_fields(file, selection, notes))


def _findings(solution: Solution) -> dict[str, Any]:
    return {name: getattr(solution, name) for name in ("errors", "error_estimate", "cell", "sites")}


def _frames(solution: Solution, selection: Selection, notes: list[str]) -> tuple[list[Floats], Floats | None]:
    """Return the axes of the selected frames, and their values if JSON can hold them."""
    if solution.tree and selection.stride > 1:
        raise InputError(
            "a tree's frames hold every sample; leave stride out, and select frames", ("stride",)
        )
    slab = Slab.select(solution, selection)
    size = math.prod(slab.shape)
    if selection.max_points and solution.tree:
        return slab.with_fewer_frames(max(4, min(selection.max_points, MOST_VALUES // len(solution.x))))
    if selection.max_points:
        return slab.thinned(_points_that_fit(slab.shape, selection.max_points))
    if size <= MOST_VALUES:
        return slab.axes, slab.read()
    notes.append(
        f"u has {size:,} values, and JSON holds at most {MOST_VALUES:,}; "
        "ask for a slice with frames, stride or max_points, or download the HDF5 file"
    )
    return slab.axes, None


def _points_that_fit(shape: list[int], most: int) -> int:
    most = min(most, max(shape))
    while math.prod(min(length, most) for length in shape) > MOST_VALUES:
        most = most * 9 // 10
    return max(most, 4)


def _tree(solution: Solution, notes: list[str]) -> TreeView | None:
    if not solution.tree:
        return None
    columns = vars(solution.tree)
    if len(columns) * len(solution.x) > MOST_VALUES:
        notes.append(f"the tree's {len(solution.x):,} samples are too many for JSON; download the HDF5 file")
        return None
    return TreeView.model_construct(**{name: values.tolist() for name, values in columns.items()})


class _CurveLimits:
    """How much of a file's curves the JSON can hold, over all its members together."""

    def __init__(self, file: SolutionsFile, selection: Selection, notes: list[str]) -> None:
        self._file = file
        self._levels = self._levels_that_fit(selection, notes)
        self._with_impedance = 2 * self._size("impedance_phase") <= MOST_PROBE_VALUES
        if not self._with_impedance:
            notes.append("the impedances have too many values for JSON; download the CSV or the HDF5 file")

    def fields(self, solution: Solution | None) -> dict[str, Any]:
        """Return `probes`, `currents` and `impedance`. They are all None for a member that failed."""
        found: dict[str, Any] = dict.fromkeys((*_TRACES, "impedance"))
        if solution and self._levels:
            found |= self._traces(solution)
        if solution and self._with_impedance and (impedance := solution.impedance):
            found["impedance"] = ImpedanceView.model_construct(
                frequencies=impedance.frequencies.tolist(),
                magnitude={name: curve.tolist() for name, curve in impedance.magnitude.items()},
                phase={name: curve.tolist() for name, curve in impedance.phase.items()},
            )
        return found

    def _size(self, variable: str) -> int:
        return int(self._file.dataset(variable).size) if self._file.holds(variable) else 0

    def _levels_that_fit(self, selection: Selection, notes: list[str]) -> int:
        """Return the most points that each trace may have, or 0 if the traces must be left out."""
        if not (size := sum(map(self._size, _TRACES))):
            return 1
        levels: int = self._file.dataset("probe_time").shape[-1]
        room = MOST_PROBE_VALUES // (size // levels)
        if selection.max_points and room >= 4:
            return min(selection.max_points, room)
        if levels <= room:
            return levels
        notes.append(
            f"the probes have {size:,} values, and JSON holds at most {MOST_PROBE_VALUES:,}; "
            "thin them with max_points, or download the CSV or the HDF5 file"
        )
        return 0

    def _traces(self, solution: Solution) -> dict[str, TracesView | None]:
        views: dict[str, TracesView | None] = {}
        for variable in _TRACES:
            t, names = solution.probe_t, self._file.names_in(variable)
            if not names or not len(t):
                t, names, traces = t[:0], [], np.empty((0, 0))
            elif len(t) <= self._levels:
                traces = solution.curves(variable)
            else:
                rows = [slice(row, row + 1) for row in range(len(names))]
                kept = peak_indices((solution.curves(variable, row)[0] for row in rows), len(t), self._levels)
                t, traces = t[kept], np.concatenate([solution.curves(variable, row)[:, kept] for row in rows])
            named = zip(names, traces, strict=True)
            values = {name: trace.tolist() for name, trace in named if not np.isnan(trace[0])}
            is_shown = values or variable == "probes"
            views[variable] = TracesView.model_construct(t=t.tolist(), values=values) if is_shown else None
        return views
