"""The result file of a fit. The traces lie end to end along one dimension, `sample`."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from fracable.results.reader import ResultFile
from solver.fitting import ClassicalFit, Fit, FittedNumber, FittedTrace, Verdict

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile

_ENDS = ("value", "low", "high")


@dataclass(frozen=True, kw_only=True)
class TraceSource:
    """A trace's name, and the probe or the clamp that recorded it."""

    name: str
    probe: str | None
    clamp: str | None

    def unit(self, units: Mapping[str, str]) -> str | None:
        """Return the unit of its values, given those of the problem."""
        return units.get("u") if self.clamp is None or not units else "nA"


def store_fit(
    file: "DimensionedFile",
    fit: Fit,
    sources: Sequence[TraceSource],
    units: Mapping[str, str],
    *,
    grid: Mapping[str, int],
    uses_first_set: bool,
) -> None:
    """Write what a fit has found. `grid` and `uses_first_set` say how the fitted problem is made."""
    trace_units = {source.unit(units) for source in sources}
    unit = trace_units.pop() if len(trace_units) == 1 else None
    for name in ("parameter", "other_parameter"):
        file.dimension(name, list(fit.parameters))
    _store_numbers(file, "", fit.parameters)
    if fit.properties:
        file.dimension("property", list(fit.properties))
        _store_numbers(file, "property_", fit.properties, "property")
    file.annotate(verdict=fit.verdict, reason=fit.reason)
    file.store("correlation", ["parameter", "other_parameter"], fit.correlation)
    file.store("rms", [], fit.rms, units=unit)
    file.store("evaluations", [], fit.evaluations)

    file.dimension("trace", [source.name for source in sources])
    for key in ("probe", "clamp"):
        file.store(f"trace_{key}", ["trace"], [getattr(source, key) or "" for source in sources])
    lengths = [len(trace.t) for trace in fit.traces]
    file.store("trace_samples", ["trace"], lengths, sample_dimension="sample")
    file.dimension("sample", np.arange(sum(lengths)))
    columns = {"t": "t", "data": "data", "model": "model"} | (
        {"classical_model": "classical"} if fit.classical else {}
    )
    for name, field in columns.items():
        variable = file.reserve(name, ["sample"], units=units.get("t") if name == "t" else unit)
        for trace, end in zip(fit.traces, np.cumsum(lengths).tolist(), strict=True):
            variable.write([end - len(trace.t)], getattr(trace, field))
    if fit.classical:
        _store_numbers(file, "classical_", fit.classical.parameters)
        file.store("classical_rms", [], fit.classical.rms, units=unit)
        file.store("classical_rejected", [], int(fit.classical.rejected))
    file.annotate(fitted_problem=json.dumps({"grid": grid, "uses_first_set": uses_first_set}))


def _store_numbers(
    file: "DimensionedFile", prefix: str, numbers: Mapping[str, FittedNumber], along: str = "parameter"
) -> None:
    for end in _ENDS:
        values = [getattr(number, end) for number in numbers.values()]
        file.store(prefix + end, [along], [math.nan if value is None else value for value in values])


class FitFile(ResultFile):
    """An open result file of a fit."""

    @cached_property
    def parameters(self) -> dict[str, FittedNumber]:
        return self._numbers("")

    @cached_property
    def properties(self) -> dict[str, FittedNumber]:
        return self._numbers("property_", "property") if self.has("property") else {}

    @property
    def verdict(self) -> Verdict:
        return cast(Verdict, self.handle.attrs.get("verdict", "inconclusive"))

    @property
    def reason(self) -> str:
        return str(
            self.handle.attrs.get("reason", "The release that made this fit gave no verdict; repeat it.")
        )

    @cached_property
    def classical(self) -> ClassicalFit | None:
        if not self.has("classical_rms"):
            return None
        return ClassicalFit(
            parameters=self._numbers("classical_"),
            rms=float(self.whole("classical_rms")),
            rejected=bool(self.whole("classical_rejected")),
        )

    @cached_property
    def sources(self) -> list[TraceSource]:
        columns = zip(*map(self.whole, ("trace", "trace_probe", "trace_clamp")), strict=True)
        return [
            TraceSource(name=name, probe=probe or None, clamp=clamp or None) for name, probe, clamp in columns
        ]

    @property
    def rms_unit(self) -> str | None:
        """The unit of `rms`, or None if the traces have several."""
        units = {source.unit(self.units) for source in self.sources}
        return units.pop() if len(units) == 1 else None

    def trace(self, index: int) -> FittedTrace:
        lengths = self.whole("trace_samples")
        part = (slice(int(lengths[:index].sum()), int(lengths[: index + 1].sum())),)
        return FittedTrace(
            t=self.read("t", part),
            data=self.read("data", part),
            model=self.read("model", part),
            classical=self.read("classical_model", part) if self.classical else None,
        )

    def _numbers(self, prefix: str, along: str = "parameter") -> dict[str, FittedNumber]:
        return {
            name: FittedNumber(
                value=float(self.whole(f"{prefix}value")[index]),
                low=self.number(f"{prefix}low", (index,)),
                high=self.number(f"{prefix}high", (index,)),
            )
            for index, name in enumerate(self.whole(along))
        }


def described(number: FittedNumber, level: str = "") -> str:
    """Write a value and its interval, down to the second digit of the interval's width."""
    value, low, high = number.value, number.low, number.high
    if low is None and high is None:
        return f"{_text(value, 0)} (not determined)"
    width = 0 if low is None or high is None else high - low
    ends = ("no bound" if end is None else _text(end, width) for end in (low, high))
    return f"{_text(value, width)} ({level}{' to '.join(ends)})"


def _text(value: float, width: float) -> str:
    """Write from three to eight digits, trailing zeros included."""
    if value == 0:
        return "0"
    first = math.floor(math.log10(abs(value)))
    last = min(max(math.floor(math.log10(width)) - 1 if width else first, first - 7), first - 2)
    if not -5 < first < 7:
        return f"{value:.{first - last}e}"
    return f"{round(value, -last):,.{max(-last, 0)}f}"
