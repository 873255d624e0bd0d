"""The traced points of a reconstruction, its samples, as a tree; and the walks over such a tree.

A tree of n nodes is an array `parents` [n], with -1 at a root. It is kept in preorder: each node is followed
at once by everything that grows from it. So a parent comes before its children, and most nodes are the child
of the node before them. The walks use that to treat a whole unbranched stretch as one slice. None of them
recurses, so a tree may be as deep as it is large.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from solver.arrays import Floats, Indices, Numbers
from solver.problem import TYPE_NUMBERS, TreeSamples

SOMA = TYPE_NUMBERS["soma"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Skeleton:
    """The n samples of one or more trees, in preorder. Every array is [n] but `points`; lengths are in µm."""

    row: Indices
    """Each sample's row in the file."""
    id: Indices
    type: Indices
    points: Floats
    """The positions, [n, 3]."""
    radius: Floats
    parent: Indices
    """The index of each sample's parent, or -1 at a root."""

    @classmethod
    def of(cls, samples: TreeSamples, scale: float) -> Self:
        """Put all the samples in preorder. The order of their rows plays no part in it."""
        points = np.array([samples.x, samples.y, samples.z]).T
        points *= scale
        in_file = cls(
            row=np.arange(samples.count),
            id=samples.id,
            type=samples.type,
            points=points,
            radius=scale * samples.radius,
            parent=samples.parent_rows,
        )
        order = preorder(in_file.parent, in_file.id)
        return in_file if (order == in_file.row).all() else in_file.take(order)

    @property
    def count(self) -> int:
        return len(self.id)

    @cached_property
    def steps(self) -> Floats:
        """The straight distance from each sample to its parent, which is 0 at a root."""
        offsets = self.points.T.take(self.parent, axis=1)
        offsets -= self.points.T
        steps: Floats = np.sqrt(np.einsum("ij,ij->j", offsets, offsets))
        steps[self.parent < 0] = 0
        return steps

    @cached_property
    def children(self) -> Indices:
        """The number of each sample's children."""
        return np.bincount(self.parent + 1, minlength=self.count + 1)[1:]

    @cached_property
    def in_soma(self) -> Numbers:
        """Whether each sample is part of the soma: it has the soma's type, and so do all its ancestors."""
        is_soma: Numbers = self.type == SOMA
        parents = self.parent[is_soma]
        has_strays = not is_soma[parents[parents >= 0]].all()
        return np.asarray(path_sums(self.parent, ~is_soma) == 0) if has_strays else is_soma

    def cone_areas(self, lengths: Floats) -> Floats:
        """Give the side of the cone from each sample to its parent: π (r0 + r1) sqrt(length² + (r1 - r0)²).

        A cone of length 0 has no area, even where the radius jumps.
        """
        near, far = self.radius[self.parent], self.radius
        return np.where(lengths > 0, np.pi * (near + far) * np.hypot(lengths, far - near), 0.0)

    def take(self, chosen: Indices) -> Self:
        """Keep only these samples, in this order. One whose parent is not chosen becomes a root."""
        new_index = np.full(self.count + 1, -1)
        new_index[chosen] = np.arange(len(chosen))
        return type(self)(
            row=self.row[chosen],
            id=self.id[chosen],
            type=self.type[chosen],
            points=self.points.T.take(chosen, axis=1).T,
            radius=self.radius[chosen],
            parent=new_index[self.parent[chosen]],
        )

    def split_at_soma(self) -> tuple[Self, Self | None]:
        """Give the piece that holds the soma, rooted there, and any loose pieces.

        Of several somata, that of the largest piece counts. With no soma it is the largest piece as it is.
        """
        is_root, is_soma = self.parent < 0, self.type == SOMA
        if is_soma[0] and np.count_nonzero(is_root) == 1:
            return self, None
        pieces = is_root.cumsum() - 1
        tops = np.flatnonzero(is_soma & (is_root | ~is_soma[self.parent]) if is_soma.any() else is_root)
        merits = (-self.id[tops], self.radius[tops], is_root[tops], np.bincount(pieces)[pieces[tops]])
        root = tops[np.lexsort(merits)[-1]]
        is_joined = pieces == pieces[root]
        joined = np.flatnonzero(is_joined)
        piece = self if is_joined.all() else self.take(joined)
        if root > joined[0]:  # turn round the links between the file's root and the soma
            path, parent = path_to(piece.parent, root - joined[0]), piece.parent.copy()
            parent[path] = np.append(path[1:], -1)
            piece = replace(piece, parent=parent).take(preorder(parent, piece.id))
        return piece, self.take(np.flatnonzero(~is_joined))

    def outside(self, types: list[int]) -> Indices:
        """List the samples that are not of these types, nor beyond one that is. The root is always listed."""
        is_barred = np.isin(self.type, types) & (self.parent >= 0)
        return np.flatnonzero(path_sums(self.parent, is_barred) == 0)


def preorder(parents: Indices, ranks: Indices) -> Indices:
    """List the nodes of a forest in preorder. Roots, and children of one parent, go by their `ranks`."""
    # Files list most samples just after their parent. Only the heads of such stretches need be walked.
    is_only_child = np.bincount(parents + 1)[parents + 1] == 1
    heads = np.flatnonzero(~is_only_child | (parents != np.arange(-1, len(parents) - 1)) | (parents < 0))
    order = _depth_first(heads.searchsorted(parents[heads], side="right") - 1, ranks[heads])
    sizes = (np.append(heads[1:], len(parents)) - heads)[order]
    return np.asarray(np.arange(len(parents)) + (heads[order] + sizes - sizes.cumsum()).repeat(sizes))


def _depth_first(parents: Indices, ranks: Indices) -> Indices:
    by_parent = np.lexsort((ranks, parents))
    are_siblings = np.diff(parents[by_parent]) == 0
    eldest = by_parent[np.append(True, ~are_siblings)]
    first_child, next_sibling = np.full((2, len(parents) + 1), -1)
    first_child[parents[eldest]] = eldest  # the spare last entry stands for the parent of the roots
    next_sibling[by_parent[:-1][are_siblings]] = by_parent[1:][are_siblings]

    down, across = first_child.data, next_sibling.data
    order, waiting = [], [down[-1]]
    while waiting:
        node = waiting.pop()
        while node >= 0:
            order.append(node)
            if across[node] >= 0:
                waiting.append(across[node])
            node = down[node]
    return np.array(order)


def path_to(parents: Indices, node: int) -> Indices:
    """List the nodes on the way from the root to this node, in a tree in preorder."""
    lowest = np.minimum.accumulate(np.append(node, parents[node:0:-1]))[::-1]
    return lowest[np.diff(lowest, prepend=-1) > 0]


def path_sums(parents: Indices, values: Numbers) -> Floats:
    """Sum the values on the way from the root to each node, both included, in a tree in preorder.

    Along an unbranched run this is a cumulative sum, so only the runs are looped over.
    """
    is_start = parents != np.arange(-1, len(parents) - 1)
    is_start[0] = True
    starts, running = np.flatnonzero(is_start), values.cumsum(dtype=float)
    sizes = np.append(starts[1:], len(parents)) - starts
    running -= np.append(0.0, running[starts[1:] - 1]).repeat(sizes)
    forks, before = parents[starts[1:]], [0.0]
    for run, part in zip(
        (starts.searchsorted(forks, side="right") - 1).tolist(), running[forks].tolist(), strict=True
    ):
        before.append(before[run] + part)
    running += np.array(before).repeat(sizes)
    return running


def nearest_marked(parents: Indices, is_marked: Numbers) -> Indices:
    """Find the first marked node on the way from each node, itself included, to the root, which is marked."""
    found = np.where(is_marked, np.arange(len(parents)), parents)
    pending = np.flatnonzero(~is_marked)
    while len(pending := pending[~is_marked[found[pending]]]):
        found[pending] = found[found[pending]]
    return found


def distances_to_marked(parents: Indices, lengths: Floats, is_marked: Numbers) -> Floats:
    """Give each node's distance from the nearest marked one. `lengths` are those from node to parent."""
    distances = np.where(is_marked, 0.0, np.inf).tolist()
    links = list(zip(range(1, len(parents)), parents[1:].tolist(), lengths[1:].tolist(), strict=True))
    for node, parent, length in reversed(links):
        if distances[node] + length < distances[parent]:
            distances[parent] = distances[node] + length
    for node, parent, length in links:
        if distances[parent] + length < distances[node]:
            distances[node] = distances[parent] + length
    return np.array(distances)
