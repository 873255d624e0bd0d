"""What a solve returns, and where its frames go."""

from collections.abc import ItemsView, Iterator, KeysView
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from solver.arrays import Floats
from solver.domains.description import CellProperties, Site, SolvedTree
from solver.validation import Problem


@dataclass(frozen=True, kw_only=True)
class Norms:
    """The maximum and L2 distances from `exact`: the largest of any level, and those of the last level."""

    max: float
    l2: float
    final_max: float
    final_l2: float


@dataclass(frozen=True, kw_only=True)
class ErrorEstimate:
    """The estimated largest error in the stored frames (`max`), and along each probe's trace.

    If no frames are stored, `max` is the largest of the traces.
    """

    max: float
    probes: dict[str, float]
    currents: dict[str, float] = field(default_factory=dict)
    """The largest error in each clamp's current, in nA."""
    impedance: dict[str, float] = field(default_factory=dict)
    """The largest relative error of each probe's impedance. It also bounds that of the phase, in radians."""
    impedance_map: dict[str, float] = field(default_factory=dict)
    """The same over all the samples, for "input" and "transfer"."""
    spikes: dict[str, float] = field(default_factory=dict)
    """The largest error in the time of a probe's spikes, in ms. Absent if their number is in doubt."""

    @property
    def largest(self) -> float:
        """The one figure that covers u everywhere in the result: in the frames and at every probe."""
        return max([self.max, *self.probes.values()])


@dataclass(frozen=True, kw_only=True)
class Traces:
    """Named traces over the times `t`. `traces["soma"]` is short for `traces.values["soma"]`."""

    t: Floats
    values: dict[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        if name not in self.values:
            raise KeyError(f"there is no trace {name!r}; the names are {list(self.values)[:20]}")
        return self.values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def __contains__(self, name: object) -> bool:
        return name in self.values

    def keys(self) -> KeysView[str]:
        return self.values.keys()

    def items(self) -> ItemsView[str, Floats]:
        return self.values.items()


@dataclass(frozen=True, kw_only=True)
class Impedance:
    """The voltage at each probe for a unit sine current at the point source, at each frequency."""

    frequencies: Floats
    """In Hz with `membrane`, and otherwise in cycles per unit of time."""
    magnitude: dict[str, Floats]
    """In MΩ with `membrane`."""
    phase: dict[str, Floats]
    """In degrees, from -180 to 180. It is negative where the voltage lags."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A solved problem. `u[frame, x]` or `u[frame, y, x]` is at times `t`, or None if it went to a sink.

    On a tree it is `u[frame, sample]`, and `x` holds the samples' distances.
    """

    problem: Problem
    t: Floats
    x: Floats
    y: Floats | None
    u: Floats | None
    probes: Traces
    errors: Norms | None
    error_estimate: ErrorEstimate | None
    warnings: list[str]
    units: dict[str, str]
    seconds: float
    currents: Traces | None = None
    """The current that each clamp injects, in nA, at every level."""
    impedance: Impedance | None = None
    impedance_map: Impedance | None = None
    """On a tree, `[frequency, sample]` of each sample's "input" impedance, and of its "transfer" impedance to
    the point source."""
    spikes: dict[str, Floats] | None = None
    """The times at which each probe rises through the threshold. None if spikes were not looked for."""
    cell: CellProperties | None = None
    tree: SolvedTree | None = None
    sites: list[Site] = field(default_factory=list)
    scheme: str = "contour"
    """The scheme that ran."""
    steps: int | None = None
    """How many steps in time it took. None for `contour`, which takes none."""

    def __repr__(self) -> str:
        estimate = f"{self.error_estimate.largest:.2g}" if self.error_estimate else None
        return (
            f"<Result: {len(self.t):,} frames, {len(self.probes.values):,} probes, "
            f"estimated error {estimate}, {len(self.warnings):,} warnings>"
        )


class FrameSink(Protocol):
    """Receives the frames as they are computed, so that they need not fit in memory."""

    def begin(self, t: Floats, x: Floats, y: Floats | None) -> None:
        """Called once, before the first frame."""

    def write(self, start: int, frames: Floats) -> None:
        """Store `frames` as `u[start : start + len(frames)]`. Blocks arrive in order."""


class FramesInMemory:
    """The `FrameSink` that keeps every frame in one array."""

    u: Floats | None = None

    def begin(self, t: Floats, x: Floats, y: Floats | None) -> None:
        self.u = np.empty((len(t), len(x)) if y is None else (len(t), len(y), len(x)))

    def write(self, start: int, frames: Floats) -> None:
        assert self.u is not None
        self.u[start : start + len(frames)] = frames
