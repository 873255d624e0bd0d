"""Checking the mesh at the optimum, and refining it until its error is far below the noise."""

import math
from dataclasses import dataclass

import numpy as np

from solver.arrays import Floats
from solver.errors import SolveError
from solver.fitting.descent import Optimum, descend
from solver.fitting.model import FitModel
from solver.fitting.task import Observation

_FAR_BELOW = 0.01
_NOTICEABLE = 0.2
"""Both are an error of the mesh, against the residual."""
_LEAST_RESIDUAL = 2e-5
"""Data without noise count as having this much, against their range."""
_MOST_FACTOR = 64
_MOST_NODES = 100_000
"""A larger mesh is not refined, for a fit solves on it many times."""


@dataclass(frozen=True, kw_only=True)
class CheckedOptimum:
    """An optimum on a mesh that is `factor` times as fine as the first."""

    model: FitModel
    optimum: Optimum
    factor: int
    gaps: dict[Observation, Floats]
    """What a mesh twice as fine again adds to the model of each observation."""
    warnings: list[str]


def refine(model: FitModel, optimum: Optimum) -> CheckedOptimum:
    """Halve the cells and descend again, as often as it matters and the limits allow."""
    factor = 1
    while True:
        try:
            finer = model.refined()
            gaps, share, meets_tolerance = _compare(model, finer, optimum.point)
        except SolveError as error:
            warning = f"the error of the mesh is not known, because a finer one cannot be run: {error}"
            return CheckedOptimum(model=model, optimum=optimum, factor=factor, gaps={}, warnings=[warning])
        is_large = factor == _MOST_FACTOR or any(
            mesh.cells**mesh.dimensions > _MOST_NODES for mesh in finer.meshes.values()
        )
        if is_large or (share <= _FAR_BELOW and meets_tolerance):
            break
        model, optimum, factor = finer, descend(finer, optimum.point), 2 * factor
    warnings = []
    if share > _NOTICEABLE:
        warnings.append(
            f"the mesh is too coarse for these data: its error is {share:.0%} of the residual, and the "
            "intervals were widened for that. Use more cells, or start the window later after a step"
        )
    elif not meets_tolerance:
        warnings.append("the model does not meet the problem's tolerance, but its error is below the noise")
    return CheckedOptimum(model=model, optimum=optimum, factor=factor, gaps=gaps, warnings=warnings)


def _compare(
    model: FitModel, finer: FitModel, point: Floats
) -> tuple[dict[Observation, Floats], float, bool]:
    """Give the gaps, the largest share of a residual that they are, and whether they meet `tolerance`."""
    gaps, share, meets_tolerance = {}, 0.0, True
    ranges = {False: 0.0, True: 0.0}
    for each in model.observations:
        ranges[each.is_current] = max(ranges[each.is_current], float(np.ptp(each.values)))
    for (observation, coarse), (_, fine) in zip(model.curves([point]), finer.curves([point]), strict=True):
        counted = observation.in_window
        gaps[observation] = gap = (fine[0] - coarse[0]) * counted
        residual = float(np.linalg.norm((observation.values - coarse[0])[counted]))
        floor = _LEAST_RESIDUAL * ranges[observation.is_current] * math.sqrt(counted.sum())
        share = max(share, float(np.linalg.norm(gap) / (max(residual, floor) or 1)))
        if not observation.is_current:
            tolerance = model.tolerances[observation.setup]
            meets_tolerance &= tolerance is None or bool(abs(gap).max() <= tolerance)
    return gaps, share, meets_tolerance
