"""The cones of a cable laid end to end, so that one number names any place on the tree.

Position 0 is the root, and each cone takes the positions above its start, up to and including its end. A cone
mostly continues the one before it. Where it does not, it starts a branch, which grows from an earlier
position. A mesh is then just a sorted array of positions.
"""

import operator
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solver.arrays import Floats, Indices, ranges
from solver.domains.description import SolvedTree
from solver.domains.tree.cable import Cable, Preparation, build_cable
from solver.domains.tree.skeleton import nearest_marked
from solver.problem import MorphologySource, TreeSamples

VARIABLES = ("distance", "diameter", "x", "y", "z")
"""What an expression may know of a place. Each is linear along a cone."""
_COLUMNS = tuple(TreeSamples.model_fields)


class Line:
    """A cable's cones, as the intervals between `edges`."""

    @np.errstate(all="ignore")  # a cable that is out of range has a fault that says so
    def __init__(self, cable: Cable) -> None:
        self.cable, skeleton = cable, cable.skeleton
        has_cone = cable.length > 0
        self.samples = np.flatnonzero(has_cone)
        """The sample at the far end of each cone."""
        self.types = skeleton.type[self.samples]
        ends = np.cumsum(cable.length)
        self.edges = np.append(0.0, ends[self.samples])
        self.lengths = np.diff(self.edges)
        has_cone[0] = True
        self.positions: Floats = ends[nearest_marked(skeleton.parent, has_cone)]
        """The position of each sample."""

        parents = skeleton.parent[self.samples]
        is_branch = self.positions[parents] != self.edges[:-1]
        self.branch_starts: Floats = self.edges[:-1][is_branch]
        self.branch_origins: Floats = self.positions[parents[is_branch]]

        stems = cable.stems
        values = np.empty((len(VARIABLES), skeleton.count + len(stems)))
        at_samples, at_stem_starts = values[:, : skeleton.count], values[:, skeleton.count :]
        at_samples[0], at_samples[1], at_samples[2:] = cable.distance, 2 * skeleton.radius, skeleton.points.T
        at_stem_starts[0], at_stem_starts[1], at_stem_starts[2:] = (
            0,
            at_samples[1, stems],
            cable.stem_starts.T,
        )
        if cable.sphere:
            at_samples[1:, skeleton.in_soma] = np.append(2 * cable.sphere.radius, cable.sphere.centre)[
                :, None
            ]
        self.at_samples = dict(zip(VARIABLES, at_samples, strict=True))
        """Each variable at each sample. The samples of a sphere all stand for its centre."""
        self.at_points = dict(zip(VARIABLES, values, strict=True))
        """The same, followed by the points where the stems leave the soma."""
        self.near = skeleton.parent.copy()
        """The point at the near end of each sample's cone, which is its parent unless it has a stem."""
        self.near[stems] = skeleton.count + np.arange(len(stems))
        self.near_radii, self.far_radii = (diameters / 2 for diameters in self.at_ends("diameter"))
        self._slopes = (self.far_radii - self.near_radii) / self.lengths
        self._numbers = np.arange(len(self.edges), dtype=float)

    def at_ends(self, name: str, cones: Indices | slice = slice(None)) -> tuple[Floats, Floats]:
        """Give a variable at the near end and at the far end of each cone, or of these."""
        values, samples = self.at_points[name], self.samples[cones]
        return values[self.near[samples]], values[samples]

    def cones_after(self, positions: Floats) -> Indices:
        """Find the cone that covers the positions just above each of these."""
        # For positions in order this is several times as fast as a search. It may round up to the next cone.
        cones = np.interp(positions, self.edges, self._numbers).astype(np.intp)
        return np.asarray(cones - (self.edges[cones] > positions))

    def read(self, name: str, cones: Indices, positions: Floats) -> Floats:
        """Give a variable at these positions, [..., k], which lie on the cones [k]."""
        near, far = self.at_ends(name, cones)
        return np.asarray(near + (far - near) * ((positions - self.edges[cones]) / self.lengths[cones]))

    def inside(self, edges: Floats, fractions: Floats, names: Iterable[str]) -> dict[str, Floats]:
        """Give variables [point, piece] at these fractions [point, 1] of the pieces between some edges."""
        cones, positions = self.cones_after(edges[:-1]), edges[:-1] + fractions * np.diff(edges)
        return {name: self.read(name, cones, positions) for name in names}

    def measure(self, edges: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Give each piece's near and far radius, its resistance for a resistivity of 1, and its area."""
        starts, lengths = edges[:-1], edges[1:] - edges[:-1]
        cones = self.cones_after(starts)
        slopes = self._slopes[cones]
        near = self.near_radii[cones] + slopes * (starts - self.edges[cones])
        far = self.far_radii[cones] - slopes * (self.edges[1:][cones] - edges[1:])
        return (
            near,
            far,
            lengths / (np.pi * near * far),
            np.pi * (near + far) * lengths * np.sqrt(1 + slopes**2),
        )

    def crossings(self, name: str, levels: Floats, most: float = np.inf) -> Floats:
        """Find where a variable passes one of these sorted levels, unless that is in over `most` places."""
        near, far = self.at_ends(name)
        first = levels.searchsorted(np.minimum(near, far))
        counts = (levels.searchsorted(np.maximum(near, far), side="right") - first) * (near != far)
        cones, steps = ranges(counts * (counts.sum() <= most))
        fractions = (levels[first[cones] + steps] - near[cones]) / (far - near)[cones]
        return self.positions_on(cones, fractions)

    def positions_on(self, cones: Indices, fractions: Floats) -> Floats:
        """Give the positions at these fractions of these cones."""
        return np.asarray(
            np.minimum(self.edges[cones] + fractions * self.lengths[cones], self.edges[cones + 1])
        )

    def parents_of(self, nodes: Floats) -> Indices:
        """Give each node's parent, for sorted positions that take in both ends of every branch."""
        parents = np.arange(-1, len(nodes) - 1)
        parents[nodes.searchsorted(self.branch_starts) + 1] = nodes.searchsorted(self.branch_origins)
        return parents

    @cached_property
    def file_order(self) -> Indices:
        """The samples in the order of their rows, which is that of a frame."""
        return np.argsort(self.cable.skeleton.row, kind="stable")

    def solved_tree(self) -> SolvedTree:
        skeleton, order = self.cable.skeleton, self.file_order
        x, y, z = skeleton.points.T.take(order, axis=1)
        return SolvedTree(
            id=skeleton.id[order],
            parent=np.append(-1, skeleton.id[skeleton.parent[1:]])[order],
            type=skeleton.type[order],
            x=x,
            y=y,
            z=z,
            radius=skeleton.radius[order],
            distance=self.cable.distance[order],
        )


class _Kept(NamedTuple):
    columns: list[object]
    preparation: Preparation
    line: Line


def line_of(morphology: MorphologySource) -> Line:
    """Give the cable of a morphology whose samples have been read, laid out as a line.

    Validation, both meshes, a sweep and a fit all hold the same samples, so the last line is kept with them.
    """
    samples = morphology.samples
    assert samples is not None, "solve refuses a morphology that has not been read"
    preparation = Preparation.of(morphology)
    # A copy of the samples with another column shares their attributes, so the columns are compared too.
    columns = [getattr(samples, name) for name in _COLUMNS]
    kept: _Kept | None = vars(samples).get("_line")
    if not (kept and kept.preparation == preparation and all(map(operator.is_, kept.columns, columns))):
        kept = vars(samples)["_line"] = _Kept(columns, preparation, Line(build_cable(samples, preparation)))
    return kept.line
