"""Finds the place on a tree that an `at` names: the soma, a sample, a distance on a path, or a point nearby.

Every form comes down to a sample and a length back from it towards its parent, which `_before` turns into a
`Place`.
"""

from dataclasses import dataclass, replace

import numpy as np

from solver.domains.tree.line import Line
from solver.domains.tree.skeleton import path_to
from solver.domains.tree.soma import middle_of_chain
from solver.problem import Location, Near, OnPath, TreeSamples

_DISTANCE_SLACK = 1e-6
"""How far, relatively, a distance may overshoot its sample and still mean it."""


class PlaceError(ValueError):
    """An `at` names no place on this tree."""


@dataclass(frozen=True, kw_only=True)
class Place:
    """A place on a tree."""

    position: float
    """Where it is on the `Line`."""
    sample: int
    """The id of the sample here, or else of the next one on the way out."""
    variables: dict[str, float]
    """`distance`, `diameter`, `x`, `y` and `z` at this place, in µm."""


def locate(line: Line, at: Location, samples: TreeSamples) -> Place:
    """Find a place, or raise `PlaceError`. `samples` are those of the whole file."""
    if isinstance(at, Near):
        return _nearest(line, at)
    if isinstance(at, OnPath):
        return _on_path(line, _index(line, at.sample, samples), at.distance)
    return _soma(line) if at == "soma" else _before(line, _index(line, at, samples))


def _before(line: Line, index: int, length: float = 0.0) -> Place:
    """Give the place that lies this far back from a sample, along its cone."""
    cable = line.cable
    if length > 0 and length >= cable.length[index] - cable.rounding:
        index, length = int(cable.skeleton.parent[index]), 0.0
    share = length / cable.length[index] if length > 0 else 0.0
    return Place(
        position=float(line.positions[index] - length),
        sample=int(cable.skeleton.id[index]),
        variables={
            name: float(values[index] + share * (values[line.near[index]] - values[index]))
            for name, values in line.at_points.items()
        },
    )


def _index(line: Line, sample: int, samples: TreeSamples) -> int:
    for index in np.flatnonzero(line.cable.skeleton.id == sample).tolist():
        return int(index)
    if sample in samples.id:
        raise PlaceError(
            f"sample {sample} is left out: it is excluded, or not joined to the rest of the cell"
        )
    raise PlaceError(
        f"there is no sample {sample}; the ids run from {samples.id.min()} to {samples.id.max()}"
    )


def _soma(line: Line) -> Place:
    cable, skeleton = line.cable, line.cable.skeleton
    if cable.soma_form == "none":
        raise PlaceError(
            f"this morphology has no soma; give a sample's id, such as the root's, {skeleton.id[0]}"
        )
    if cable.sphere:
        return _before(line, 0)
    soma = np.flatnonzero(skeleton.in_soma)
    index, length = middle_of_chain(skeleton.take(soma))
    return _before(line, soma[index], length)


def _on_path(line: Line, index: int, distance: float) -> Place:
    cable, skeleton = line.cable, line.cable.skeleton
    reach = cable.distance[index]
    if distance > reach * (1 + _DISTANCE_SLACK):
        raise PlaceError(
            f"sample {skeleton.id[index]} is at a distance of only {reach:.7g} µm, so {distance:.7g} µm "
            "is not on the way to it; name a sample further out"
        )
    if distance > reach - cable.rounding:
        return _before(line, index)
    path = path_to(skeleton.parent, index)
    path = path[~skeleton.in_soma[path]]
    after = path[np.searchsorted(cable.distance[path], distance - cable.rounding)]
    place = _before(line, after, max(cable.distance[after] - distance, 0.0))
    return replace(place, variables=place.variables | {"distance": distance})  # as given, to the last digit


def _nearest(line: Line, at: Near) -> Place:
    """Find the nearest point on the axis of a cone, unless a sample that has no cone is nearer.

    On the axis from a sample a to its parent b, the point nearest to p is a + share (b - a), where share is
    (p - a)·(b - a) / |b - a|², clipped to [0, 1].
    """
    cable, point = line.cable, np.array(at.near)
    if cable.sphere and np.hypot.reduce(point - cable.sphere.centre) <= cable.sphere.radius:
        return _before(line, 0)
    points = np.array([line.at_points[axis] for axis in "xyz"])
    far = points[:, : cable.skeleton.count]
    offsets, backwards = point[:, None] - far, points[:, line.near] - far
    with np.errstate(all="ignore"):
        shares = np.where(cable.length > 0, (offsets * backwards).sum(axis=0) / cable.length**2, 0).clip(0, 1)
        index = int(((offsets - shares * backwards) ** 2).sum(axis=0).argmin())
    return _before(line, index, shares[index] * cable.length[index])
