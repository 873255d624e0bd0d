"""The result of a fit: in Python, as JSON and as a table."""

import json
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fracable.results import Selection
from fracable.results.csv_views import csv_lines, inert
from fracable.results.fit_file import FitFile, described
from fracable.results.json_views import MOST_PROBE_VALUES, MOST_VALUES, refuse_frames
from fracable.results.models import ResultView, ViewModel
from fracable.results.slicing import peak_indices
from fracable.serialization import replace_arrays
from fracable.studies.fit.setups import changed
from fracable.studies.paths import parse_path
from fracable.studies.result import StudyResult, frame_of_csv, optional_module, to_frame
from fracable.text import counted, quantity, with_unit
from solver.arrays import Floats, chunks
from solver.fitting import ClassicalFit, FittedNumber, FittedTrace, Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_AT_ONCE = 10_000

_NUMBERS_SHOWN = 6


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
    verdict: Verdict
    """Whether the membrane of this model is fractional."""
    reason: str
    parameters: dict[str, FittedNumber]
    properties: dict[str, FittedNumber]
    """Those figures of the cell, such as `input_resistance_mohm`, that depend on a free number."""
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
    lengths, allowed = file.whole("trace_samples"), MOST_PROBE_VALUES // (4 if file.classical else 3)
    most = selection.max_points or int(lengths.max())
    if lengths.clip(max=most).sum() > allowed:
        most = allowed // len(lengths)
        notes.append(
            f"each trace is thinned to {most:,} samples for JSON; the CSV and the HDF5 file hold them all"
        )
    return FitView.model_construct(
        label=file.label,
        units=file.units,
        warnings=[*file.warnings, *notes],
        problem=replace_arrays(problem, lambda _, array: array.tolist()),
        verdict=file.verdict,
        reason=file.reason,
        parameters=file.parameters,
        properties=file.properties,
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


class FitResult(StudyResult[FitFile]):
    """The result of `fit`.

    Example:
        >>> order = result.parameters["equation.alpha"]
        >>> order.value, order.low, order.high, result.classical.rejected
    """

    view_model = FitView
    file_class = FitFile

    @property
    def parameters(self) -> dict[str, FittedNumber]:
        """The `value` of each free number by its path, and the `low` and `high` ends of its 95% interval."""
        return self._file.parameters

    @property
    def properties(self) -> dict[str, FittedNumber]:
        """The same for those figures of the cell, such as `tau_ms`, that depend on a free number."""
        return self._file.properties

    @property
    def verdict(self) -> Verdict:
        """`fractional`, `classical` or `inconclusive`. It holds for the model that was fitted."""
        return self._file.verdict

    @property
    def reason(self) -> str:
        """One sentence on the verdict, with what would settle it."""
        return self._file.reason

    @property
    def correlation(self) -> Floats:
        """The correlations between the free numbers, in the order of `parameters`."""
        correlation: Floats = self._file.whole("correlation")
        return correlation

    @property
    def rms(self) -> float:
        """The root mean square of data less model, over all the windows and with the weights."""
        return float(self._file.whole("rms"))

    @property
    def classical(self) -> ClassicalFit | None:
        """The `parameters` and `rms` with every free order at 1, and whether that is `rejected`."""
        return self._file.classical

    @cached_property
    def traces(self) -> list[FittedTrace]:
        """Each trace's `t`, `data`, `model`, `classical` and `rms`, in the order of `trace_names`."""
        return [self._file.trace(index) for index in range(len(self._file.sources))]

    @property
    def trace_names(self) -> list[str]:
        """The name of each trace. They follow the order of `data`, with an entry's `sweeps` in turn."""
        return [source.name for source in self._file.sources]

    @property
    def evaluations(self) -> int:
        """At how many points the model was worked out, over all the starts."""
        return int(self._file.whole("evaluations"))

    @cached_property
    def problem(self) -> dict[str, Any]:
        """The problem with the fitted values and the contents of its files, ready for `solve`."""
        problem: dict[str, Any] = replace_arrays(fitted_problem(self._file), lambda _, array: array.tolist())
        return problem

    def to_dataframe(self) -> Any:
        """Return a `pandas.DataFrame` with a row for each sample: its trace, `t`, data, model and residual.

        Example:
            >>> result.to_dataframe().groupby("trace")["residual"].std()
        """
        frames = []
        for name, trace in zip(self.trace_names, self.traces, strict=True):
            columns: dict[str, Any] = {"trace": name, "t": trace.t, "data": trace.data, "model": trace.model}
            columns |= {"residual": trace.data - trace.model, "classical": trace.classical}
            frames.append(to_frame((each for each in columns.items() if each[1] is not None), self.units))
        return optional_module("pandas").concat(frames, ignore_index=True)

    def parameter_table(self) -> Any:
        """Return a `pandas.DataFrame` with a row for each free number and each property.

        Example:
            >>> result.parameter_table().loc["tau_ms", ["low", "high"]]
        """
        return frame_of_csv(self._parameters_csv()).set_index("name")

    def _parameters_csv(self) -> bytes:
        held = self.classical.parameters if self.classical else {}
        rows: list[list[Any]] = [["name", "kind", "value", "low", "high", *["at_order_1"] * bool(held)]]
        for kind, numbers in (("parameter", self.parameters), ("property", self.properties)):
            for name, number in numbers.items():
                classical = [held[name].value if name in held else None] * bool(held)
                rows.append([inert(name), kind, number.value, number.low, number.high, *classical])
        return csv_lines(rows).encode()

    def _view(self, selection: Selection) -> FitView:
        return fit_view(self._file, selection)

    def _csv(self) -> Iterator[bytes]:
        return fit_csv(self._file)

    def _draw(self, figure: "Figure") -> None:
        from fracable.plots.fit import draw_fit

        draw_fit(self._file, figure)

    def _facts(self) -> dict[str, str]:
        unit, numbers = self._file.rms_unit, list(self.parameters.items())
        shown = _NUMBERS_SHOWN if len(numbers) <= _NUMBERS_SHOWN else _NUMBERS_SHOWN - 1
        facts = {path: described(number, "95%: ") for path, number in numbers[:shown]}
        if numbers[shown:]:
            facts["and"] = f"{len(numbers) - shown} more in parameters"
        facts["rms"] = f"{quantity(self.rms, unit, 3)} in {counted(len(self.trace_names), 'trace')}"
        if self.classical:
            verdict = "rejected" if self.classical.rejected else "not rejected"
            facts["classical"] = f"{verdict}, with rms {quantity(self.classical.rms, unit, 3)}"
            facts["verdict"] = self.verdict
        return facts
