"""Reading the files of solves, sweeps and convergence studies."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fracable.results import variables
from fracable.results.convergence_file import COUNTS, ORDERS
from fracable.results.layout import Position
from fracable.results.models import Row
from fracable.results.reader import ResultFile
from fracable.text import plain, quantity
from solver import CellProperties, ErrorEstimate, Impedance, Norms, Result, Site, SolvedTree, Traces
from solver.arrays import Floats, Numbers
from solver.problem import TYPE_NUMBERS


class SolutionsFile(ResultFile):
    """The file of a solve, or of a sweep, which has the same variables over more dimensions."""

    def holds(self, name: str) -> bool:
        """Tell whether a solution has this variable. A swept key of the same name does not count."""
        return self.has(name) and name not in self._swept_names

    @cached_property
    def _swept_names(self) -> set[str]:
        """The names that came after the first release, and which this file gives to swept keys."""
        newer = filter(self.has, (*variables.NAMES_OF_FORMAT_2, *variables.CELL_VARIABLES.values()))
        return {name for name in newer if "long_name" in self.dataset(name).attrs}

    def names_in(self, variable: str) -> list[str]:
        """Return the probes or the clamps that have a curve in one of `variables.CURVES`."""
        return list(self.whole(variables.CURVES[variable].names)) if self.holds(variable) else []

    def unit_of(self, variable: str) -> str | None:
        return variables.unit_of(variable, self.units)


class Solution:
    """The arrays and figures of a solve, or of one member of a sweep, named as in `solver.Result`."""

    def __init__(self, file: SolutionsFile, position: Position = ()) -> None:
        self._file, self._position = file, position

    def _coordinate(self, name: str) -> Numbers:
        file = self._file
        if not file.holds(name):
            return np.empty(0)
        if file.dataset(name).ndim == 1:
            return np.asarray(file.whole(name))
        padded: Floats = file.read(name, self._position)
        return padded[~np.isnan(padded)].astype(np.intp if name in variables.WHOLE_NUMBERS else float)

    @cached_property
    def t(self) -> Floats:
        return self._coordinate("time")

    @cached_property
    def x(self) -> Floats:
        return self._coordinate("sample_distance" if self._file.holds("sample") else "x")

    @cached_property
    def y(self) -> Floats | None:
        return self._coordinate("y") if self._file.has("y") else None

    @cached_property
    def probe_t(self) -> Floats:
        return self._coordinate("probe_time")

    @cached_property
    def frequencies(self) -> Floats:
        return self._coordinate("frequency")

    @cached_property
    def u(self) -> Floats:
        return self.frames(slice(None))

    @cached_property
    def probes(self) -> Traces:
        return Traces(t=self.probe_t, values=self._named("probes"))

    @cached_property
    def currents(self) -> Traces | None:
        named = self._named("currents")
        return Traces(t=self.probe_t, values=named) if named else None

    @cached_property
    def impedance(self) -> Impedance | None:
        if not (magnitude := self._named("impedance_magnitude")):
            return None
        return Impedance(
            frequencies=self.frequencies, magnitude=magnitude, phase=self._named("impedance_phase")
        )

    @cached_property
    def tree(self) -> SolvedTree | None:
        if not self._file.holds("sample"):
            return None
        return SolvedTree(
            **{field: self._coordinate(name) for field, name in variables.TREE_VARIABLES.items()}
        )

    @property
    def sites(self) -> list[Site]:
        if not self._file.holds("sites"):
            return []
        return [Site(**site) for site in self._file.json_at("sites", self._position)]

    @property
    def cell(self) -> CellProperties | None:
        file, names = self._file, variables.CELL_VARIABLES
        found = {
            field: file.number(name, self._position) for field, name in names.items() if file.holds(name)
        }
        known = {field: value for field, value in found.items() if value is not None}
        return CellProperties(**known) if len(known) == len(names) else None

    @property
    def errors(self) -> Norms | None:
        return self._file.norms(self._position)

    @property
    def error_estimate(self) -> ErrorEstimate | None:
        file = self._file
        if (overall := file.number("error_estimate", self._position)) is None:
            return None
        tables: dict[str, dict[str, float]] = {"probes": {}}
        for field, (variable, dimension) in variables.ESTIMATE_VARIABLES.items():
            if file.holds(variable):
                entries = zip(
                    file.whole(dimension), file.whole(variable)[self._position].tolist(), strict=True
                )
                tables[field] = {name: value for name, value in entries if not math.isnan(value)}
        return ErrorEstimate(max=overall, **tables)

    def frames(self, which: slice, stride: int = 1) -> Floats:
        """Read `u[which]`, at every `stride`-th node."""
        space = [slice(0, len(axis), stride) for axis in (self.y, self.x) if axis is not None]
        if not len(self.t):
            return np.empty((0, *(len(range(part.stop)[part]) for part in space)))
        which = slice(*which.indices(len(self.t)))
        return np.asarray(self._file.read("u", (*self._position, which, *space)))

    def curves(self, variable: str, rows: slice = slice(None), points: slice = slice(None)) -> Floats:
        """Read `[row, point]` of one of `variables.CURVES`. A curve that this member lacks is NaN."""
        axis = self.probe_t if variables.CURVES[variable].axis == "probe_time" else self.frequencies
        points = slice(*points.indices(len(axis)))
        if not self._file.holds(variable):
            return np.empty((0, len(axis[points])))
        return np.asarray(self._file.read(variable, (*self._position, rows, points)))

    def _named(self, variable: str) -> dict[str, Floats]:
        rows = zip(self._file.names_in(variable), self.curves(variable), strict=True)
        return {name: row for name, row in rows if not np.isnan(row[:1]).all()}


class SweepMember(Solution):
    """One member of a sweep: its `values`, its `failure` if it has one, and the arrays of a solve."""

    def __init__(self, file: "SweepFile", position: Position) -> None:
        super().__init__(file, position)
        self.values = {
            key: values[index] for (key, values), index in zip(file.vary.items(), position, strict=True)
        }
        self.failure: str | None = file.whole("failure")[position] or None
        self.warnings: list[str] = file.json_at("member_warnings", position)

    def __repr__(self) -> str:
        state = "failed" if self.failure else "succeeded"
        return f"<SweepMember {plain(json.dumps(self.values), 80)}, {state}>"


class SolveFile(SolutionsFile):
    @cached_property
    def solution(self) -> Solution:
        return Solution(self)


class SweepFile(SolutionsFile):
    @cached_property
    def vary(self) -> dict[str, list[Any]]:
        vary: dict[str, list[Any]] = self.request(with_inputs=False)["vary"]
        return vary

    def members(self) -> Iterator[SweepMember]:
        """Yield every member. The last key changes fastest."""
        for position in itertools.product(*(range(len(values)) for values in self.vary.values())):
            yield SweepMember(self, position)


class ConvergenceFile(ResultFile):
    @property
    def reference(self) -> Literal["exact", "finest"]:
        return "exact" if self.attribute("reference") == "exact" else "finest"

    def rows(self) -> list[Row]:
        return [
            Row(
                grid={name: int(self.whole(name)[index]) for name in COUNTS if self.has(name)},
                errors=self.norms((index,)),
                seconds=float(self.whole("grid_seconds")[index]),
                **{name: self.number(name, (index,)) for name in ORDERS},
            )
            for index in self.whole("grid")
        ]


def error_facts(solutions: Sequence[Solution | Result], unit: str | None) -> dict[str, str]:
    """Return the largest error and the largest estimates, over frames and curves, where there are any."""
    facts = {}
    if errors := [norms.max for solution in solutions if (norms := solution.errors)]:
        facts["max error"] = quantity(max(errors), unit)
    if estimates := [estimate for solution in solutions if (estimate := solution.error_estimate)]:
        sizes = [quantity(max(estimate.largest for estimate in estimates), unit, 2)]
        if currents := [size for estimate in estimates for size in estimate.currents.values()]:
            sizes.append(quantity(max(currents), "nA", 2))
        if shares := [share for estimate in estimates for share in estimate.impedance.values()]:
            sizes.append(f"{max(shares):.2g} of the impedance")
        facts["estimated error"] = ", ".join(sizes)
    return facts


def cell_facts(solution: Solution | Result, electrodes_x: Sequence[float | None]) -> dict[str, str]:
    """Return tau, and the input resistance with its place. On a cable that is the first of `electrodes_x`."""
    if (cell := solution.cell) is None:
        return {}
    if (tree := solution.tree) is None:
        place = f"x = {quantity(next((x for x in electrodes_x if x is not None), solution.x[0]), 'µm', 6)}"
    else:
        place = _place_on(tree, next((site for site in solution.sites if site.role != "probe"), None))
    resistance = quantity(cell.input_resistance_mohm, "MΩ")
    return {"cell": f"τ = {quantity(cell.tau_ms, 'ms')}, input resistance {resistance} at {place}"}


def _place_on(tree: SolvedTree, site: Site | None) -> str:
    is_soma = tree.type == TYPE_NUMBERS["soma"]
    if site is None:
        return "the soma" if is_soma.any() else "the root"
    if is_soma[tree.id == site.sample].any():
        return "the soma"
    return f"sample {site.sample} ({quantity(site.distance, 'µm')} out)"
