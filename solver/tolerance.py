"""Choose the cells from `tolerance`."""

import bisect
import math

import numpy as np

from solver.document import Problem
from solver.document.checks import FIRST_CELLS
from solver.errors import ToleranceError
from solver.estimate.comparison import second_grid_obstacle
from solver.limits import Limits
from solver.progress import Progress
from solver.recording import Recording, record
from solver.space.mesh import Mesh

_MARGIN = 1.15
_BOLDEST_STEP = 8
_HOPELESS = 16
"""A factor in cells: beyond the finest grid, or over which the estimate has not fallen."""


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
        if _has_stalled(tried):
            obstacle = "more cells no longer help. " + " ".join(recording.warnings)
            break
        order, excess = _observed_order(tried), min(tried[-1][0] / problem.tolerance, 1e100)
        growth = _MARGIN * excess ** (1 / max(order, 1))
        if cells >= finest or (len(tried) > 3 and cells * growth > _HOPELESS * finest):
            break
        cells = min(2 * math.ceil(cells * min(max(growth, 1.25), _boldest(problem)) / 2), finest)
    closest = "the closest estimate was {:.3g}, with {:,} cells, and ".format(*min(tried)) if tried else ""
    raise ToleranceError(f"tolerance {problem.tolerance:g} cannot be met: {closest}{obstacle}".strip())


def _boldest(problem: Problem) -> float:
    return math.pow(_BOLDEST_STEP, 1 / problem.dimensions)


def _observed_order(tried: list[tuple[float, int]]) -> float:
    """Over the last few grids, because the error at a jump varies with its place in the cell."""
    if len(tried) < 2:
        return 4
    estimates, cells = np.log(tried[-3:]).T
    return min(-float(np.polyfit(cells, estimates, 1)[0]), 4)


def _has_stalled(tried: list[tuple[float, int]]) -> bool:
    """Whether many times the cells have brought nothing, even against the worst of the coarser grids."""
    estimate, cells = tried[-1]
    coarser = [earlier for earlier, fewer in tried if fewer * _HOPELESS <= cells]
    return len(coarser) >= 2 and estimate > max(coarser[-2:]) / 2


def _too_large(problem: Problem, cells: int, limits: Limits) -> bool:
    stored = problem.frame_count * (cells + 1) ** problem.dimensions
    obstacle = second_grid_obstacle(problem, Mesh(problem, cells, cells), limits)
    return stored > limits.max_stored_values or obstacle is not None
