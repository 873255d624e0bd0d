"""What a result says about the cell itself: its shape, where electrodes landed, and its passive figures."""

from dataclasses import dataclass, field
from typing import Literal

from solver.arrays import Floats, Indices


@dataclass(frozen=True, kw_only=True, eq=False)
class SolvedTree:
    """The samples of a morphology that took part in a solve, in the order of a frame. Lengths are in µm."""

    id: Indices
    parent: Indices
    """The id of each sample's parent, or -1 at the root."""
    type: Indices
    """SWC's type numbers: 1 for the soma, 2 for the axon, 3 for basal and 4 for apical dendrites."""
    x: Floats
    y: Floats
    z: Floats
    radius: Floats
    distance: Floats
    """The path length from where a neurite leaves the soma."""


@dataclass(frozen=True, kw_only=True)
class Site:
    """The place on a tree at which one `at` landed. Lengths are in µm."""

    role: Literal["probe", "point_source", "pipette", "clamp", "synapse"]
    name: str
    """The name of the probe, pipette, clamp or synapse, or else its index in its list."""
    sample: int
    """The id of the sample at this place, or else of the next one on the way out from the soma."""
    distance: float
    diameter: float
    x: float
    y: float
    z: float


@dataclass(frozen=True, kw_only=True)
class CellProperties:
    """The two figures by which a lab knows a passive cell."""

    tau_ms: float
    """The membrane's time constant, rm times cm."""
    input_resistance_mohm: float
    """With every order at 1 and no clamp. It is taken at the first point source, pipette or clamp, or else
    at the soma or the cable's start."""


@dataclass(frozen=True, kw_only=True)
class DomainDescription:
    """What a mesh adds to the result. A problem without `membrane` has none of it."""

    cell: CellProperties | None = None
    capacitance_pf: float | None = None
    """The whole capacitance of a tree."""
    tree: SolvedTree | None = None
    sites: list[Site] = field(default_factory=list)
