"""A probe inside a layer much thinner than a cell reads the same wrong value on both grids.

Probes cost little without frames, so those that look suspicious are read on a third, much finer grid.
"""

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Floats
from solver.inputs.formula import Coordinates
from solver.rectangle.mesh import Mesh
from solver.rectangle.response import Coefficients
from solver.space import UNRESOLVED, ProbeCheck

_SUSPICIOUS = 1e-4
_MOST_CELLS = {1: 2**17, 2: 2**7}
_FINEST_AFTER_AN_EDGE = {1: 64, 2: 0}


def with_thin_layers(
    check: ProbeCheck, coefficients: Coefficients, mesh: Mesh, probes: Coordinates
) -> Floats:
    """Give each probe's gap to the best grid within reach."""
    gaps, dimensions = check.gaps, len(mesh.axes)
    suspicious = gaps > _SUSPICIOUS * check.solution_range
    if not suspicious.any():
        return gaps
    layers = _layers_in_a_cell(coefficients, mesh, check.step)
    after_an_edge = _layers_in_a_cell(coefficients, mesh, check.briefest_lag)
    wanted = 1 + max(layers, min(after_an_edge, _FINEST_AFTER_AN_EDGE[dimensions]))
    factor = int(min(wanted, _MOST_CELLS[dimensions] / max(mesh.x.cells, mesh.y.cells)))
    if factor > 2:
        gaps, earlier = check.gaps_when_refined(factor), gaps
        suspicious &= gaps > 1.5 * earlier  # or else the two finer grids agree
    if layers <= 8 * max(factor, 2) or check.takes_steps:
        return gaps
    # No grid within reach resolves the layer. Where the grids disagree, nothing of the trace is known.
    unknown = (gaps > UNRESOLVED * check.solution_range) | (suspicious & _near_a_side(mesh, probes))
    return np.where(unknown, np.maximum(gaps, abs(check.departures).max(axis=1) / 2), gaps)


def _layers_in_a_cell(coefficients: Coefficients, mesh: Mesh, lag: float) -> float:
    """Divide a cell's width by the distance that a disturbance spreads in this time."""
    kappa = coefficients.diffusivity_and_kappa(np.array([1 / lag + 0j]))[1]
    return float(max(axis.spacing for axis in mesh.axes.values()) * abs(kappa[0]) ** 0.5)


def _near_a_side(mesh: Mesh, probes: Coordinates) -> NDArray[np.bool_]:
    """Tell whether each probe is in an outermost cell."""
    near = np.zeros(len(probes["x"]), bool)
    for name, axis in mesh.axes.items():
        cells = axis.in_cells(probes[name].ravel())
        near |= (cells < 1) | (cells > axis.cells - 1)
    return near
