"""What `solve` asks of a scheme."""

from typing import Protocol

from solver.arrays import Floats
from solver.contour.scheme import ContourRun
from solver.document import Problem
from solver.inputs.sampling import Sampling
from solver.midpoint.scheme import MidpointRun
from solver.progress import Progress
from solver.space.probes import Probes


class Run(Protocol):
    """One scheme at work on one mesh. Level 0 is the initial data, and is not its concern."""

    warnings: list[str]
    unresolved_fraction: float
    """The largest fraction of an input that it could not resolve in time."""
    held_arrays: int
    """How many arrays of the mesh's size its inputs take."""

    def frames(self, times: Floats, progress: Progress) -> Floats:
        """u[time, y, x]. Times are above 0, and increase from one call to the next."""

    def traces(self, probes: Probes, progress: Progress) -> Floats:
        """u[probe, level]. It is called last."""


def start_run(problem: Problem, sampling: Sampling, frame_times: Floats, progress: Progress) -> Run:
    if problem.scheme == "midpoint":
        return MidpointRun(problem, sampling)
    return ContourRun(problem, sampling, frame_times, progress)
