"""A fit's result as JSON and as a table, and its fitted problem."""

import json
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from fracable.results import Selection
from fracable.results.csv_views import csv_lines, inert
from fracable.results.fit_file import FitFile
from fracable.results.json_views import MOST_PROBE_VALUES, MOST_VALUES, refuse_frames
from fracable.results.models import ResultView, ViewModel
from fracable.results.thinning import peak_indices
from fracable.serialization import replace_arrays
from fracable.studies.fit.setups import changed
from fracable.studies.paths import parse_path
from fracable.text import with_unit
from solver.arrays import chunks
from solver.fitting import ClassicalFit, FittedNumber

_ROWS_AT_ONCE = 10_000


class FittedTraceView(ViewModel):
    """One recording beside the model, at the times in its window."""

    name: str
    probe: str | None
    clamp: str | None
    unit: str | None
    rms: float
    t: list[float]
    data: list[float]
    """With a baseline, the data are shifted so that its mean is `rest`, or zero current."""
    model: list[float]
    classical: list[float] | None
    """The classical fit, if an order is free."""


class FitView(ResultView):
    """The result of a fit. `problem` has the fitted values, and is ready for POST /solve."""

    kind: Literal["fit"] = "fit"
    parameters: dict[str, FittedNumber]
    correlation: list[list[float]]
    """Between the free numbers, in the order of `parameters`."""
    rms: float
    """The root mean square of data less model, over all the windows and with the weights."""
    classical: ClassicalFit | None
    """Null unless an order is free."""
    traces: list[FittedTraceView]
    evaluations: int
    """At how many points the model was worked out, over all the starts."""


def fitted_problem(file: FitFile, *, with_inputs: bool = True) -> dict[str, Any]:
    """Return the request's problem with the fitted values. Long arrays stay arrays."""
    request, recipe = file.request(with_inputs=with_inputs), json.loads(file.attribute("fitted_problem"))
    changes = dict(request["data"][0]["set"]) if recipe["uses_first_set"] else {}
    changes |= {f"grid.{name}": count for name, count in recipe["grid"].items()}
    changes |= {path: number.value for path, number in file.parameters.items()}
    problem: dict[str, Any] = changed(request["problem"], {parse_path(key): changes[key] for key in changes})
    if isinstance(morphology := problem.get("morphology"), dict):
        problem["morphology"] = {key: value for key, value in morphology.items() if value is not None}
    return problem


def fit_view(file: FitFile, selection: Selection) -> FitView:
    refuse_frames(file, selection)
    notes: list[str] = []
    problem, sizes = fitted_problem(file, with_inputs=selection.max_points is None), list[int]()
    replace_arrays(problem, lambda _, array: sizes.append(array.size))
    if sum(sizes) > MOST_VALUES:
        notes.append("the problem's arrays are too long for JSON; it names their datasets in the HDF5 file")
        problem = fitted_problem(file, with_inputs=False)
    lengths, room = file.whole("trace_samples"), MOST_PROBE_VALUES // (4 if file.classical else 3)
    most = selection.max_points or int(lengths.max())
    if lengths.clip(max=most).sum() > room:
        most = room // len(lengths)
        notes.append(
            f"each trace is thinned to {most:,} samples for JSON; the CSV and the HDF5 file hold them all"
        )
    return FitView.model_construct(
        label=file.label,
        units=file.units,
        warnings=[*file.warnings, *notes],
        problem=replace_arrays(problem, lambda _, array: array.tolist()),
        parameters=file.parameters,
        correlation=file.whole("correlation").tolist(),
        rms=float(file.whole("rms")),
        classical=file.classical,
        traces=[_trace_view(file, index, most) for index in range(len(lengths))],
        evaluations=int(file.whole("evaluations")),
    )


def _trace_view(file: FitFile, index: int, most: int) -> FittedTraceView:
    trace, source = file.trace(index), file.sources[index]
    kept = peak_indices([trace.data, trace.model], len(trace.t), most)
    columns: dict[str, Any] = {
        name: None if values is None else values[kept].tolist() for name, values in vars(trace).items()
    }
    return FittedTraceView.model_construct(
        **vars(source), unit=source.unit(file.units), rms=trace.rms, **columns
    )


def fit_csv(file: FitFile) -> Iterator[bytes]:
    """Yield a row for each sample of each trace. With voltages and currents, a column gives the unit."""
    is_mixed = bool(file.units) and file.rms_unit is None
    names = ["data", "model", "residual", *(["classical"] if file.classical else [])]
    header = [with_unit("t", file.units.get("t")), *(with_unit(name, file.rms_unit) for name in names)]
    yield csv_lines([["trace", *["unit"] * is_mixed, *header]]).encode()
    for index, source in enumerate(file.sources):
        trace = file.trace(index)
        columns = [trace.t, trace.data, trace.model, trace.data - trace.model, trace.classical]
        prefix = csv_lines([[inert(source.name), *[source.unit(file.units)] * is_mixed, ""]]).removesuffix(
            "\r\n"
        )
        for chunk in chunks(len(trace.t), _ROWS_AT_ONCE):
            rows = np.column_stack([column[chunk] for column in columns if column is not None]).tolist()
            yield "".join(f"{prefix}{','.join(map(repr, row))}\r\n" for row in rows).encode()
