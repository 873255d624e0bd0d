"""Read the inputs of a rectangle: on the nodes where those resolve a term, and else between them too.

The compact scheme's C f stands for the average of f under each node's hat function. For a rough term that
average is taken by quadrature, and C is then undone, so the rest of the mesh sees values on the nodes as
ever.

Averages alone are third order at a jump, and second order at a peak within a cell. Fourth order takes the
term in kappa that a point source has too. Its weight is here called the remainder, as the part of it that a
smooth input would have is left out.

In 2D each line of the quadrature finds its own edges, so they may curve. Where `initial` is singular right at
a node or a probe, t = 0 shows the average around that place.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from solver.arrays import EPSILON, Floats, chunks
from solver.domains.rectangle.axis import Axis
from solver.domains.rectangle.features import (
    MOST_PANELS,
    InputFeatures,
    Scan,
    find_features,
    scan,
    scan_lines,
)
from solver.domains.rectangle.loads import Load, averaged_load, side_load, volume_load
from solver.domains.rectangle.mesh import SIDE_ENDS, Mesh, tensor
from solver.errors import SolveError
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.splitting import Sampler
from solver.reuse import reused

_FASTEST_MOVING = 40
"""In radians a cell. It is that of a Gaussian whose standard deviation is a sixteenth of a cell."""


class Sampling:
    """Turns the inputs that vary in space into loads on one mesh.

    It integrates the terms that `coarsest` does not resolve, which is the same mesh unless another is given.
    """

    def __init__(self, mesh: Mesh, features: InputFeatures, coarsest: Mesh | None = None) -> None:
        self._mesh, self._features, self._coarsest = mesh, features, coarsest or mesh

    def in_volume(self, formula: Formula | None) -> Sampler[Load]:
        """Make the sampler of one term of a source, or of the initial data."""
        mesh = self._mesh
        if formula is None or not self.unresolved_axes(formula):
            return Sampler(mesh.coordinates, lambda profiles: volume_load(mesh, profiles))
        if "t" in formula.tree.names:
            places, to_nodes = self._between_nodes(formula, mesh.coordinates)
            return Sampler(places, lambda profiles: averaged_load(mesh, *to_nodes(profiles)))
        return Sampler(
            mesh.coordinates,
            lambda stack: replace(
                averaged_load(mesh, *stack.swapaxes(0, 1)), averaged=(formula, stack[0, 0])
            ),
            read=lambda: self.integrated(formula),
        )

    def on_side(self, formula: Formula | None, side: str, kind: str, scale: float) -> Sampler[Load]:
        """Make the sampler of one term of a side's `value`, which is multiplied by `scale`."""
        mesh, nodes = self._mesh, self._mesh.side_coordinates(side)

        def load(profiles: Floats, held: Floats | None = None) -> Load:
            return side_load(mesh, side, kind, scale * profiles.reshape(len(profiles), -1), held)

        if formula is None or not self.unresolved_axes(formula):
            return Sampler(nodes, load)
        places, integrate = self._between_nodes(formula, nodes)
        along, dimension = ("y", -2) if SIDE_ENDS[side][0] == "x" else ("x", -1)

        def to_nodes(profiles: Floats) -> Floats:
            averages, *remainders = integrate(profiles).reshape(3, len(profiles), -1)
            return averages + mesh.axes[along].curvature(np.sum(remainders, axis=0))

        if kind != "dirichlet":
            return Sampler(places, lambda profiles: load(to_nodes(profiles)))

        # The cable feels the averages, but the side's own nodes show the very values that they are held at.
        both = np.concatenate([nodes[along], places[along]], axis=dimension)

        def held_load(profiles: Floats) -> Load:
            held, between = np.split(profiles, [nodes[along].size], axis=dimension)
            return load(to_nodes(between), held.reshape(len(held), -1))

        return Sampler({**nodes, along: both}, held_load)

    def integrated(self, formula: Formula) -> Floats:
        """Give the averages [y, x] of an expression without t, and its remainders along x and y."""
        mesh, across_lines = self._mesh, self._features.across_lines
        if len(formula.tree.names) == 1:
            places, to_nodes = self._between_nodes(formula, mesh.coordinates)
            return to_nodes(formula(places))
        if formula not in across_lines:
            across_lines[formula] = scan_across_lines(formula, mesh)
        cuts = across_lines[formula].cuts
        # A ripple along y may leave the integrals along x unmoved, but the term's own scan has seen it.
        return plane_averages(formula, mesh, np.union1d(cuts, self._features.of_terms[formula]["y"].cuts))

    def unresolved_axes(self, formula: Formula) -> list[str]:
        """List the axes along which the nodes do not resolve this term."""
        if formula not in self._features.of_terms:
            try:
                axes, t_end = self._mesh.axes, self._features.t_end
                self._features.of_terms[formula] = reused(
                    ("features", formula, tuple(axes.items()), t_end),
                    lambda: find_features(formula, axes, t_end),
                )
            except SolveError:
                if "t" not in formula.tree.names:
                    formula(self._mesh.coordinates)  # a node at fault makes the plainer message
                raise
        details = self._features.of_terms[formula]
        return [
            name for name, detail in details.items() if not detail.is_resolved_by(self._coarsest.axes[name])
        ]

    def unresolved_fractions(self) -> dict[str, float]:
        """Give, for each input that is integrated, the share of it that even the quadrature misses."""
        fractions: dict[str, float] = {}
        for formula, details in self._features.of_terms.items():
            scans: list[Scan] = [details[name] for name in self.unresolved_axes(formula)]
            if scans and formula in self._features.across_lines:
                scans.append(self._features.across_lines[formula])
            for each in scans:
                fractions[formula.name] = max(fractions.get(formula.name, 0.0), each.unresolved_fraction)
        return fractions

    def narrow_moving_peaks(self) -> list[str]:
        """Name the inputs with a moving peak so narrow that it may slip between the points of two meshes."""
        return [
            formula.name
            for formula, details in self._features.of_terms.items()
            for name, detail in details.items()
            if detail.has_moving_peak
            and not detail.has_front
            and detail.wave_number * self._mesh.axes[name].spacing > _FASTEST_MOVING
        ]

    def _between_nodes(
        self, formula: Formula, nodes: Coordinates
    ) -> tuple[Coordinates, Callable[[Floats], Floats]]:
        """Give the places of a quadrature, and the map from values [..., y, x] there to the nodes."""
        details = self._features.of_terms[formula]
        hats = {
            name: HatAverages(self._mesh.axes[name], details[name].cuts)
            for name in self.unresolved_axes(formula)
        }
        points = {
            name: hat.points[None, :] if name == "x" else hat.points[:, None] for name, hat in hats.items()
        }
        return {**nodes, **points}, lambda values: tensor_averages(values, hats.get("y"), hats.get("x"))


def interpolated(values: Floats, mesh: Mesh) -> Floats:
    """Carry values on the nodes of one mesh over to those of another, as [y, x]."""

    def along(axis: Axis, rows: Floats) -> Floats:
        if rows.shape[-1] == axis.cells + 1:
            return rows
        nodes, weights = Axis(axis.start, axis.end, rows.shape[-1] - 1, axis.held).stencils(axis.nodes)
        return np.asarray(
            sum(rows[..., node] * weight for node, weight in zip(nodes.T, weights.T, strict=True))
        )

    return tensor(lambda rows: along(mesh.y, rows), lambda rows: along(mesh.x, rows), np.atleast_2d(values))


_GAUSS_POINTS = 0.5 + 0.15**0.5 * np.array([-1, 0, 1])
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18
_LINES_AT_ONCE = 96
_OUTER_TOLERANCE = 1e-9


class HatAverages:
    """A quadrature along one axis, with three Gauss points on each piece between the nodes and the `cuts`.

    With a node's hat function a(x), its average is the integral of f a / h, and its remainder that of
    f h (2 a^3 - a) / 12: the two weights of a point source, summed over the input.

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
