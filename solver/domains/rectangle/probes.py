"""Reading the solution between the nodes, by sixth-order interpolation."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from solver.arrays import Floats, Indices
from solver.domains.rectangle.axis import Axis, Modes
from solver.domains.rectangle.mesh import SIDE_ENDS, Mesh
from solver.inputs.formula import Coordinates

Stencils = tuple[Indices, Floats]
"""The nodes [probe, node] along one axis that each probe reads, and their weights."""


class ProbeReader:
    """Reads frames, modes or the data of a side at some places.

    `stencils` replaces interpolation along the axes that it names.
    """

    def __init__(
        self, mesh: Mesh, places: Coordinates, stencils: Mapping[str, Stencils] | None = None
    ) -> None:
        self._mesh, self._given = mesh, stencils or {}
        self.places = {name: values.ravel() for name, values in places.items()}

    def __len__(self) -> int:
        return len(self.places["x"])

    @cached_property
    def stencils(self) -> dict[str, Stencils]:
        return {
            name: self._given.get(name) or axis.stencils(self.places.get(name, self.places["x"]))
            for name, axis in (("y", self._mesh.y), ("x", self._mesh.x))
        }

    @cached_property
    def _modes(self) -> tuple[Floats, Floats]:
        mesh, (along_y, along_x) = self._mesh, self.stencils.values()
        return _mode_values(mesh.y, mesh.y_modes, along_y), _mode_values(mesh.x, mesh.x_modes, along_x)

    def read(self, frames: Floats) -> Floats:
        """Interpolate frames [k, y, x] at the probes, and give [k, probe]."""
        (rows, _), (columns, _) = self.stencils.values()
        return self._weighed(frames[:, rows[:, :, None], columns[:, None, :]])

    def read_side(self, side: str, values: Floats) -> Floats:
        """Do as `read` does, for frames that are 0 but for `values[k, node]` along one side."""
        fixed, end = SIDE_ENDS[side]
        along, across = self.stencils["y" if fixed == "x" else "x"], self.stencils[fixed]
        node = end % self._mesh.shape[fixed == "x"]
        share = (across[1] * (across[0] == node)).sum(axis=1)
        return np.asarray((values[:, along[0]] * along[1]).sum(axis=-1) * share)

    def read_modes(self, modes: Indices) -> Floats:
        """Give the value of each of these modes at each probe, as [probe, mode]."""
        along_y, along_x = self._modes
        rows, columns = np.divmod(modes, along_x.shape[1])
        return along_y[:, rows] * along_x[:, columns]

    def kink_errors(self, place: float) -> Floats:
        """Tell how far interpolation overshoots z and z^3/6 at each probe, where z = max(x - place, 0)."""
        axis, (nodes, weights) = self._mesh.x, self.stencils["x"]
        kink = axis.in_cells(np.array(place))
        straddles = (nodes[:, 0] < kink) & (kink < nodes[:, -1])
        if not straddles.any():
            return np.zeros((2, len(self)))
        at_nodes = np.maximum(nodes - kink, 0) * axis.spacing
        at_probes = np.maximum(axis.in_cells(self.places["x"]) - kink, 0) * axis.spacing
        errors = [
            ((at_nodes**n * weights).sum(axis=1) - at_probes**n) / divisor for n, divisor in ((1, 1), (3, 6))
        ]
        return np.where(straddles, errors, 0.0)

    def corner_errors(self, side: str, values: Floats) -> Floats:
        """Tell how far interpolation overshoots at each probe, [k, probe], beside this side's corners.

        Where a side at 1 meets a side at 0, u is nearly the angle from the latter, in right angles. No
        polynomial follows that. The errors of two sides that agree at their corner cancel.
        """
        fixed, end = SIDE_ENDS[side]
        along = "y" if fixed == "x" else "x"
        errors = np.zeros((len(values), len(self)))
        for corner in (0, -1):
            if self._mesh.axes[along].held[corner]:
                at_nodes, at_probes = map(_angle, self._distances(fixed, end), self._distances(along, corner))
                # `values` holds this side's half of the corner.
                errors += np.outer(2 * values[:, corner], self._weighed(at_nodes[None])[0] - at_probes)
        return errors

    def _distances(self, name: str, end: int) -> list[Floats]:
        """Give the distances from one end of an axis, of the nodes [probe, y, x] and of the probes."""
        axis, nodes = self._mesh.axes[name], self.stencils[name][0]
        origin, around = end % (axis.cells + 1), np.expand_dims(nodes, 1 if name == "x" else 2).astype(float)
        return [abs(cells - origin) * axis.spacing for cells in (around, axis.in_cells(self.places[name]))]

    def _weighed(self, around: Floats) -> Floats:
        (_, y_weights), (_, x_weights) = self.stencils.values()
        return np.asarray(np.einsum("kpyx,py,px->kp", around, y_weights, x_weights))


def _angle(from_side: Floats, from_other: Floats) -> Floats:
    """Give the angle about a corner, from 0 on the other side to 1 on this one. The corner has the mean."""
    return np.where(from_side + from_other > 0, np.arctan2(from_other, from_side) / (np.pi / 2), 0.5)


def _mode_values(axis: Axis, modes: Modes, stencils: Stencils) -> Floats:
    nodes, weights = stencils
    rows = np.zeros((len(nodes), axis.cells + 1))
    rows[np.arange(len(nodes))[:, None], nodes] = weights
    return modes.analyse(rows[:, axis.free])
