"""Integrate an input between the nodes, where they do not resolve it.

The compact scheme's C f stands for the average of f under each node's hat function. Here that average is
taken by quadrature, and C is then undone, so the rest of the mesh sees values on the nodes as ever.

Averages alone are third order at a jump, and second order at a peak within a cell. Fourth order takes the
term in kappa that a point source has too. Its weight is here called the remainder, as the part of it that a
smooth input would have is left out.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from solver.arrays import EPSILON, Floats, chunks
from solver.domains.rectangle.axis import Axis
from solver.domains.rectangle.mesh import Mesh
from solver.domains.rectangle.scan import Scan, scan
from solver.domains.rectangle.survey import MOST_PANELS, scan_lines
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Formula

_GAUSS_POINTS = 0.5 + 0.15**0.5 * np.array([-1, 0, 1])
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18
_LINES_AT_ONCE = 96
_OUTER_TOLERANCE = 1e-9


class HatAverages:
    """A quadrature along one axis.

    Call it on values at its `points`, which run along the last dimension. It gives the averages and the
    remainders on the nodes, stacked along a new first dimension.
    """

    def __init__(self, axis: Axis, cuts: Floats) -> None:
        self._axis = axis
        edges = np.union1d(axis.nodes, cuts.clip(axis.start, axis.end))
        # Rounding would put the points of a sliver on its very edge, where an input may be infinite.
        wide = np.diff(edges) > 64 * EPSILON * np.maximum(abs(edges[1:]), abs(edges[:-1]))
        starts, widths = edges[:-1][wide], np.diff(edges)[wide]
        self.points = (starts[:, None] + widths[:, None] * _GAUSS_POINTS).ravel()
        cells = np.repeat(np.searchsorted(axis.nodes, starts, side="right") - 1, len(_GAUSS_POINTS))
        self._firsts = np.searchsorted(cells, np.arange(axis.cells))
        weights = np.outer(widths / axis.spacing, _GAUSS_WEIGHTS).ravel()
        onward = (self.points - axis.nodes[cells]) / axis.spacing
        hats = np.array([1 - onward, onward])
        self._weights = weights * np.array([hats, axis.spacing**2 * hats * (2 * hats**2 - 1) / 12])

    def __call__(self, values: Floats) -> Floats:
        rows = np.zeros((2, *values.shape[:-1], self._axis.cells + 1))
        for row, (on_left, on_right) in zip(rows, self._weights, strict=True):
            row[..., :-1] = np.add.reduceat(values * on_left, self._firsts, axis=-1)
            row[..., 1:] += np.add.reduceat(values * on_right, self._firsts, axis=-1)
        averages = self._to_nodes(rows[0])
        rows[1] += self._axis.spacing**4 / 240 * self._axis.second_difference(averages)
        return np.array([averages, self._to_nodes(rows[1])])

    def _to_nodes(self, rows: Floats) -> Floats:
        columns = rows.reshape(-1, self._axis.cells + 1).T
        nodal = linalg.solve_banded((2, 2), self._bands(), columns, check_finite=False)
        return np.asarray(nodal.T.reshape(rows.shape))

    def _bands(self) -> Floats:
        """Give C in LAPACK's banded form."""
        bands = np.zeros((5, self._axis.cells + 1))
        bands[1:4] = np.array([[1], [10], [1]]) / 12
        bands[[2, 1, 0], [0, 1, 2]] = bands[[2, 3, 4], [-1, -2, -3]] = np.array([7, 6, -1]) / 24
        return bands


def scan_across_lines(formula: Formula, mesh: Mesh) -> Scan:
    """Scan along y the integrals along x. They change quickly where a line grazes a curved edge."""
    coarse = Axis(mesh.x.start, mesh.x.end, 4, mesh.x.held)
    ends = mesh.y.start, mesh.y.end
    found = find_breakpoints(formula, "y", ends)
    marks = np.concatenate([found.switches, found.centres, [0.0] if ends[0] < 0 < ends[1] else []])
    marks = marks[:: 1 + len(marks) // (4 * MOST_PANELS[2])]
    scanned = scan(
        lambda lines: _along_lines(formula, coarse, lines)[0],
        ends,
        marks,
        most_panels=MOST_PANELS[2] + len(marks),
        tolerance=_OUTER_TOLERANCE,
    )
    scanned.require_integrable(formula.name, "y")
    return replace(scanned, cuts=np.union1d(scanned.cuts, marks))


def plane_averages(formula: Formula, mesh: Mesh, cuts_along_y: Floats) -> Floats:
    """Integrate an expression of x and y. Each line has its own cuts, as an edge may curve."""
    along_y = HatAverages(mesh.y, cuts_along_y)
    return _across_lines(_along_lines(formula, mesh.x, along_y.points), along_y)


def tensor_averages(values: Floats, along_y: HatAverages | None, along_x: HatAverages | None) -> Floats:
    """Integrate values [..., y, x] along the axes that have a quadrature.

    Like `plane_averages`, it gives the averages, the remainders along x and those along y, in one stack.
    """
    return _across_lines(along_x(values) if along_x else np.array([values, np.zeros_like(values)]), along_y)


def _across_lines(lines: Floats, along_y: HatAverages | None) -> Floats:
    if along_y is None:
        return np.array([*lines, np.zeros_like(lines[0])])
    averages, remainders = along_y(lines.swapaxes(-1, -2)).swapaxes(-1, -2)
    return np.array([*averages, remainders[0]])


def _along_lines(formula: Formula, axis: Axis, lines: Floats) -> Floats:
    """Integrate along x at each of these values of y. Give the averages and the remainders [line, x]."""
    found, order = np.empty((2, len(lines), axis.cells + 1)), np.argsort(lines)
    for chunk in chunks(len(lines), _LINES_AT_ONCE):
        some = lines[order[chunk]]
        along_x = HatAverages(axis, scan_lines(formula, "x", axis, {"y": some}, MOST_PANELS[2]).cuts)
        found[:, order[chunk]] = along_x(formula({"x": along_x.points[None, :], "y": some[:, None]}))
    return found
