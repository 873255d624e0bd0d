"""The checks of a problem that need the geometry of its tree."""

from collections.abc import Iterator

import numpy as np

from solver.domains.tree.line import Line, line_of
from solver.domains.tree.places import PlaceError, locate
from solver.domains.tree.regions import Regions
from solver.domains.tree.skeleton import SOMA
from solver.problem import Fault, ProblemDocument

_ALONG_A_CONE = np.array([[1e-3], [0.5], [1 - 1e-3]])


def faults(problem: ProblemDocument) -> Iterator[Fault]:
    """Yield the path and the cause of each fault, for a problem whose samples have been read."""
    morphology, membrane = problem.morphology, problem.membrane
    assert morphology is not None
    assert morphology.samples is not None
    assert membrane is not None
    line = line_of(morphology)
    if line.cable.faults:
        yield from ((("morphology", *path), cause) for path, cause in line.cable.faults)
        return
    for path, entry in problem.placed().items():
        assert entry.at is not None
        try:
            locate(line, entry.at, morphology.samples)
        except PlaceError as error:
            yield (*path, "at"), str(error)
    if membrane.shunt_ns and line.cable.soma_form == "none":
        yield ("membrane", "shunt_ns"), "is a leak at the soma, and this morphology has no soma"
    if any(isinstance(value, str) for region in membrane.regions for _, value in region):
        yield from _region_faults(line, Regions(problem))


def _region_faults(line: Line, regions: Regions) -> Iterator[Fault]:
    """Read the regions' values at a few points of each cone. The solve checks those that it uses too."""
    edges = np.union1d(line.edges, line.crossings("distance", regions.borders))
    cones, positions = line.cones_after(edges[:-1]), edges[:-1] + _ALONG_A_CONE * np.diff(edges)
    places = {name: line.read(name, cones, positions) for name in ("distance", "diameter")}
    types = line.types[cones]
    if line.cable.sphere:
        types = np.append(SOMA, types)
        places = {
            name: np.insert(values, 0, line.at_samples[name][0], axis=1) for name, values in places.items()
        }
    rules = regions.rules(types, places["distance"][1])
    yield from regions.faults(rules, places, regions.profiles(rules, places))
