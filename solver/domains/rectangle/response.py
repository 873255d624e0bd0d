"""The response of the mesh at given points s of Laplace space. It is all that `contour` asks of space.

-Lap(U) + kappa U = R,    d = k1 axial(s),    kappa = (s + k2 leak(s)) / d

The factors axial and leak are those of `solver.memory`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.arrays import Complexes, Floats
from solver.domains.rectangle.loads import Load
from solver.domains.rectangle.mesh import Mesh, on_side
from solver.domains.rectangle.probes import ProbeReader
from solver.domains.rectangle.resolvents import Resolvents, RobinEnds
from solver.memory import Memory
from solver.problem import ProblemDocument


class Coefficients:
    """The constants of the equation, joined with its memory into d and kappa above."""

    def __init__(self, problem: ProblemDocument) -> None:
        self.memory = memory = Memory.of(problem)
        # The document's k1 and k2 go with powers of s, and the memory's factors are powers of tau s.
        self.axial = problem.k1 * memory.tau ** (memory.orders[0] - 1)
        self.leak = problem.k2 * memory.tau ** (memory.orders[1] - 1)
        self.sag_ratio = problem.membrane.sag_ratio if problem.membrane else 0.0

    def diffusivity_and_kappa(self, s: Complexes) -> tuple[Complexes, Complexes]:
        factors = self.memory.factors(s)
        diffusivity = self.axial * factors.axial
        return diffusivity, (s + self.leak * factors.leak_with_sag(self.sag_ratio)) / diffusivity

    def sharpness(self, *lags: float) -> float:
        """Give one over the shortest distance that a disturbance spreads in any of these times."""
        kappa = self.diffusivity_and_kappa(1 / np.array(lags, complex))[1]
        return float(kappa.real.max() ** 0.5)


@dataclass(frozen=True)
class _Solved:
    """A load's solution, factor(s) * (terms / (eigenvalue + kappa) + fading(s) * local), and Robin ends."""

    load: Load
    terms: Floats
    local: Floats | None
    fading: Complexes
    factor: Complexes
    port_currents: Complexes | None


class ModalResponse:
    """The `Response` of a rectangle, which solves for each of its modes alone."""

    def __init__(
        self,
        coefficients: Coefficients,
        mesh: Mesh,
        probes: ProbeReader,
        loads: Sequence[Load],
        s: Complexes,
        *,
        exact: bool = False,
    ) -> None:
        self._mesh, self._probes = mesh, probes
        self._diffusivity, self._kappa = coefficients.diffusivity_and_kappa(s)
        self._robin = RobinEnds(mesh, self._kappa) if any(mesh.x.robin) and not mesh.planar else None
        self._eigenvalues = (self._robin or mesh).eigenvalues
        self._resolvents = Resolvents(self._eigenvalues, self._kappa, exact=exact)
        self._solved = [self._solve(load) for load in loads]

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        scaled = [(w * solved.factor, solved) for w, solved in zip(weights, self._solved, strict=True)]
        parts = [(w, solved.terms) for w, solved in scaled]
        if self._robin:
            currents = [
                np.einsum("kts,tas->kas", w, s.port_currents)
                for w, s in scaled
                if s.port_currents is not None
            ]
            parts.append((np.sum(currents, axis=0), self._robin.ports))
        amplitudes = self._resolvents.combine(parts)
        for w, solved in scaled:
            if solved.local is not None:
                amplitudes += np.dot((w @ solved.fading).real, solved.local)
        frames = self._mesh.synthesise(amplitudes)
        for solved, load_values in zip(self._solved, values, strict=True):
            if solved.load.held_side:
                side, profiles = solved.load.held_side
                on_side(frames, side)[...] += load_values @ profiles
        return frames

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        gains, instant = self._read(index, self._probes)
        if self._mesh.planar and (held_side := self._solved[index].load.held_side):
            instant -= self._probes.corner_errors(*held_side)
        return gains, instant

    def _read(self, index: int, probes: ProbeReader) -> tuple[Complexes, Floats]:
        solved = self._solved[index]
        load = solved.load
        gains = self._resolvents.read(solved.terms, probes.read_modes, len(probes))
        if solved.local is not None:
            gains += probes.read(self._mesh.synthesise(solved.local.copy()))[:, :, None] * solved.fading
        if self._robin and solved.port_currents is not None:
            from_ports = self._resolvents.read(self._robin.ports, probes.read_modes, len(probes))
            gains += np.einsum("tas,aps->tps", solved.port_currents, from_ports)
        if load.kink:
            # U + (strength/d)(z + kappa z^3/6) is smooth. Capping kappa at the mesh's scale costs O(h^5),
            # and keeps the response bounded for large s.
            place, strengths = load.kink
            linear, cubic = probes.kink_errors(place)[:, :, None]
            capped = self._kappa / (1 + self._kappa * self._mesh.x.spacing**2 / 12)
            gains += strengths[:, None, None] * (linear + capped * cubic)
        instant = probes.read_side(*load.held_side) if load.held_side else np.zeros(gains.shape[:2])
        return gains * solved.factor, instant

    def _solve(self, load: Load) -> _Solved:
        local, fading = load.reactive, np.ones_like(self._kappa)
        factor = 1 / self._diffusivity if load.is_current else fading
        if local is not None and load.cap:  # by partial fractions
            local, fading = local / (1 - self._eigenvalues / load.cap), 1 / (1 + self._kappa / load.cap)
        terms = load.plain if local is None else load.plain - self._eigenvalues * local
        currents = self._robin.currents(terms, local, fading) if self._robin else None
        return _Solved(load, terms, local, fading, factor, currents)
