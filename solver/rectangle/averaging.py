"""Read inputs between the nodes too, where a jump or a narrow peak may lie.

The compact scheme's C f stands for the average of f under each node's hat function. Here that average is
taken by quadrature, which closes in on the expressions' breakpoints, and C is then undone.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from solver.arrays import Floats
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Coordinates, Formula
from solver.rectangle.axis import Axis
from solver.rectangle.mesh import SIDE_ENDS, Mesh, tensor
from solver.rectangle.sampling import Sampling

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
_FEWEST_PIECES = {1: 512, 2: 96}
_APPROACH = 2.0 ** (-np.arange(8, 64) / 2)
_MOST_APPROACHED = {1: 256, 2: 4}

Input = tuple[Formula, str | None]
"""An input, and the side that it is on, if any."""


class _HatAverages:
    def __init__(self, axis: Axis, breakpoints: Floats, centres: Floats, fewest_pieces: int) -> None:
        self._axis = axis
        even = np.linspace(axis.start, axis.end, axis.cells * -(-fewest_pieces // axis.cells) + 1)
        offsets = (axis.end - axis.start) * _APPROACH
        approaches = np.add.outer(centres, [offsets, -offsets]).ravel()
        breaks = np.unique(np.concatenate([even, breakpoints, approaches]).clip(axis.start, axis.end))
        # Rounding would put the points of a sliver on the breakpoint itself, where an input may be infinite.
        wide = np.diff(breaks) > 1e-14 * np.maximum(abs(breaks[1:]), abs(breaks[:-1]))
        starts, widths = breaks[:-1][wide], np.diff(breaks)[wide]
        self.points = (starts[:, None] + widths[:, None] * _GAUSS).ravel()
        distances = (self.points - axis.start) / axis.spacing
        left = distances.astype(np.intp).clip(0, axis.cells - 1)
        weights, onward = np.repeat(widths, 2) / (2 * axis.spacing), distances - left
        entries = np.stack([weights * (1 - onward), weights * onward], axis=1).ravel()
        columns = (left[:, None] + [0, 1]).ravel()
        rows = np.arange(0, len(entries) + 1, 2)
        self._hats = sparse.csr_array((entries, columns, rows), shape=(len(left), axis.cells + 1))

    def __call__(self, values: Floats) -> Floats:
        """From the points to the nodes, along the last dimension."""
        averages = self._hats.T @ values.reshape(-1, len(self.points)).T
        return linalg.solve_banded((2, 2), self._bands(), averages, check_finite=False).T.reshape(
            *values.shape[:-1], -1
        )

    def _bands(self) -> Floats:
        """C, in LAPACK's banded form."""
        bands = np.zeros((5, self._axis.cells + 1))
        bands[1:4] = np.array([[1], [10], [1]]) / 12
        bands[[2, 1, 0], [0, 1, 2]] = bands[[2, 3, 4], [-1, -2, -3]] = np.array([7, 6, -1]) / 24
        return bands


class Averaging(Sampling):
    """It averages on the sides of these inputs, and in the volume if one of them is there."""

    def __init__(self, mesh: Mesh, inputs: Sequence[Input]) -> None:
        super().__init__(mesh)
        self._sides = {side for _, side in inputs}
        self._hats = {}
        for name, axis in mesh.axes.items() if inputs else ():
            found = [find_breakpoints(formula, name, (axis.start, axis.end)) for formula, _ in inputs]
            marks = np.unique(np.concatenate([points for f in found for points in (f.switches, f.centres)]))
            approached = marks if len(marks) <= _MOST_APPROACHED[len(mesh.axes)] else marks[:0]
            centres = np.append(approached, [axis.start, axis.end])
            self._hats[name] = _HatAverages(axis, marks, centres, _FEWEST_PIECES[len(mesh.axes)])

    def places(self, side: str | None = None) -> Coordinates:
        places = dict(super().places(side))
        for name in self._averaged(side):
            points = self._hats[name].points
            places[name] = points[None, :] if name == "x" else points[:, None]
        return places

    def to_nodes(self, values: Floats, side: str | None = None) -> Floats:
        along_y, along_x = (self._hats[name] if name in self._averaged(side) else np.asarray for name in "yx")
        return tensor(along_y, along_x, values)

    def _averaged(self, side: str | None) -> list[str]:
        across = SIDE_ENDS[side][0] if side else None
        return [name for name in self._hats if name != across and side in self._sides]
