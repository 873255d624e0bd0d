"""The JSON views of a result, and the query that narrows them."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from solver import CellProperties, ErrorEstimate, Norms, Site

_INDEX = r" *-?[0-9]{1,9} *"
_FRAMES = rf"({_INDEX}|({_INDEX})?:({_INDEX})?(:({_INDEX})?)?)"


class ViewModel(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        defer_build=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class Selection(ViewModel):
    """The part of a result to return."""

    model_config = ConfigDict(
        extra="forbid", defer_build=False
    )  # FastAPI warns of a query that is built late

    frames: str | None = Field(None, max_length=10_000, pattern=f"^{_FRAMES}(,{_FRAMES})*$")
    """Indices and Python slices of the stored frames, such as `-1`, `0,5,10` or `::10`."""
    stride: int = Field(1, ge=1, le=1_000_000_000)
    """Take every n-th node along x and y."""
    max_points: int | None = Field(None, ge=4, le=1_000_000_000)
    """Thin every axis, and the probes, to at most this many points. The peaks are among those kept."""
    stimuli: bool = False
    """Add each stimulus of a solve as a short trace, to draw beside the response."""


class TracesView(ViewModel):
    t: list[float]
    values: dict[str, list[float]]


class ImpedanceView(ViewModel):
    """The voltage at each probe for a unit sine current at the point source."""

    frequencies: list[float]
    magnitude: dict[str, list[float]]
    """In MΩ with `membrane`."""
    phase: dict[str, list[float]]
    """In degrees, from -180 to 180."""


class ImpedanceMapView(ViewModel):
    """The `input` impedance of each sample, and its `transfer` impedance to the point source."""

    frequencies: list[float]
    magnitude: dict[str, list[list[float]]]
    """`[frequency][sample]`, in MΩ. The samples are those of `tree`."""
    phase: dict[str, list[list[float]]]
    """In degrees, from -180 to 180."""


class TreeView(ViewModel):
    """The samples of the morphology that took part, in the order of a frame. Lengths are in µm."""

    id: list[int]
    parent: list[int]
    """The id of each sample's parent, or -1 at the root."""
    type: list[int]
    x: list[float]
    y: list[float]
    z: list[float]
    radius: list[float]
    distance: list[float]


class StimulusView(ViewModel):
    """What one electrode or side was given. It is thinned, and meant for a plot."""

    path: str
    """Its place in the problem, such as `point_sources[0]`."""
    unit: str | None
    t: list[float]
    values: list[float]


class ResultView(ViewModel):
    """What the JSON of every result holds."""

    label: str | None
    units: dict[str, str]
    """The units of `t`, `x` and `u`. Empty without `membrane`."""
    warnings: list[str]
    problem: dict[str, Any]


class SolutionView(ViewModel):
    """What a solve and a member of a sweep both hold."""

    probes: TracesView | None
    """Null for a member that failed, and above 5 million values in all members together."""
    currents: TracesView | None
    """The current of each clamp and named synapse, in nA. Null without any, and where `probes` is."""
    impedance: ImpedanceView | None
    impedance_map: ImpedanceMapView | None
    spikes: dict[str, list[float]] | None
    """The times at which each probe rises through the threshold. Null if they were not looked for."""
    scheme: str | None
    """The scheme that ran. Null for a member that failed."""
    steps: int | None
    """How many steps in time it took. Null for `contour`."""
    errors: Norms | None
    error_estimate: ErrorEstimate | None
    cell: CellProperties | None
    sites: list[Site]
    """Where each `at` landed on the tree."""


class SolveView(SolutionView, ResultView):
    """The result of a solve. `problem` has its defaults filled in."""

    kind: Literal["solve"] = "solve"
    t: list[float]
    x: list[float]
    """On a tree, the samples' distances."""
    y: list[float] | None
    u: list[list[float]] | list[list[list[float]]] | None
    """`u[t][x]`, `u[t][y][x]`, or on a tree `u[t][sample]`. Null above 2 million values."""
    tree: TreeView | None
    """Null without a morphology, and above 250,000 samples."""
    stimuli: list[StimulusView] | None
    """Null unless the query asks for them."""


class Member(SolutionView):
    values: dict[str, Any]
    """This member's value for each key of `vary`."""
    status: Literal["succeeded", "failed"]
    error: str | None
    warnings: list[str]


class SweepView(ResultView):
    """The result of a sweep. The last key of `vary` changes fastest."""

    kind: Literal["sweep"] = "sweep"
    vary: dict[str, list[Any]]
    members: list[Member]


class Row(ViewModel):
    grid: dict[str, int]
    errors: Norms | None
    """Null for the finest grid, where that is the reference."""
    space_order: float | None
    """From the fall of `errors.max` since the row before. Null if the cells did not change."""
    time_order: float | None
    """The same for `nt`. Null with `contour`, which takes no steps."""
    seconds: float


class ConvergenceView(ResultView):
    """The result of a convergence study."""

    kind: Literal["convergence"] = "convergence"
    reference: Literal["exact", "finest"]
    rows: list[Row]
