"""Writing the file of one solve."""

from typing import TYPE_CHECKING

import numpy as np

from fracable.results import layout, variables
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
        self._axes: dict[str, Floats] = {}

    def begin(self, t: Floats, x: Floats, y: Floats | None) -> None:
        if not len(t):
            return
        if self._problem.morphology:
            self._axes = {"time": t, "sample": np.zeros(len(x))}  # the ids come with the result
        else:
            self._axes = {"time": t, "x": x} if y is None else {"time": t, "y": y, "x": x}
        units = self._problem.units
        for name, values in self._axes.items():
            variables.store_coordinate(self._file, name, values, units)
        self._u = self._file.reserve("u", list(self._axes), units=units.get("u"))
        self._file.annotate(NX_class="NXdata", signal="u", axes=list(self._axes))  # for h5web

    def write(self, start: int, frames: Floats) -> None:
        if len(frames):
            self._u.write([start], frames)

    def finish(self, result: Result) -> None:
        file, units = self._file, result.units
        coordinates, curves = variables.coordinates_of(result), variables.curves_of(result)
        for name, values in coordinates.items():
            if name not in self._axes and len(values):
                variables.store_coordinate(file, name, values, units)
        if "sample" in self._axes:
            file.correct_dimension("sample", coordinates["sample"])
        names = {variables.CURVES[variable].names: list(named) for variable, named in curves.items()}
        for dimension, listed in names.items():
            file.dimension(dimension, listed)
        for variable, named in curves.items():
            stored = file.reserve(
                variable, variables.CURVES[variable], units=variables.unit_of(variable, units)
            )
            for index, curve in enumerate(named.values()):
                stored.write([index], curve)
        variables.store_findings(file, [], [result], names, units)
        problem = self._problem.model_dump(exclude_none=True)
        problem["equation"].setdefault("rest", self._problem.equation.rest)  # a doubtful one is not dumped
        layout.describe(
            file,
            kind="solve",
            label=self._problem.label,
            request={"problem": problem},
            units=units,
            warnings=result.warnings,
            seconds=result.seconds,
            version=variables.format_version([*coordinates, *curves]),
        )
