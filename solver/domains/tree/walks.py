"""Walks over a tree that is given as each node's parent, -1 at a root. None of them recurses.

In preorder each node is followed at once by everything that grows from it, so a parent comes before its
children, and most nodes are the child of the node before them.
"""

import numpy as np

from solver.arrays import Floats, Indices, Numbers, ranges


def preorder(parents: Indices, ranks: Indices) -> Indices:
    """List the nodes of a forest in preorder. Roots, and children of one parent, go by their `ranks`."""
    # Files list most samples just after their parent. Only the heads of such stretches need be walked.
    is_only_child = np.bincount(parents + 1)[parents + 1] == 1
    is_head = ~is_only_child | (parents != np.arange(-1, len(parents) - 1)) | (parents < 0)
    heads, stretches = np.flatnonzero(is_head), np.append(is_head.cumsum() - 1, -1)
    order = _depth_first(stretches[parents[heads]], ranks[heads])
    owners, steps = ranges(np.bincount(stretches[:-1])[order])
    return heads[order][owners] + steps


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


def renumbered(parents: Indices, chosen: Indices) -> Indices:
    """Give the parents of the chosen nodes, as places in `chosen`. A parent that is not chosen becomes -1."""
    places = np.full(len(parents) + 1, -1)
    places[chosen] = np.arange(len(chosen))
    return places[parents[chosen]]


def path_to(parents: Indices, node: int) -> Indices:
    """List the nodes on the way from the root to this node, in a tree in preorder."""
    lowest = np.minimum.accumulate(np.append(node, parents[node:0:-1]))[::-1]
    return lowest[np.diff(lowest, prepend=-1) > 0]


def path_sums(parents: Indices, values: Numbers) -> Floats:
    """Sum the values on the way from the root to each node, both included, in a tree in preorder."""
    is_start = parents != np.arange(-1, len(parents) - 1)
    is_start[0] = True
    starts, runs = np.flatnonzero(is_start), is_start.cumsum() - 1
    running = np.append(0.0, values.cumsum())
    within = running[1:] - running[starts][runs]
    forks, before = parents[starts[1:]], [0.0]
    for run, part in zip(runs[forks].tolist(), within[forks].tolist(), strict=True):
        before.append(before[run] + part)
    return np.asarray(np.array(before)[runs] + within)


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
