"""A result file as JSON. Large views are built without validation, which would visit every number."""

import math
from typing import Any

import numpy as np

from fracable.errors import InputError
from fracable.results.models import (
    ConvergenceView,
    Member,
    Selection,
    SolveView,
    StimulusView,
    SweepView,
    TreeView,
)
from fracable.results.outputs import IMPEDANCE_MAP, LEVELS, OUTPUTS, PROBES, Output, variables_along
from fracable.results.reader import ResultFile
from fracable.results.slicing import Slab, peak_indices
from fracable.results.solutions import (
    ConvergenceFile,
    Solution,
    SolutionsFile,
    SolveFile,
    SweepFile,
    named_curves,
)
from fracable.serialization import replace_arrays
from solver import Impedance, Problem, Samples, Traces
from solver.arrays import Floats
from solver.problem import dotted

MOST_VALUES = 2_000_000
MOST_PROBE_VALUES = 5_000_000

_MOST_STIMULI = 16
_EVEN_TIMES = 50_001
_STIMULUS_POINTS = 2000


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
        stimuli=_stimuli(file.problem(), selection.max_points) if selection.stimuli else None,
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
    return {
        name: getattr(solution, name)
        for name in ("errors", "error_estimate", "cell", "sites", "scheme", "steps")
    }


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
    """How much of a file's curves the JSON can hold, over all its members together.

    The traces share one bound, and can be thinned to meet it. So can an impedance map, which then loses
    whole frequencies. Any other output is whole or left out.
    """

    def __init__(self, file: SolutionsFile, selection: Selection, notes: list[str]) -> None:
        self._file = file
        self._levels = self._levels_that_fit(selection, notes)
        self._frequencies = self._frequencies_that_fit(selection)
        self._shown = []
        for output in OUTPUTS:
            is_thinned = output is IMPEDANCE_MAP and self._frequencies is not None
            if output.axes == (LEVELS,):
                self._shown += [output] if self._levels else []
            elif is_thinned or len(output.quantities) * self._size(output.variable) <= MOST_PROBE_VALUES:
                self._shown.append(output)
            else:
                notes.append(f"{output.name} has too many values for JSON; download the CSV or the HDF5 file")

    def fields(self, solution: Solution | None) -> dict[str, Any]:
        """Return the view of each output. They are all None for a member that failed."""
        return {
            output.name: self._view(solution, output) if solution and output in self._shown else None
            for output in OUTPUTS
        }

    def _size(self, variable: str) -> int:
        return int(self._file.dataset(variable).size) if self._file.holds(variable) else 0

    def _levels_that_fit(self, selection: Selection, notes: list[str]) -> int:
        """Return the most points that each trace may have, or 0 if the traces must be left out."""
        if not (size := sum(map(self._size, variables_along(LEVELS)))):
            return 1
        levels: int = self._file.dataset("probe_time").shape[-1]
        most = MOST_PROBE_VALUES // (size // levels)
        if selection.max_points and most >= 4:
            return min(selection.max_points, most)
        if levels <= most:
            return levels
        notes.append(
            f"the probes have {size:,} values, and JSON holds at most {MOST_PROBE_VALUES:,}; "
            "thin them with max_points, or download the CSV or the HDF5 file"
        )
        return 0

    def _frequencies_that_fit(self, selection: Selection) -> int | None:
        """Return the most frequencies that a map may have, or None if it is not to be thinned."""
        if not (selection.max_points and (size := self._size(IMPEDANCE_MAP.variable))):
            return None
        frequencies: int = self._file.dataset(IMPEDANCE_MAP.variable).shape[-2]
        values_each = len(IMPEDANCE_MAP.quantities) * size // frequencies
        if 2 * values_each > MOST_PROBE_VALUES:
            return None
        return min(selection.max_points, max(2, MOST_VALUES // values_each))

    def _view(self, solution: Solution, output: Output) -> Any:
        if (
            output.axes == (LEVELS,)
            and self._file.holds(output.variable)
            and len(solution.probe_t) > self._levels
        ):
            found: Any = self._thinned(solution, output)
        elif output is IMPEDANCE_MAP and self._frequencies and len(solution.frequencies) > self._frequencies:
            found = self._thinned_map(solution, self._frequencies)
        else:
            found = solution.read(output)
        if found is None:
            return None
        if output is PROBES and not self._file.holds("probes"):
            found = Traces(t=np.empty(0), values={})  # without the clamps' levels
        listed = replace_arrays(vars(found) if output.view else found, lambda _, array: array.tolist())
        return output.view.model_construct(**listed) if output.view else listed

    def _thinned(self, solution: Solution, output: Output) -> Traces | None:
        """Read the traces one at a time, since together they may not fit in memory."""
        t, variable, names = solution.probe_t, output.variable, self._file.names_in(output.variable)
        rows = [slice(row, row + 1) for row in range(len(names))]
        kept = peak_indices((solution.curves(variable, row)[0] for row in rows), len(t), self._levels)
        values = named_curves(
            names, np.concatenate([solution.curves(variable, row)[:, kept] for row in rows])
        )
        return Traces(t=t[kept], values=values) if values or output is PROBES else None

    def _thinned_map(self, solution: Solution, count: int) -> Impedance | None:
        """Read the lowest and the highest frequency, and an even selection of those between."""
        rising = np.argsort(solution.frequencies)
        kept = np.sort(rising[np.linspace(0, len(rising) - 1, count).round().astype(np.intp)]).tolist()
        names, found = self._file.names_in(IMPEDANCE_MAP.variable), {}
        for each in IMPEDANCE_MAP.quantities:
            parts = [solution.curves(each.variable, points=slice(index, index + 1)) for index in kept]
            found[each.field] = named_curves(names, np.concatenate(parts, axis=1))
        return Impedance(frequencies=solution.frequencies[kept], **found) if any(found.values()) else None


def _stimuli(problem: Problem, most: int | None) -> list[StimulusView]:
    """Return the first few electrodes' values over time, and those of the sides that change in time."""
    views: list[StimulusView] = []
    even = np.linspace(0, problem.domain.t_end, _EVEN_TIMES)
    for path, signal in sorted(problem.signals().items(), key=lambda entry: entry[0][0] == "boundary"):
        t = even
        if isinstance(signal, Samples):  # a brief pulse may lie between the even times
            t = np.union1d(even, signal.times[(signal.times > 0) & (signal.times < even[-1])])
        values = problem.signal_at(path, t)
        if values is None or not (finite := np.isfinite(values)).any():
            continue
        t, values = t[finite], values[finite]
        if path[0] == "boundary" and np.ptp(values) == 0:
            continue
        # Within a flat stretch only its ends matter, which keeps the edges of a step upright.
        changes = values[1:] != values[:-1]
        corners = np.concatenate([[True], changes[1:] | changes[:-1], [True]])[: len(t)]
        t, values = t[corners], values[corners]
        kept = peak_indices([values], len(t), min(most or _STIMULUS_POINTS, _EVEN_TIMES))
        views.append(
            StimulusView(
                path=dotted(path[:-1]),
                unit=problem.unit_of(path),
                t=t[kept].tolist(),
                values=values[kept].tolist(),
            )
        )
        if len(views) == _MOST_STIMULI:
            break
    return views
