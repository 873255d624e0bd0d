"""The resting state of a cell with channels, and its response to small currents about that state.

At rest no input acts, no clamp is on, and each gate has its steady value:

    (A_axial + A_leak + A_sag) v = B I(u),    u = rest + P v

About that state a channel is an admittance at each point (`Kinetics.admittances`), so the cell is linear
again.
"""

from functools import cached_property
from typing import Any, cast

import numpy as np

from solver.active.channels import Kinetics
from solver.arrays import AT_ONCE, Complexes, Floats, chunks
from solver.domains.contract import Discretization
from solver.domains.fixed import Eliminated, Term, repeated
from solver.errors import SolveError
from solver.memory import Memory
from solver.problem import Path, ProblemDocument
from solver.rig import admittances
from solver.schemes.radau.active import channel_conductances

_LONGEST_MOVE_MV, _SETTLED_MV = 4.0, 1e-9
_MOST_ROUNDS = 300
_ANGULAR_FREQUENCIES = np.append(0.0, np.geomspace(1e-6, 1e8, 44))
_MOST_FREQUENCIES = 1000


class RestingCell:
    """A cell at rest on one mesh. Making it raises `SolveError` if no resting state is found."""

    def __init__(self, problem: ProblemDocument, space: Discretization[Any]) -> None:
        self._problem, self._mesh = problem, (mesh := space.fixed_mesh([]))
        placed = channel_conductances(problem, mesh.points)
        self._kinetics = Kinetics(problem, placed) if placed else None
        self._values = self._settle()
        """The unknowns, which are u - rest."""
        self._u = mesh.read_points(self._values) + problem.equation.rest
        if self._kinetics:
            self._kinetics.require_valid(self._u, self._u.min(), self._u.max())

    def initial_frame(self) -> Floats:
        return np.asarray(self._mesh.frames(self._values[None])[0] + self._problem.equation.rest)

    def initial_at_probes(self) -> Floats:
        return np.asarray(self._mesh.readings(self._values[None])[0] + self._problem.equation.rest)

    def charge(self) -> Floats:
        """Give the load [unknown] with which a run on the same mesh starts from this state."""
        return self._mesh.apply(Term.CAPACITIVE, repeated(self._values))[:, 0].real

    def input_resistance(self) -> float:
        """Give the slope resistance in MΩ, at the place that `CellProperties` names."""
        self.require_stable()
        point = self._mesh.points.placed["cell",]
        return float(self._mesh.read_points(self._response(point, np.zeros(1, complex))[:, 0].real)[point])

    def impedance(self, s: Complexes) -> Complexes:
        """Give the response [reading, s] to a unit current at the one point source or pipette."""
        self.require_stable()
        source: Path = ("point_sources" if self._problem.point_sources else "pipettes", 0)
        parts = []
        for some in chunks(len(s), AT_ONCE):
            values = self._response(self._mesh.points.placed[source], s[some]).T
            parts.append(
                self._mesh.readings(values.real.copy()) + 1j * self._mesh.readings(values.imag.copy())
            )
        return np.concatenate(parts).T

    def require_stable(self) -> None:
        if self._growing_modes:
            raise SolveError(
                f"the cell has no stable resting state: it leaves the one near {np.median(self._u):.3g} mV "
                "by itself, as a pacemaker does"
            )

    @cached_property
    def _growing_modes(self) -> int:
        """Count the zeros of the system's determinant to the right of the imaginary axis.

        The determinant is the product of the elimination's pivots. At very high frequencies the cell is
        passive, and each pivot's phase is the one between 0 and 90°. By the argument principle (Nyquist's
        criterion), the phase that they gain on the way there from 0 falls short by 180° for each such zero.
        """
        pending = _ANGULAR_FREQUENCIES[::-1].tolist()
        known: dict[float, Complexes] = {}
        reached, gained, spent = pending.pop(), 0.0, 0
        while pending:
            if pending[-1] not in known:
                wanted = [each for each in [reached, *pending[: -AT_ONCE - 1 : -1]] if each not in known][
                    :AT_ONCE
                ]
                known |= zip(wanted, self._factored(1j * np.array(wanted)).pivots().T, strict=False)
            turns, spent = np.angle(known[pending[-1]] / known[reached]), spent + 1
            if abs(turns).max() > np.pi / 2 and spent < _MOST_FREQUENCIES:
                pending.append((reached + pending[-1]) / 2)
            else:
                del known[reached]
                reached, gained = pending.pop(), gained + turns.sum()
        return round(float(np.angle(known[reached]).sum() - gained) / np.pi)

    def _settle(self) -> Floats:
        """Follow u from `rest` with gates that keep up at once, in implicit steps that grow into Newton's.

        Newton's method alone may leap to a distant state, where the channels' slope is negative. This is
        pseudo-transient continuation (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998).
        """
        mesh, values, rate = self._mesh, np.zeros(self._mesh.unknowns), 10.0
        rest = self._problem.equation.rest
        u, factors = np.full(len(mesh.points.area), float(rest)), np.ones((len(Term), AT_ONCE), complex)
        factors[Term.INPUT] = 0
        for _ in range(_MOST_ROUNDS):
            currents = self._kinetics.currents(u, self._kinetics.steady(u)) if self._kinetics else 0 * u
            factors[Term.CAPACITIVE], guess = rate, repeated(values)
            factored = mesh.factor(factors, self._admittances(u, np.zeros(AT_ONCE, complex)))
            loads = rate * mesh.apply(Term.CAPACITIVE, guess)
            trial = factored.solve(loads, repeated(currents), guess)[:, 0].real.copy()
            moved = mesh.read_points(trial) + rest
            change = abs(moved - u).max()
            if not change <= _LONGEST_MOVE_MV:
                rate *= 4
                continue
            values, u = trial, moved
            if change < _SETTLED_MV and rate < 1e-9:
                return values
            rate /= 1.5 if change > _LONGEST_MOVE_MV / 4 else 4 if change > 1e-3 else 1000
        raise SolveError("the cell has no resting state that could be found")

    def _admittances(self, u: Floats, s: Complexes) -> Complexes:
        total = np.zeros((len(u), AT_ONCE), complex)
        if self._kinetics:
            self._kinetics.add_admittances(u, self._kinetics.steady(u), s, total)
        return total

    def _factored(self, s: Complexes) -> Eliminated:
        """Factor the cell about rest, with its pipettes, at up to three points s."""
        problem, s = self._problem, np.resize(s, AT_ONCE)
        factors, moves = np.ones((len(Term), AT_ONCE), complex), s != 0
        memory = Memory.of(problem).factors(s[moves])
        factors[:, moves] = [
            memory.capacitive,
            memory.axial,
            memory.leak,
            memory.input,
            memory.sag,
        ] / memory.input
        factors[Term.CAPACITIVE, ~moves] = factors[Term.INPUT] = 0
        total = self._admittances(self._u, s)
        for index, admittance in enumerate(admittances(problem.pipettes, s)):
            total[self._mesh.points.placed["pipettes", index]] += admittance
        return cast(Eliminated, self._mesh.factor(factors, total))

    def _response(self, point: int, s: Complexes) -> Complexes:
        """Give the unknowns [unknown, s] for a unit current at one point."""
        currents, nothing = (
            np.zeros((len(self._u), AT_ONCE), complex),
            np.zeros((self._mesh.unknowns, AT_ONCE), complex),
        )
        currents[point] = 1
        return self._factored(s).solve(nothing, currents, nothing)[:, : len(s)]
