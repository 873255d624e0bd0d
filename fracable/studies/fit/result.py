"""The result of a fit."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from fracable.results import Selection
from fracable.results.conversions import optional_module, to_frame
from fracable.results.fit_file import FitFile, described
from fracable.serialization import replace_arrays
from fracable.studies.fit.views import FitView, fit_csv, fit_view, fitted_problem
from fracable.studies.result import StudyResult
from fracable.text import counted, quantity
from solver.arrays import Floats
from solver.fitting import ClassicalFit, FittedNumber, FittedTrace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS_SHOWN = 6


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
        return facts
