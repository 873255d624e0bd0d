"""A probe inside a layer much thinner than a cell reads the same wrong value on both grids.

Probes cost little without frames, so those that look suspicious are read on a third, much finer grid.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Floats
from solver.document import Problem
from solver.space.mesh import Mesh
from solver.space.response import diffusivity_and_kappa

UNRESOLVED = 0.01
"""A gap between two grids, against the solution's range, that is no longer small."""

_SUSPICIOUS = 1e-4
_MOST_CELLS = {1: 2**17, 2: 2**7}
_FINEST_AFTER_AN_EDGE = {1: 64, 2: 0}


def with_thin_layers(
    gaps: Floats,
    *,
    problem: Problem,
    mesh: Mesh,
    traces: Floats,
    solution_range: float,
    briefest_lag: float,
    gaps_when_refined: Callable[[int], Floats],
) -> Floats:
    """Each probe's gap to the best grid within reach, given its gap to the second grid."""
    suspicious = gaps > _SUSPICIOUS * solution_range
    if not suspicious.any():
        return gaps
    layers = _layers_in_a_cell(problem, mesh, problem.domain.t_end / problem.grid.nt)
    after_an_edge = _layers_in_a_cell(problem, mesh, briefest_lag)
    wanted = 1 + max(layers, min(after_an_edge, _FINEST_AFTER_AN_EDGE[problem.dimensions]))
    factor = int(min(wanted, _MOST_CELLS[problem.dimensions] / max(mesh.x.cells, mesh.y.cells)))
    if factor > 2:
        gaps, earlier = gaps_when_refined(factor), gaps
        suspicious &= gaps > 1.5 * earlier  # or else the two finer grids agree
    if layers <= 8 * max(factor, 2) or problem.scheme == "midpoint":
        return gaps
    # No grid within reach resolves the layer. Where the grids disagree, nothing of the trace is known.
    unknown = (gaps > UNRESOLVED * solution_range) | (suspicious & _near_a_side(problem, mesh))
    sizes = abs(traces - problem.equation.rest).max(axis=1)
    return np.where(unknown, np.maximum(gaps, sizes / 2), gaps)


def _layers_in_a_cell(problem: Problem, mesh: Mesh, lag: float) -> float:
    """A cell's width over the distance that a disturbance spreads in this time."""
    kappa = diffusivity_and_kappa(problem, np.array([1 / lag + 0j]))[1]
    return float(max(axis.spacing for axis in mesh.axes.values()) * abs(kappa[0]) ** 0.5)


def _near_a_side(problem: Problem, mesh: Mesh) -> NDArray[np.bool_]:
    """Whether each probe is in an outermost cell."""
    near = np.zeros(len(problem.output.probes), bool)
    for name, axis in mesh.axes.items():
        cells = axis.in_cells(np.array([getattr(probe, name) for probe in problem.output.probes]))
        near |= (cells < 1) | (cells > axis.cells - 1)
    return near
