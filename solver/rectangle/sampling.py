"""Where inputs are read in space."""

import numpy as np

from solver.arrays import Floats
from solver.inputs.formula import Coordinates, Formula
from solver.rectangle.axis import Axis
from solver.rectangle.mesh import Mesh, tensor


class Sampling:
    """Reads inputs on the nodes, as the compact scheme is defined."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh

    def places(self, side: str | None = None) -> Coordinates:
        return self.mesh.side_coordinates(side) if side else self.mesh.coordinates

    def to_nodes(self, values: Floats, side: str | None = None) -> Floats:
        """From [..., y, x] at `places` to the same on the nodes."""
        return values

    def initial(self, initial: Formula | Floats) -> Floats:
        if isinstance(initial, Formula):
            return self.to_nodes(initial({**self.places(), "t": np.zeros(())}))
        given = np.atleast_2d(initial)
        if given.shape == self.mesh.shape:
            return given
        return tensor(
            lambda rows: _refined(rows, self.mesh.y), lambda rows: _refined(rows, self.mesh.x), given
        )


def _refined(values: Floats, axis: Axis) -> Floats:
    """Interpolate the last dimension onto the nodes of a finer axis."""
    if not axis.cells:
        return values
    nodes, weights = Axis(axis.start, axis.end, values.shape[-1] - 1, axis.held).stencils(axis.nodes)
    return np.asarray(
        sum(values[..., column] * weight for column, weight in zip(nodes.T, weights.T, strict=True))
    )
