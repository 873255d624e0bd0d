"""Writing the file of one solve."""

from typing import TYPE_CHECKING

from fracable.results import layout
from solver import Problem, Result
from solver.arrays import Floats

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile, Variable


class SolveWriter:
    """A `FrameSink` that writes the frames as they come. `finish` writes the rest of the result."""

    _u: "Variable"

    def __init__(self, file: "DimensionedFile", problem: Problem) -> None:
        self._file = file
        self._problem = problem

    def begin(self, t: Floats, x: Floats, y: Floats | None) -> None:
        units = self._problem.units
        axes = {"time": t, "x": x} if y is None else {"time": t, "y": y, "x": x}
        for name, values in axes.items():
            layout.store_axis(self._file, name, values, units)
        self._u = self._file.reserve("u", list(axes), units=units.get("u"))
        self._file.annotate(NX_class="NXdata", signal="u", axes=list(axes))  # for h5web

    def write(self, start: int, frames: Floats) -> None:
        self._u.write([start], frames)

    def finish(self, result: Result) -> None:
        file, unit, names = self._file, result.units.get("u"), list(result.probes.values)
        if names:
            file.dimension("probe", names)
            layout.store_axis(file, "probe_time", result.probes.t, result.units)
            traces = file.reserve("probes", ["probe", "probe_time"], units=unit)
            for index, trace in enumerate(result.probes.values.values()):
                traces.write([index], trace)
        layout.store_norms(file, [], [result.errors], unit)
        layout.store_estimates(file, [], [result.error_estimate], names, unit)
        layout.describe(
            file,
            kind="solve",
            label=self._problem.label,
            request={"problem": self._problem},
            units=result.units,
            warnings=result.warnings,
            seconds=result.seconds,
        )
