"""The table of a solve's outputs, from which its HDF5 variables, JSON, CSV and panels are all made.

An output is a set of named curves, such as a trace for each probe. To add one, give `solver.Result` and
`solver.ErrorEstimate` a field of its name, and enter it in `OUTPUTS`. Then declare that name where users
meet it: in `models.SolutionView`, `solutions.Solution` and `SolveResult`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from fracable.results.models import ImpedanceMapView, ImpedanceView, TracesView, ViewModel
from solver import CellProperties, Impedance, Result, SolvedTree, Traces
from solver.arrays import Floats, Numbers


class Axis(NamedTuple):
    """A dimension along which curves run. Its points are `field` in Python and JSON, `column` in CSV."""

    name: str
    field: str | None
    column: str
    prefix: str
    """Goes before the column's name if that is taken."""
    companions: tuple[tuple[str, str], ...] = ()
    """Other coordinates along it, each with its CSV column."""


class Quantity(NamedTuple):
    """An HDF5 variable with an entry for each curve. `field` holds the same by name, in Python and JSON."""

    variable: str
    field: str
    unit: str | None
    """Its unit with `membrane`, or a key of the result's `units`."""
    column: str | None
    """Its CSV column, with {} for the curve's name."""
    symbol: str = ""
    title: str = ""
    """The title of its panel in a figure. `symbol` labels the panel's axis."""


@dataclass(frozen=True, kw_only=True)
class Output:
    """One field of a result. Each of its `quantities` is stored as `variable[names, *axes]`."""

    name: str
    python_class: type[Any] | None
    view: type[ViewModel] | None
    """The output's class in Python, and its model in JSON. Both are None for events, such as spikes."""
    names: str
    """The dimension that holds the curves' names."""
    axes: tuple[Axis, ...]
    quantities: tuple[Quantity, ...]
    estimate: Quantity
    """The error of each curve, over `names` alone. Without a unit it is relative."""
    count: Quantity | None = None
    """For events such as spikes, how many each name has. A row with fewer than the most ends in NaN."""
    prefix: str
    """Goes before a column's name if that is taken."""
    format: int
    """The first format of result file that has it."""

    @property
    def variable(self) -> str:
        """The variable whose presence says that a file has this output."""
        return self.quantities[0].variable

    @property
    def figures(self) -> tuple[Quantity, ...]:
        """The quantities that are one number for each name."""
        return (self.count, self.estimate) if self.count else (self.estimate,)


LEVELS = Axis("probe_time", "t", "t", "level")
FREQUENCIES = Axis("frequency", "frequencies", "frequency", "impedance")
SAMPLES = Axis("sample", None, "sample", "map", (("sample_distance", "distance"),))
SPIKE_NUMBERS = Axis("spike", None, "spike", "numbered")

PROBES = Output(
    name="probes",
    python_class=Traces,
    view=TracesView,
    names="probe",
    axes=(LEVELS,),
    quantities=(Quantity("probes", "values", "u", "{}", "u", "Probes"),),
    estimate=Quantity("probe_error_estimate", "probes", "u", None),
    prefix="probe",
    format=1,
)
SPIKES = Output(
    name="spikes",
    python_class=None,
    view=None,
    names="probe",
    axes=(SPIKE_NUMBERS,),
    quantities=(Quantity("spikes", "times", "t", "{} spike time"),),
    estimate=Quantity("spike_error_estimate", "spikes", "t", "{} spike error estimate"),
    count=Quantity("spike_count", "count", None, "{} spike count"),
    prefix="probe",
    format=3,
)
IMPEDANCE_MAP = Output(
    name="impedance_map",
    python_class=Impedance,
    view=ImpedanceMapView,
    names="map",
    axes=(FREQUENCIES, SAMPLES),
    quantities=(
        Quantity("impedance_map_magnitude", "magnitude", "MΩ", "{} impedance", "|Z|", "Impedance"),
        Quantity("impedance_map_phase", "phase", "degrees", "{} impedance phase"),
    ),
    estimate=Quantity("impedance_map_error_estimate", "impedance_map", None, "{} relative error estimate"),
    prefix="map",
    format=3,
)
OUTPUTS = (
    PROBES,
    Output(
        name="currents",
        python_class=Traces,
        view=TracesView,
        names="clamp",
        axes=(LEVELS,),
        quantities=(Quantity("currents", "values", "nA", "{}", "I", "Currents"),),
        estimate=Quantity("current_error_estimate", "currents", "nA", "{} error estimate"),
        prefix="clamp",
        format=2,
    ),
    Output(
        name="impedance",
        python_class=Impedance,
        view=ImpedanceView,
        names="probe",
        axes=(FREQUENCIES,),
        quantities=(
            Quantity("impedance_magnitude", "magnitude", "MΩ", "{} magnitude", "|Z|", "Impedance"),
            Quantity("impedance_phase", "phase", "degrees", "{} phase", "wrapped phase", "Phase"),
        ),
        estimate=Quantity("impedance_error_estimate", "impedance", None, "{} relative error estimate"),
        prefix="impedance",
        format=2,
    ),
    IMPEDANCE_MAP,
    SPIKES,
)

QUANTITIES = {each.variable: each for output in OUTPUTS for each in output.quantities}
OUTPUT_OF = {each.variable: output for output in OUTPUTS for each in output.quantities}
FRAME_AXES = ("time", "y", "x", "sample")
AXES = tuple(dict.fromkeys([*FRAME_AXES, *(axis.name for output in OUTPUTS for axis in output.axes)]))
TREE_VARIABLES = {field.name: f"sample_{field.name}" for field in fields(SolvedTree)} | {"id": "sample"}
"""The variable for each array of a `SolvedTree`. The ids are the coordinate of the others."""
WHOLE_NUMBERS = ("sample", "sample_parent", "sample_type", "spike", "spike_count")
CELL_VARIABLES = {field.name: f"cell_{field.name}" for field in fields(CellProperties)}

SCHEME, STEPS = "solver_scheme", "solver_steps"

FIRST_FORMAT = {
    name: output.format
    for output in reversed(OUTPUTS)
    for name in (
        output.names,
        *(axis.name + ending for axis in output.axes for ending in ("", "_index")),
        *(each.variable for each in (*output.quantities, *output.figures)),
    )
} | dict.fromkeys((*TREE_VARIABLES.values(), "sample_index", "sites"), 2)
"""The format that introduced each variable. In an older file, that name may belong to a swept key."""

_UNITS = {
    **dict.fromkeys(("time", "probe_time"), "t"),
    **dict.fromkeys(("x", "y", "sample_x", "sample_y", "sample_z", "sample_radius", "sample_distance"), "x"),
    **dict.fromkeys(("u", "error_estimate"), "u"),
    "frequency": "Hz",
    "cell_tau_ms": "ms",
    "cell_input_resistance_mohm": "MΩ",
    **{each.variable: each.unit for output in OUTPUTS for each in (*output.quantities, *output.figures)},
}


def unit_of(name: str, units: Mapping[str, str]) -> str | None:
    """Return the unit of a variable, given the result's `units`. Without any, only angles have one."""
    unit = _UNITS.get(name)
    return units.get(unit, unit) if unit and (units or unit == "degrees") else None


def format_version(names: Iterable[str]) -> int:
    """Return the oldest format that holds these variables. Plain cables stay readable by every release."""
    return max((FIRST_FORMAT.get(name, 1) for name in names), default=1)


def variables_along(*axes: Axis) -> list[str]:
    return [variable for variable, output in OUTPUT_OF.items() if output.axes == axes]


def arrays_of(result: Result) -> tuple[dict[str, Numbers], dict[str, dict[str, Floats]]]:
    """Return a result's coordinates by variable, and its curves by variable and then by name.

    The coordinates are the points along each axis, and on a tree all that is known of each sample.
    """
    coordinates: dict[str, Numbers] = {"time": result.t}
    if result.tree:
        coordinates |= {name: getattr(result.tree, field) for field, name in TREE_VARIABLES.items()}
    else:
        coordinates |= {"x": result.x} if result.y is None else {"y": result.y, "x": result.x}
    curves = {}
    for variable, output in OUTPUT_OF.items():
        found = getattr(result, output.name)
        if not (named := found if output.count else getattr(found, QUANTITIES[variable].field, None)):
            continue
        curves[variable] = named
        coordinates |= {axis.name: getattr(found, axis.field) for axis in output.axes if axis.field}
        if output.count:  # numbered from 1. To netCDF, a dimension of no length would be an unlimited one
            coordinates[output.axes[0].name] = 1 + np.arange(max(1, *map(len, named.values())))
    return coordinates, curves
