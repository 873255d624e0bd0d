"""A plane's compact differences as a `FixedMesh`, in the modes that make them diagonal.

A side's data enter `response` as (plain + kappa reactive) psi / (eigenvalue + kappa). That is

    reactive psi + (plain - eigenvalue reactive) psi / (eigenvalue + kappa)

so the first part follows the side's amplitude psi at once, and the second is a load on the diffusion. The
unknowns are that second part in each mode, and then each psi. For a flux, psi is the slope that carries it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from solver.arrays import Complexes, Floats
from solver.domains.fixed import FixedLoad, FixedMesh, Points, Term
from solver.domains.rectangle.loads import Load
from solver.domains.rectangle.mesh import Mesh, on_side
from solver.domains.rectangle.probes import ProbeReader
from solver.problem import ProblemDocument

_NEARLY_UNIFORM = 0.1
"""Slopes that stray less than this from their middle, against the diagonal, need no inner iteration."""
_INNER_TOLERANCE, _MOST_INNER_ROUNDS = 0.02, 30
_PARTS = [0, 2, 3, 4, 5]
"""Of the real and imaginary parts at three points s. The first s is real."""


class FixedPlane(FixedMesh):
    """Its points are the nodes, and a current there loads the mesh as a source does."""

    terms = (Term.CAPACITIVE, Term.AXIAL, Term.LEAK)

    def __init__(
        self, problem: ProblemDocument, mesh: Mesh, probes: ProbeReader, loads: Sequence[tuple[Term, Load]]
    ) -> None:
        self._mesh, self._probes = mesh, probes
        self._k1, self._k2, self._modes = problem.k1, problem.k2, len(mesh.eigenvalues)
        self.loads, self.unknowns = [], self._modes
        self._held: list[tuple[slice, str, Floats]] = []
        pushes, shifts = [np.zeros((0, self._modes))], [np.zeros((0, self._modes))]
        for term, load in loads:
            plain, reactive = load.plain, load.reactive
            if reactive is not None:
                capped = 1 - mesh.eigenvalues / load.cap if load.cap else 1
                plain = plain - mesh.eigenvalues * reactive / capped
            if reactive is None or load.cap:  # what a rough source adds at once is of second order, and local
                self.loads.append(FixedLoad(term, 0, plain))
                continue
            own = slice(self.unknowns, self.unknowns + len(plain))
            per_amplitude = np.eye(len(plain)) / (self._k1 if load.is_current else 1)
            self.loads.append(FixedLoad(term, own.start, per_amplitude))
            self._held += [(own, *load.held_side)] if load.held_side else []
            pushes, shifts, self.unknowns = [*pushes, self._k1 * plain], [*shifts, reactive], own.stop
        self._pushes, self._shifts = np.concatenate(pushes).T, np.concatenate(shifts)
        places = {name: np.broadcast_to(x, mesh.shape).ravel() for name, x in mesh.coordinates.items()}
        self.points = Points(coordinates=places, capacitance=np.ones(mesh.size), area=np.ones(mesh.size))

    def apply(self, term: Term, values: Complexes) -> Complexes:
        found, modes = values.copy(), self._modes
        if term == Term.AXIAL:
            found[:modes] *= self._k1 * self._mesh.eigenvalues[:, None]
            found[:modes] -= self.pushed(values[modes:])
        else:
            found[:modes] *= self._k2 if term == Term.LEAK else 1
            found[modes:] = 0
        return found

    def at_points(self, values: Complexes) -> Complexes:
        return _by_parts(self.frames, values)

    def factor(self, factors: Complexes, admittances: Complexes) -> "_MeanSlope":
        diagonal = factors[Term.AXIAL] * (self._k1 * self._mesh.eigenvalues[:, None])
        diagonal += factors[Term.CAPACITIVE] + self._k2 * factors[Term.LEAK]
        return _MeanSlope(self, diagonal, factors[Term.AXIAL], admittances[:, 0].real)

    def frames(self, values: Floats) -> Floats:
        frames = self._mesh.synthesise(values[:, : self._modes] + values[:, self._modes :] @ self._shifts)
        for own, side, profiles in self._held:
            on_side(frames, side)[...] += values[:, own] @ profiles
        return frames

    def readings(self, values: Floats) -> Floats:
        found = self._probes.read(self.frames(values))
        for own, side, profiles in self._held:
            found -= values[:, own] @ self._probes.corner_errors(side, profiles)
        return found

    def load_of(self, currents: Complexes) -> Complexes:
        """Turn currents [point, s] into loads [mode, s]."""
        mesh = self._mesh
        return _by_parts(lambda parts: mesh.analyse(mesh.load(parts.reshape(-1, *mesh.shape))), currents)

    def nodes_of(self, modes: Complexes) -> Complexes:
        """Turn modes [mode, s] into values [point, s]."""
        return _by_parts(self._mesh.synthesise, modes)

    def pushed(self, amplitudes: Complexes) -> Complexes:
        """Give the load [mode, s] that the sides' amplitudes [k, s] put on the diffusion."""
        return np.asarray((self._pushes @ amplitudes.view(float)).view(complex))


def _by_parts(operator: Callable[[Floats], Floats], values: Complexes) -> Complexes:
    """Apply a real operator on rows [k, ...] to complex values [..., s]."""
    parts = operator(values.view(float).T[_PARTS]).reshape(len(_PARTS), -1)
    found = np.zeros((parts.shape[1], values.shape[1]), complex)
    found.view(float).T[_PARTS] = parts
    return found


class _MeanSlope:
    """The `Factorization` of a plane. With one slope for all nodes the modes stay apart.

    Where the slopes differ much, that solve is the preconditioner of GMRES.
    """

    def __init__(self, plane: FixedPlane, diagonal: Complexes, axial: Complexes, slopes: Floats) -> None:
        self._plane, self._axial = plane, axial
        self._middle = (slopes.min() + slopes.max()) / 2 if slopes.size else 0.0
        self._strays = (slopes - self._middle)[:, None]
        self._inverse = 1 / (diagonal + self._middle)
        self._contraction = abs(self._strays).max(initial=0) * abs(self._inverse).max()
        self._least = diagonal[:, 0].real.min() + slopes.min(initial=0)

    def is_stable(self) -> bool:
        """By the maximum principle it is so if a positive load has a positive response."""
        if self._least > 0:
            return True
        load = self._plane.load_of(np.tile(np.array([1, 0, 0], complex), (len(self._strays), 1)))
        response = self._plane.nodes_of(self._corrected(load * self._inverse))[:, 0].real
        return bool(response.min() > -0.1 * response.max())

    def solve(self, loads: Complexes, currents: Complexes, guess: Complexes) -> Complexes:
        plane, modes, values = self._plane, len(self._inverse), loads.copy()
        values[modes:] /= self._axial
        values[:modes] += plane.pushed(values[modes:] * self._axial)
        if currents.size:
            values[:modes] += plane.load_of(currents) + self._middle * guess[:modes]
        values[:modes] *= self._inverse
        if self._contraction > _NEARLY_UNIFORM:
            values[:modes] = guess[:modes] + self._corrected(values[:modes] - guess[:modes])
        return values

    def _corrected(self, change: Complexes) -> Complexes:
        from scipy.sparse import linalg

        def multiply(flat: Floats) -> Floats:
            modes = flat.view(complex).reshape(change.shape)
            coupled = self._plane.load_of(self._strays * self._plane.nodes_of(modes))
            return np.asarray((modes + self._inverse * coupled).view(float).ravel())

        flat = change.view(float).ravel()
        operator = linalg.LinearOperator((len(flat), len(flat)), matvec=multiply, dtype=float)
        found, _ = linalg.gmres(operator, flat, rtol=_INNER_TOLERANCE, restart=_MOST_INNER_ROUNDS, maxiter=1)
        return found.view(complex).reshape(change.shape)
