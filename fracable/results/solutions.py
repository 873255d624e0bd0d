"""Reading the files of solves, sweeps and convergence studies."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar, cast

import numpy as np

from fracable.results import outputs
from fracable.results.layout import COUNTS, ORDERS, Position
from fracable.results.models import Row
from fracable.results.outputs import OUTPUT_OF, OUTPUTS, PROBES, SCHEME, STEPS, Output, Quantity
from fracable.results.reader import ResultFile
from fracable.text import plain, quantity
from solver import CellProperties, ErrorEstimate, Impedance, Norms, Result, Site, SolvedTree, Traces
from solver.arrays import Floats, Numbers
from solver.problem import TYPE_NUMBERS

Value = TypeVar("Value")


class SolutionsFile(ResultFile):
    """The file of a solve, or of a sweep, which has the same variables over more dimensions."""

    def holds(self, name: str) -> bool:
        """Tell whether a solution has this variable. A swept key of the same name does not count."""
        return self.has(name) and name not in self._swept_names

    @cached_property
    def _swept_names(self) -> set[str]:
        """The swept keys of an older file whose names later releases use for variables of their own."""
        newer = filter(self.has, (*outputs.FIRST_FORMAT, *outputs.CELL_VARIABLES.values(), SCHEME, STEPS))
        return {name for name in newer if "long_name" in self.dataset(name).attrs}

    def names_in(self, variable: str) -> list[str]:
        """Return the names of the curves in a variable of `OUTPUTS`, such as those of the probes."""
        return list(self.whole(OUTPUT_OF[variable].names)) if self.holds(variable) else []

    def unit_of(self, variable: str) -> str | None:
        return outputs.unit_of(variable, self.units)

    @cached_property
    def _outline(self) -> dict[str, Any]:
        return self.request(with_inputs=False)

    def scheme_of_older_file(self, position: Position) -> str:
        """Return the scheme that was asked for. Files that do not say which ran had no choice."""
        swept = zip(self._outline.get("vary", {}).items(), position, strict=True)
        named = [values[index] for (key, values), index in swept if key == "scheme"]
        return str([self._outline["problem"].get("scheme"), *named][-1] or "contour").lower()


class _Stored(Generic[Value]):
    """An attribute of `Solution` that reads the output of its own name, when it is first asked for."""

    def __set_name__(self, owner: type, name: str) -> None:
        [self._output] = (output for output in OUTPUTS if output.name == name)

    def __get__(self, solution: "Solution | None", owner: type) -> Value:
        if solution is None:
            return cast(Value, self)
        return cast(Value, vars(solution).setdefault(self._output.name, solution.read(self._output)))


class Solution:
    """The arrays and figures of a solve, or of one member of a sweep, named as in `solver.Result`."""

    probes = _Stored[Traces]()
    currents = _Stored[Traces | None]()
    impedance = _Stored[Impedance | None]()
    impedance_map = _Stored[Impedance | None]()
    spikes = _Stored[dict[str, Floats] | None]()

    def __init__(self, file: SolutionsFile, position: Position = ()) -> None:
        self._file, self._position = file, position

    def coordinate(self, name: str) -> Numbers:
        """Return this solution's own points along an axis, without the padding of a sweep's file."""
        file = self._file
        if not file.holds(name):
            return np.empty(0)
        if file.dataset(name).ndim == 1:
            return np.asarray(file.whole(name))
        padded: Floats = file.read(name, self._position)
        return padded[~np.isnan(padded)].astype(np.intp if name in outputs.WHOLE_NUMBERS else float)

    @cached_property
    def t(self) -> Floats:
        return self.coordinate("time")

    @cached_property
    def x(self) -> Floats:
        return self.coordinate("sample_distance" if self._file.holds("sample") else "x")

    @cached_property
    def y(self) -> Floats | None:
        return self.coordinate("y") if self._file.has("y") else None

    @cached_property
    def probe_t(self) -> Floats:
        return self.coordinate("probe_time")

    @cached_property
    def frequencies(self) -> Floats:
        return self.coordinate("frequency")

    @cached_property
    def u(self) -> Floats:
        return self.frames(slice(None))

    @cached_property
    def tree(self) -> SolvedTree | None:
        if not self._file.holds("sample"):
            return None
        return SolvedTree(**{field: self.coordinate(name) for field, name in outputs.TREE_VARIABLES.items()})

    @property
    def sites(self) -> list[Site]:
        if not self._file.holds("sites"):
            return []
        return [Site(**site) for site in self._file.json_at("sites", self._position)]

    @property
    def cell(self) -> CellProperties | None:
        file, names = self._file, outputs.CELL_VARIABLES
        found = {
            field: file.number(name, self._position) for field, name in names.items() if file.holds(name)
        }
        known = {field: value for field, value in found.items() if value is not None}
        return CellProperties(**known) if len(known) == len(names) else None

    @property
    def scheme(self) -> str | None:
        """The scheme that ran. None for a member that failed."""
        if self._file.holds(SCHEME):
            return str(self._file.whole(SCHEME)[self._position]) or None
        return self._file.scheme_of_older_file(self._position)

    @property
    def steps(self) -> int | None:
        steps = self._file.number(STEPS, self._position) if self._file.holds(STEPS) else None
        return None if steps is None else int(steps)

    @property
    def errors(self) -> Norms | None:
        return self._file.norms(self._position)

    @property
    def error_estimate(self) -> ErrorEstimate | None:
        file = self._file
        if (overall := file.number("error_estimate", self._position)) is None:
            return None
        tables: dict[str, dict[str, float]] = {"probes": {}}
        for output in OUTPUTS:
            tables[output.estimate.field] = self.figures(output, output.estimate)
        return ErrorEstimate(max=overall, **tables)

    def figures(self, output: Output, which: Quantity) -> dict[str, float]:
        """Return one of `output.figures`, for each name that has it."""
        if not self._file.holds(which.variable):
            return {}
        values = self._file.whole(which.variable)[self._position].tolist()
        entries = zip(self._file.whole(output.names), values, strict=True)
        return {name: value for name, value in entries if not math.isnan(value)}

    def frames(self, which: slice, stride: int = 1) -> Floats:
        """Read `u[which]`, at every `stride`-th node."""
        space = [slice(0, len(axis), stride) for axis in (self.y, self.x) if axis is not None]
        if not len(self.t):
            return np.empty((0, *(len(range(part.stop)[part]) for part in space)))
        which = slice(*which.indices(len(self.t)))
        return np.asarray(self._file.read("u", (*self._position, which, *space)))

    def axes_of(self, output: Output) -> list[Numbers]:
        return [self.coordinate(axis.name) for axis in output.axes]

    def curves(self, variable: str, rows: slice = slice(None), points: slice = slice(None)) -> Floats:
        """Read `[row, point]` of a variable of `OUTPUTS`. A curve that this member lacks is NaN."""
        first, *others = map(len, self.axes_of(OUTPUT_OF[variable]))
        if not self._file.holds(variable):
            return np.empty((0, len(range(first)[points]), *others))
        parts = [rows, slice(*points.indices(first)), *(slice(0, count) for count in others)]
        return np.asarray(self._file.read(variable, (*self._position, *parts)))

    def read(self, output: Output) -> Any:
        """Return an output as the solver gave it. One with no curves is None, except for the probes."""
        if not (names := self._file.names_in(output.variable)) and output is not PROBES:
            return None
        if output.count:
            rows = dict(zip(names, self.curves(output.variable), strict=True))
            counts = self.figures(output, output.count)
            return {name: rows[name][: int(count)] for name, count in counts.items()} or None
        assert output.python_class
        found = {each.field: named_curves(names, self.curves(each.variable)) for each in output.quantities}
        if not any(found.values()) and output is not PROBES:
            return None
        points = {axis.field: self.coordinate(axis.name) for axis in output.axes if axis.field}
        return output.python_class(**points, **found)


def named_curves(names: Sequence[str], rows: Floats) -> dict[str, Floats]:
    """Name the rows of a variable, and drop those that only other members of a sweep have."""
    return {name: row for name, row in zip(names, rows, strict=True) if not np.isnan(row.flat[:1]).all()}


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
        vary: dict[str, list[Any]] = self._outline["vary"]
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
        for output in OUTPUTS[1:]:
            if found := [
                size for each in estimates for size in getattr(each, output.estimate.field).values()
            ]:
                remarks = {"t": f"ms in the {output.name}", None: f"of the {output.name.replace('_', ' ')}"}
                sizes.append(quantity(max(found), remarks.get(output.estimate.unit, output.estimate.unit), 2))
        facts["estimated error"] = ", ".join(sizes)
    return facts


def cell_facts(solution: Solution | Result, problem: Mapping[str, Any]) -> dict[str, str]:
    """Return tau, and the input resistance with its place. On a cable, `problem` says where that is."""
    if (cell := solution.cell) is None:
        return {}
    if problem.get("cell"):
        place = "the soma"
    elif (tree := solution.tree) is None:
        places = [
            each["x"] for key in ("point_sources", "pipettes", "clamps") for each in problem.get(key, ())
        ]
        place = f"x = {quantity([*places, solution.x[0]][0], 'µm', 6)}"
    else:
        place = _place_on(
            tree,
            next(
                (site for site in solution.sites if site.role in ("point_source", "pipette", "clamp")), None
            ),
        )
    resistance = quantity(cell.input_resistance_mohm, "MΩ")
    return {"cell": f"τ = {quantity(cell.tau_ms, 'ms')}, input resistance {resistance} at {place}"}


def _place_on(tree: SolvedTree, site: Site | None) -> str:
    is_soma = tree.type == TYPE_NUMBERS["soma"]
    if site is None:
        return "the soma" if is_soma.any() else "the root"
    if is_soma[tree.id == site.sample].any():
        return "the soma"
    return f"sample {site.sample} ({quantity(site.distance, 'µm')} out)"
