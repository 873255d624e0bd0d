"""Choose the cells from `tolerance`."""

import bisect
import math

from solver.errors import ToleranceError
from solver.estimate.comparison import second_grid_obstacle
from solver.limits import Limits
from solver.problem import Problem
from solver.problem.checks import FIRST_CELLS
from solver.progress import Progress
from solver.recording import Recording, record
from solver.space.mesh import Mesh

_MARGIN = 1.15
_BOLDEST_STEP = 8
_HOPELESS = 16
"""Give up without trying the finest grid when the trend asks for this many times its cells."""


def meet_tolerance(problem: Problem, limits: Limits, progress: Progress) -> tuple[Mesh, Recording]:
    """The first mesh found whose estimates, for frames and probes, are all under the tolerance."""
    assert problem.tolerance is not None
    trial = problem.model_copy(update={"exact": None})
    finest = bisect.bisect(
        range(1, limits.max_nodes), False, key=lambda cells: _too_large(problem, cells, limits)
    )
    tried: list[tuple[float, int]] = []
    cells = FIRST_CELLS
    obstacle = f"at this rate it needs more than the {finest:,} cells that the limits allow"
    while True:
        mesh = Mesh(problem, cells, cells)
        share = progress.part(1 - 0.7 ** len(tried), 1 - 0.7 ** (len(tried) + 1))
        recording = record(trial, mesh, sink=None, limits=limits, progress=share)
        if recording.estimate is None:
            obstacle = recording.warnings[-1]
            break
        tried.append((max([recording.estimate.max, *recording.estimate.probes.values()]), cells))
        if tried[-1][0] <= problem.tolerance:
            return mesh, recording
        order = _observed_order(tried)
        if len(tried) > 3 and order < 0.1 and cells > 256:
            obstacle = "more cells no longer help. " + " ".join(recording.warnings)
            break
        growth = _MARGIN * math.exp(min(math.log(tried[-1][0] / problem.tolerance) / max(order, 0.5), 50))
        if cells >= finest or (len(tried) > 3 and order > 0.5 and cells * growth > _HOPELESS * finest):
            break
        cells = min(2 * math.ceil(cells * min(max(growth, 1.25), _boldest(problem)) / 2), finest)
    closest = "the closest estimate was {:.3g}, with {:,} cells, and ".format(*min(tried)) if tried else ""
    raise ToleranceError(f"tolerance {problem.tolerance:g} cannot be met: {closest}{obstacle}".strip())


def _boldest(problem: Problem) -> float:
    return math.pow(_BOLDEST_STEP, 1 / problem.dimensions)


def _observed_order(tried: list[tuple[float, int]]) -> float:
    if len(tried) < 2:
        return 4
    (earlier, fewer), (latest, cells) = tried[-2:]
    return min(math.log(earlier / latest) / math.log(cells / fewer), 4)


def _too_large(problem: Problem, cells: int, limits: Limits) -> bool:
    stored = problem.frame_count * (cells + 1) ** problem.dimensions
    obstacle = second_grid_obstacle(problem, Mesh(problem, cells, cells), limits)
    return stored > limits.max_stored_values or obstacle is not None
