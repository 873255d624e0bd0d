"""What a solve returns, and where its frames go."""

from dataclasses import dataclass
from typing import Protocol

from solver.arrays import Floats
from solver.document import Problem


@dataclass(frozen=True, kw_only=True)
class Norms:
    """Distance from `exact`: the largest over all levels, and at the last one."""

    max: float
    l2: float
    final_max: float
    final_l2: float


@dataclass(frozen=True, kw_only=True)
class ErrorEstimate:
    """Estimated largest error over the stored frames, and along each probe's trace."""

    max: float
    probes: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Traces:
    """The solution at each probe, at every level."""

    t: Floats
    values: dict[str, Floats]


@dataclass(frozen=True, kw_only=True)
class Result:
    """`u[frame, x]` or `u[frame, y, x]` at times `t`; None if the frames went to a `FrameSink`."""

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


class FrameSink(Protocol):
    """Receives the frames as they are computed, so that they need not fit in memory."""

    def begin(self, t: Floats, x: Floats, y: Floats | None) -> None:
        """Called once, before the first frame."""

    def write(self, start: int, frames: Floats) -> None:
        """Store `frames` as `u[start : start + len(frames)]`. Blocks arrive in order."""
