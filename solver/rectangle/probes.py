"""Reading the solution between the nodes, by sixth-order interpolation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from solver.arrays import Floats, Indices
from solver.document import Probe
from solver.rectangle.axis import Axis
from solver.rectangle.mesh import SIDE_ENDS, Mesh
from solver.rectangle.modes import Modes

Stencils = tuple[Indices, Floats]


class ProbeReader:
    """Reads frames, modes or the data of a side at some places."""

    def __init__(self, mesh: Mesh, probes: Sequence[Probe]) -> None:
        self._mesh = mesh
        self._x = np.array([probe.x for probe in probes])
        self._y = np.array([probe.y or 0.0 for probe in probes])

    def __len__(self) -> int:
        return len(self._x)

    @cached_property
    def _stencils(self) -> tuple[Stencils, Stencils]:
        return self._mesh.y.stencils(self._y), self._mesh.x.stencils(self._x)

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        mesh, (along_y, along_x) = self._mesh, self._stencils
        return _mode_values(mesh.y, mesh.y_modes, along_y), _mode_values(mesh.x, mesh.x_modes, along_x)

    def read(self, frames: Floats) -> Floats:
        """Interpolate frames [k, y, x] at the probes, and give [k, probe]."""
        (rows, y_weights), (columns, x_weights) = self._stencils
        around = frames[:, rows[:, :, None], columns[:, None, :]]
        return np.asarray(np.einsum("kpyx,py,px->kp", around, y_weights, x_weights))

    def read_side(self, side: str, values: Floats) -> Floats:
        """Do as `read` does, for frames that are 0 but for `values[k, node]` along one side."""
        fixed, end = SIDE_ENDS[side]
        along, across = self._stencils if fixed == "x" else self._stencils[::-1]
        node = end % self._mesh.shape[fixed == "x"]
        share = (across[1] * (across[0] == node)).sum(axis=1)
        return np.asarray((values[:, along[0]] * along[1]).sum(axis=-1) * share)

    def read_modes(self, modes: Indices) -> Floats:
        """The value of each of these modes at each probe, [probe, mode]."""
        along_y, along_x = self._modes
        rows, columns = np.divmod(modes, along_x.shape[1])
        return along_y[:, rows] * along_x[:, columns]

    def kink_errors(self, place: float) -> Floats:
        """How far interpolation overshoots z and z^3/6 at each probe, where z = max(x - place, 0)."""
        axis, (nodes, weights) = self._mesh.x, self._stencils[1]
        kink = axis.in_cells(np.array(place))
        straddles = (nodes[:, 0] < kink) & (kink < nodes[:, -1])
        at_nodes = np.maximum(nodes - kink, 0) * axis.spacing
        at_probes = np.maximum(axis.in_cells(self._x) - kink, 0) * axis.spacing
        errors = [
            ((at_nodes**n * weights).sum(axis=1) - at_probes**n) / divisor for n, divisor in ((1, 1), (3, 6))
        ]
        return np.where(straddles, errors, 0.0)


def _mode_values(axis: Axis, modes: Modes, stencils: Stencils) -> Floats:
    nodes, weights = stencils
    rows = np.zeros((len(nodes), axis.cells + 1))
    np.put_along_axis(rows, nodes, weights, axis=1)
    return modes.analyse(rows[:, axis.free])
