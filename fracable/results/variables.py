"""The variables that hold a solution. A solve's file and a sweep's are both written from these tables."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from fracable.results import layout
from solver import CellProperties, ErrorEstimate, Norms, Result, Site, SolvedTree
from solver.arrays import Floats, Numbers

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile


class Curves(NamedTuple):
    """The dimensions of a variable that holds one curve for each probe, or for each clamp."""

    names: str
    axis: str


AXES = ("time", "y", "x", "sample", "probe_time", "frequency")
FRAME_AXES = AXES[:4]
CURVES = {
    "probes": Curves("probe", "probe_time"),
    "currents": Curves("clamp", "probe_time"),
    "impedance_magnitude": Curves("probe", "frequency"),
    "impedance_phase": Curves("probe", "frequency"),
}
TREE_VARIABLES = {field.name: f"sample_{field.name}" for field in fields(SolvedTree)} | {"id": "sample"}
"""The variable for each array of a `SolvedTree`. The ids are the coordinate of the others."""
WHOLE_NUMBERS = ("sample", "sample_parent", "sample_type")
CELL_VARIABLES = {field.name: f"cell_{field.name}" for field in fields(CellProperties)}
ESTIMATE_VARIABLES = {
    "probes": ("probe_error_estimate", "probe"),
    "currents": ("current_error_estimate", "clamp"),
    "impedance": ("impedance_error_estimate", "probe"),
}
"""The variable for each table of an `ErrorEstimate`, and the dimension that holds its names."""

NAMES_OF_FORMAT_2 = {
    *TREE_VARIABLES.values(),
    *("sample_index", "sites", "clamp", "currents", "current_error_estimate"),
    *("frequency", "frequency_index", "impedance_magnitude", "impedance_phase", "impedance_error_estimate"),
}
"""In a file of format 1 these names are free, and a swept parameter may have one."""

_PROBLEM_UNITS = {
    **dict.fromkeys(("time", "probe_time"), "t"),
    **dict.fromkeys(("x", "y", "sample_x", "sample_y", "sample_z", "sample_radius", "sample_distance"), "x"),
    **dict.fromkeys(("u", "probes", "error_estimate", "probe_error_estimate"), "u"),
}
_MEMBRANE_UNITS = {
    "currents": "nA",
    "current_error_estimate": "nA",
    "frequency": "Hz",
    "impedance_magnitude": "MΩ",
    "cell_tau_ms": "ms",
    "cell_input_resistance_mohm": "MΩ",
}


def unit_of(name: str, units: Mapping[str, str]) -> str | None:
    """Return the unit of a variable, in a result that has these `units`."""
    if name in _PROBLEM_UNITS:
        return units.get(_PROBLEM_UNITS[name])
    return "degrees" if name == "impedance_phase" else _MEMBRANE_UNITS.get(name) if units else None


def format_version(names: Iterable[str]) -> int:
    """Return the oldest format that holds these variables. Plain cables stay readable by every release."""
    return 1 if NAMES_OF_FORMAT_2.isdisjoint(names) else 2


def coordinates_of(result: Result) -> dict[str, Numbers]:
    """Return the points along each axis of a result, and on a tree all that it says of each sample."""
    found: dict[str, Numbers | None] = {"time": result.t}
    if result.tree:
        found |= {name: getattr(result.tree, field) for field, name in TREE_VARIABLES.items()}
    else:
        found |= {"y": result.y, "x": result.x}
    for traces in (result.probes, result.currents):
        if traces and traces.values:
            found["probe_time"] = traces.t
    if result.impedance and result.impedance.magnitude:
        found["frequency"] = result.impedance.frequencies
    return {name: points for name, points in found.items() if points is not None}


def curves_of(result: Result) -> dict[str, dict[str, Floats]]:
    """Return the curves of a result by variable, and then by the name of the probe or the clamp."""
    found = {
        "probes": result.probes.values,
        "currents": result.currents.values if result.currents else {},
        "impedance_magnitude": result.impedance.magnitude if result.impedance else {},
        "impedance_phase": result.impedance.phase if result.impedance else {},
    }
    return {variable: curves for variable, curves in found.items() if curves}


def store_coordinate(file: "DimensionedFile", name: str, values: Numbers, units: Mapping[str, str]) -> None:
    """Store one of `coordinates_of`. The axis `sample` must come before the other variables of a tree."""
    values = values.astype(np.int64) if name in WHOLE_NUMBERS else values
    if name in AXES:
        # "X" or "Y" for `axis` would make VTK wrap the grid around a globe.
        file.dimension(name, values, units=unit_of(name, units), axis="T" if name == "time" else None)
    else:
        file.store(name, ["sample"], values, units=unit_of(name, units))


class Findings(Protocol):
    """What a solve found, beside its arrays."""

    @property
    def errors(self) -> Norms | None: ...
    @property
    def error_estimate(self) -> ErrorEstimate | None: ...
    @property
    def cell(self) -> CellProperties | None: ...
    @property
    def sites(self) -> list[Site]: ...


def store_findings(
    file: "DimensionedFile",
    dimensions: Sequence[str],
    solves: Sequence[Findings],
    names: Mapping[str, Sequence[str]],
    units: Mapping[str, str],
) -> None:
    """Store one entry for each solve over `dimensions`. `names` holds those of the probes and the clamps."""

    def store(name: str, values: Sequence[object], *more: str) -> None:
        file.store(name, [*dimensions, *more], values, units=unit_of(name, units))

    layout.store_norms(file, dimensions, [solve.errors for solve in solves], units.get("u"))
    estimates = [solve.error_estimate for solve in solves]
    if any(estimates):
        store("error_estimate", [estimate.max if estimate else math.nan for estimate in estimates])
    for field, (variable, dimension) in ESTIMATE_VARIABLES.items():
        tables = [getattr(estimate, field, {}) for estimate in estimates]
        if any(tables) and dimension in names:
            store(
                variable,
                [[table.get(name, math.nan) for name in names[dimension]] for table in tables],
                dimension,
            )
    if any(solve.cell for solve in solves):
        for field, variable in CELL_VARIABLES.items():
            store(variable, [float(getattr(solve.cell, field, math.nan)) for solve in solves])
    if any(solve.sites for solve in solves):
        texts = [json.dumps(list(map(asdict, solve.sites))) for solve in solves]
        file.store("sites", dimensions, np.array(texts, dtype=object))
