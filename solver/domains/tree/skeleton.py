"""The samples of a reconstruction as one tree that is rooted at the soma."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from solver.arrays import Floats, Indices, Numbers
from solver.domains.tree.walks import path_sums, path_to, preorder, renumbered
from solver.problem import TYPE_NUMBERS, TreeSamples

SOMA = TYPE_NUMBERS["soma"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Skeleton:
    """Samples in preorder, with their positions and radii in µm."""

    row: Indices
    """Each sample's row in the file."""
    id: Indices
    type: Indices
    points: Floats
    """The positions, as [sample, axis]."""
    radius: Floats
    parent: Indices
    """The index of each sample's parent, or -1 at a root."""

    @classmethod
    def of(cls, samples: TreeSamples, scale: float) -> Self:
        """Put all the samples in preorder. The order of their rows plays no part in it."""
        in_file = cls(
            row=np.arange(samples.count),
            id=samples.id,
            type=samples.type,
            points=scale * np.column_stack([samples.x, samples.y, samples.z]),
            radius=scale * samples.radius,
            parent=samples.parent_rows,
        )
        return in_file.take(preorder(in_file.parent, in_file.id))

    @property
    def count(self) -> int:
        return len(self.id)

    @cached_property
    def steps(self) -> Floats:
        """The straight distance from each sample to its parent, which is 0 at a root."""
        offsets = self.points - self.points.take(self.parent, axis=0)
        return np.where(self.parent < 0, 0.0, np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))

    @cached_property
    def children(self) -> Indices:
        """The number of each sample's children."""
        return np.bincount(self.parent + 1, minlength=self.count + 1)[1:]

    @cached_property
    def in_soma(self) -> Numbers:
        """Whether each sample is of the soma's type, as all are that lie between it and the root."""
        return np.asarray(path_sums(self.parent, self.type != SOMA) == 0)

    def cone_areas(self, lengths: Floats) -> Floats:
        """Give the area of the cone of this length between each sample and its parent. Length 0 has none."""
        near, far = self.radius[self.parent], self.radius
        return np.where(lengths > 0, np.pi * (near + far) * np.hypot(lengths, far - near), 0.0)

    def take(self, chosen: Indices) -> Self:
        """Keep only these samples, in this order."""
        return type(self)(
            row=self.row[chosen],
            id=self.id[chosen],
            type=self.type[chosen],
            points=self.points.take(chosen, axis=0),
            radius=self.radius[chosen],
            parent=renumbered(self.parent, chosen),
        )

    def split_at_soma(self) -> tuple[Self, Self]:
        """Give the piece that holds the soma, rooted there, and the loose pieces.

        Of several somata, that of the largest piece counts. With no soma it is the largest piece as it is.
        """
        is_root, is_soma = self.parent < 0, self.type == SOMA
        pieces = is_root.cumsum() - 1
        tops = np.flatnonzero(is_soma & (is_root | ~is_soma[self.parent]) if is_soma.any() else is_root)
        merits = (-self.id[tops], self.radius[tops], is_root[tops], np.bincount(pieces)[pieces[tops]])
        root = tops[np.lexsort(merits)[-1]]
        is_joined = pieces == pieces[root]
        joined = np.flatnonzero(is_joined)
        piece = self if is_joined.all() else self.take(joined)
        return piece._rooted_at(int(root - joined[0])), self.take(np.flatnonzero(~is_joined))

    def without(self, types: list[int]) -> Self:
        """Leave out the samples of these types, and everything beyond them. The root stays."""
        is_barred = np.isin(self.type, types) & (self.parent >= 0)
        return self.take(np.flatnonzero(path_sums(self.parent, is_barred) == 0))

    def _rooted_at(self, root: int) -> Self:
        if root == 0:
            return self
        path, parent = path_to(self.parent, root), self.parent.copy()
        parent[path] = np.append(path[1:], -1)
        return replace(self, parent=parent).take(preorder(parent, self.id))
