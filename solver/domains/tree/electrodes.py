"""Where a problem's electrodes and probes are on its tree."""

import itertools
import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from solver.arrays import Floats
from solver.domains.description import Site
from solver.domains.tree.circuit import Conductances, Shunting
from solver.domains.tree.line import VARIABLES, Line
from solver.domains.tree.places import Place, locate
from solver.inputs.formula import Coordinates
from solver.inputs.pieces import merged
from solver.problem import Near, Path, ProblemDocument, dotted

_ROLES: dict[str | int, Literal["probe", "point_source", "pipette", "clamp", "synapse"]] = {
    "point_sources": "point_source",
    "pipettes": "pipette",
    "clamps": "clamp",
    "synapses": "synapse",
    "output": "probe",
}
_MOST_SYNAPSE_SITES = 1000
_FAR_UM = 25.0
"""A place that lands further than this beyond the membrane is probably not the one that was meant."""


class Electrodes:
    """The places of everything that has an `at`, and of the shunt."""

    def __init__(self, problem: ProblemDocument, line: Line) -> None:
        assert problem.morphology is not None
        assert problem.membrane is not None
        self._entries, samples = problem.placed(), problem.morphology.samples
        assert samples is not None
        found = {
            at: locate(line, at, samples)
            for at in {each.at for each in self._entries.values()}
            if at is not None
        }
        self.places: dict[Path, Place] = {
            path: found[entry.at] for path, entry in self._entries.items() if entry.at is not None
        }
        sources, pipettes, clamps, synapses, probes = (
            [place for path, place in self.places.items() if path[0] == group] for group in _ROLES
        )
        self.read = [*probes, *pipettes, *clamps]
        """The places at which u is recorded."""
        self.shunting = Shunting(
            positions=positions_of(
                [*itertools.compress(pipettes, (each.capacitance_pf for each in problem.pipettes)), *clamps]
            ),
            electrodes=problem.shunting,
        )
        home = locate(
            line, "soma" if line.cable.soma_form != "none" else int(line.cable.skeleton.id[0]), samples
        )
        soma = home.position
        self.shunt = Conductances(
            positions=np.array([soma]), values=np.array([1e-3 * problem.membrane.shunt_ns])
        )
        driven = [*sources, *pipettes, *clamps] or [home]
        self.first = driven[0]
        """The first electrode, or else the soma or the root."""
        self.driven: Floats = np.append(positions_of(driven), merged(positions_of(synapses)))
        """The positions at which current enters, from `first` on."""
        self.positions: Floats = np.concatenate([self.driven, positions_of(probes), [soma]])

    def sites(self) -> list[Site]:
        return [
            Site(
                role=_ROLES[path[0]],
                name=getattr(self._entries[path], "name", None) or str(path[-1]),
                sample=place.sample,
                **place.variables,
            )
            for path, place in self.places.items()
            if path[0] != "synapses" or int(path[1]) < _MOST_SYNAPSE_SITES
        ]

    def warnings(self) -> Iterator[str]:
        for path, place in self.places.items():
            if isinstance(at := self._entries[path].at, Near):
                gap = math.dist(at.near, [place.variables[axis] for axis in "xyz"])
                if gap > _FAR_UM + place.variables["diameter"] / 2:
                    yield (
                        f"{dotted(path)}.at is {gap:,.0f} µm from the nearest part of the cell, "
                        f"which is at sample {place.sample}; near takes µm, after scale"
                    )


def positions_of(places: list[Place]) -> Floats:
    return np.array([place.position for place in places])


def coordinates_of(places: list[Place]) -> Coordinates:
    """Give each variable of an expression at these places, as [place, 1]."""
    table = np.array([[place.variables[name] for place in places] for name in VARIABLES], float)
    return dict(zip(VARIABLES, table[:, :, None], strict=True))
