"""Solving a tree of admittances, for many values of s at once.

Each round removes tips, and every other node of each unbranched stretch, by the star-mesh transform. So even
a deep tree takes few rounds. The transform only adds, multiplies and divides admittances: a very short cell,
or a leak that is tiny beside the axial conductance, loses no digits as it would in the pivots of a matrix.
The rounds are the rake and compress of G. L. Miller and J. H. Reif's tree contraction (FOCS 1985).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.arrays import Complexes, Indices, Numbers


@dataclass(frozen=True)
class _Round:
    """The nodes that go at once, no two of them neighbours. Those that have a child come first."""

    nodes: slice
    parents: Indices
    children: Indices


@dataclass(frozen=True)
class Elimination:
    """The order in which the nodes of a tree in preorder are removed, and each node's rank in that order."""

    order: Indices
    ranks: Indices
    rounds: list[_Round]
    core: int
    """The first rank of the core, which alone matters for currents that enter and are read at sites."""
    of_pairs: "Elimination | None" = None
    """The order that this one is `halved` from."""

    @classmethod
    def of(cls, parents: Indices, sites: Indices) -> Self:
        """Order a tree so that its core goes last: the `sites`, the root and the forks between them."""
        may_go = np.ones(len(parents), bool)
        may_go[sites] = may_go[0] = False
        outer, core = _remove(np.arange(len(parents)), np.maximum(parents, 0), may_go)
        may_go[1:] = True
        removals = [*outer, *_remove(*core, may_go)[0]]

        order = np.concatenate([*(nodes for nodes, _, _ in removals), [0]])
        ranks, rounds, first = _inverse(order), [], 0
        for nodes, above, below in removals:
            rounds.append(_Round(slice(first, first := first + len(nodes)), ranks[above], ranks[below]))
        return cls(order, ranks, rounds, len(parents) - len(core[0]))

    def halved(self, parents: Indices) -> Self:
        """Give the order for this tree with a new node before each but the root. The new ones go first."""
        count, order = len(self.order) - 1, np.concatenate([2 * self.order[:-1] - 1, 2 * self.order])
        ranks = _inverse(order)
        rounds = [_Round(slice(0, count), ranks[parents[order[:count]]], np.arange(count, 2 * count))]
        for step in self.rounds:
            nodes = slice(step.nodes.start + count, step.nodes.stop + count)
            rounds.append(_Round(nodes, step.parents + count, step.children + count))
        return type(self)(order, ranks, rounds, self.core + count, self)


def _inverse(order: Indices) -> Indices:
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return ranks


def _remove(
    nodes: Indices, parents: Indices, may_go: Numbers
) -> tuple[list[tuple[Indices, Indices, Indices]], tuple[Indices, Indices]]:
    """Remove all that can go from a tree, in which `parents` are indices into `nodes`.

    It lists each round's nodes, their parents and their children, and gives the tree that is left.
    """
    removals: list[tuple[Indices, Indices, Indices]] = []
    while True:
        children = np.bincount(parents[1:], minlength=len(nodes))
        goes = (children < 2) & may_go[nodes]
        if not np.count_nonzero(goes):
            return removals, (nodes, parents)
        # In preorder an only child follows its parent. Count back from the end of each such stretch.
        is_link, places = children == 1, np.arange(len(nodes))
        ends = places.copy()
        ends[:-1][is_link[:-1] & goes[1:]] = len(nodes)
        goes &= (np.minimum.accumulate(ends[::-1])[::-1] ^ places) & 1 == 0
        links, tips, staying = places[goes & is_link], places[goes & ~is_link], places[~goes]
        going, below = np.concatenate([links, tips]), links + 1
        removals.append((nodes[going], nodes[parents[going]], nodes[below]))

        parents[below] = parents[links]
        places[staying] = np.arange(len(staying))
        nodes, parents = nodes[staying], places[parents[staying]]


class Network:
    """A tree of pi networks, eliminated and ready to solve. Arrays are [rank, s], and are overwritten.

    A node is joined to its parent by `series`, and that link puts `near` between the parent and the ground.
    `shunt` lies between the node itself and the ground. Removing a node whose admittances add up to Y joins
    each two of its neighbours, the ground among them, by y_i y_j / Y.
    """

    def __init__(
        self, elimination: Elimination, series: Complexes, near: Complexes, shunt: Complexes
    ) -> None:
        self._steps = []
        for step in elimination.rounds:
            children, links = step.children, len(step.children)
            own, upward, downward = shunt[step.nodes], series[step.nodes], series.take(children, axis=0)
            own[:links] += near.take(children, axis=0)
            total = own + upward
            total[:links] += downward
            inverse = np.reciprocal(total, out=total)
            upward *= inverse
            passed_up = near[step.nodes]
            passed_up += upward * own
            if links:
                series[children], near[children] = downward * upward[:links], passed_up[:links]
                downward *= inverse[:links]
                shunt[children] += downward * own[:links]
            if links < len(own):
                add_rows(shunt, step.parents[links:], passed_up[links:])
            self._steps.append((step, inverse[:, None], upward[:, None], downward[:, None]))
        self._size, self._at_root = len(shunt), shunt[-1]

    def solve(self, currents: Complexes) -> Complexes:
        """Turn the currents [rank, case, s] into voltages, in place. The ranks are all, or the core's."""
        first = self._size - len(currents)
        steps = [step for step in self._steps if step[0].nodes.start >= first]
        for step, _, upward, downward in steps:
            own = currents[step.nodes.start - first : step.nodes.stop - first]
            add_rows(currents, step.parents - first, upward * own)
            currents[step.children - first] += downward * own[: len(downward)]
        currents[-1] /= self._at_root
        for step, inverse, upward, downward in reversed(steps):
            own = currents[step.nodes.start - first : step.nodes.stop - first]
            own *= inverse
            own += upward * currents[step.parents - first]
            own[: len(downward)] += downward * currents[step.children - first]
        return currents

    def input_impedances(self) -> Complexes:
        """Give the voltage [rank, s] that a unit current makes at the very node where it enters.

        That is the diagonal of the inverse matrix Z. A removed node's voltage is a mix of its neighbours',
        plus its own current over Y. So its entries of Z follow from theirs, working out from the root.
        """
        own = np.empty((self._size, len(self._at_root)), complex)
        own[-1] = 1 / self._at_root
        to_parent = np.empty_like(own)
        for step, *shares in reversed(self._steps):
            (inverse, upward, downward), links = (each[:, 0] for each in shares), len(step.children)
            across, up = to_parent[step.children], upward * own[step.parents]
            up[:links] += downward * across
            down = upward[:links] * across + downward * own[step.children]
            own[step.nodes] = inverse + upward * up
            own[step.nodes][:links] += downward * down
            to_parent[step.nodes], to_parent[step.children] = up, down
        return own


def add_rows(target: Complexes, rows: Indices, values: Complexes) -> None:
    """Add to these rows of a contiguous array. A row may be named more than once."""
    width = target[0].size
    np.add.at(target.reshape(-1), (rows[:, None] * width + np.arange(width)).ravel(), values.ravel())
