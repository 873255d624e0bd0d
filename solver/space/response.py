"""The response of the mesh at given points s of Laplace space. It is all that `contour` asks of space.

-Lap(U) + kappa U = R,    d = k1 s^(1-alpha1),    kappa = (s + k2 s^(1-alpha2)) / d
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.arrays import Complexes, Floats
from solver.problem import Problem
from solver.space.loads import Load
from solver.space.mesh import Mesh, on_side
from solver.space.probes import Probes
from solver.space.resolvents import Resolvents
from solver.space.robin import RobinEnds


def diffusivity_and_kappa(problem: Problem, s: Complexes) -> tuple[Complexes, Complexes]:
    diffusivity = problem.k1 * s ** (1 - problem.equation.alpha1)
    return diffusivity, (s + problem.k2 * s ** (1 - problem.equation.alpha2)) / diffusivity


@dataclass(frozen=True)
class _RightSide:
    """Terms [term, mode] that are multiplied by `factor[s]`."""

    terms: Floats
    factor: Complexes
    port_currents: Complexes | None


class Response:
    def __init__(self, problem: Problem, mesh: Mesh, loads: Sequence[Load], s: Complexes) -> None:
        self._mesh, self._loads = mesh, loads
        self._diffusivity, self._kappa = diffusivity_and_kappa(problem, s)
        self._robin = RobinEnds(mesh, self._kappa) if any(mesh.x.robin) and not mesh.planar else None
        self._resolvents = Resolvents((self._robin or mesh).eigenvalues, self._kappa)
        self._right_sides = [self._split(load) for load in loads]

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        """Re sum_s weights * response, as [k, y, x].

        Each load has `weights[k, term, s]`, and `values[k, term]` for the nodes that it clamps.
        """
        parts, currents = [], []
        for load_weights, right_sides in zip(weights, self._right_sides, strict=True):
            for side in right_sides:
                parts.append((load_weights * side.factor, side.terms))
                if side.port_currents is not None:
                    currents.append(np.einsum("kts,tas->kas", parts[-1][0], side.port_currents))
        if self._robin:
            parts.append((np.sum(currents, axis=0), self._robin.ports))
        frames = self._mesh.synthesise(self._resolvents.combine(parts))
        for load, load_values in zip(self._loads, values, strict=True):
            if load.clamp:
                on_side(frames, load.clamp[0])[...] += load_values @ load.clamp[1]
        return frames

    def at_probes(self, index: int, probes: Probes) -> tuple[Complexes, Floats]:
        """For one load: the response [term, probe, s], and what clamped nodes add at once, [term, probe]."""
        load = self._loads[index]
        gains = np.zeros((len(load.plain), len(probes), len(self._kappa)), complex)
        for side in self._right_sides[index]:
            gains += side.factor * self._resolvents.read(side.terms, probes.read_modes, len(probes))
            if self._robin and side.port_currents is not None:
                from_ports = self._resolvents.read(self._robin.ports, probes.read_modes, len(probes))
                gains += side.factor * np.einsum("tas,aps->tps", side.port_currents, from_ports)
        if load.kink:
            # U + (strength/d)(z + kappa z^3/6) is smooth. Capping kappa at the mesh's scale costs O(h^5),
            # and keeps the response bounded for large s.
            linear, cubic = probes.kink_errors(load.kink[0])[:, :, None]
            capped = self._kappa / (1 + self._kappa * self._mesh.x.spacing**2 / 12)
            gains += load.kink[1][:, None, None] / self._diffusivity * (linear + capped * cubic)
        return gains, probes.read_side(*load.clamp) if load.clamp else np.zeros(gains.shape[:2])

    def _split(self, load: Load) -> list[_RightSide]:
        factor = 1 / self._diffusivity if load.is_current else np.ones_like(self._kappa)
        return [
            _RightSide(terms, terms_factor, self._robin.currents(terms) if self._robin else None)
            for terms, terms_factor in ((load.plain, factor), (load.reactive, factor * self._kappa))
            if terms is not None
        ]
