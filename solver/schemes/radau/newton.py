"""The equations of one step, and their solution by Newton's method.

In the step's three modes they are the system of `solver.domains.fixed`, with the past as one more load. The
currents couple the modes, since they are evaluated at the stages. Their slope is taken as the same at every
stage, so each round is three independent solves with one factorization.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from solver.arrays import AT_ONCE, Complexes, Floats, Indices
from solver.compiled import kernel, larger, vectors
from solver.domains.fixed import Factorization, FixedLoad, FixedMesh, Term
from solver.errors import NotFiniteError, SolveError
from solver.memory import Exponentials
from solver.schemes.radau.collocation import Step, to_modes, to_stages
from solver.schemes.radau.currents import LocalCurrent
from solver.schemes.radau.history import History
from solver.schemes.radau.inputs import Signals

MOST_ROUNDS = 12

_SLOW = 0.3
"""If a round leaves more than this share of the error, the slopes are taken anew."""


class NoConvergenceError(SolveError):
    """Newton's method finds no solution. A shorter step may have one."""


class StageEquations:
    """Solves for the stages of a step. Call `begin` and `solve` until a step is good, and then `accept`."""

    def __init__(
        self,
        mesh: FixedMesh,
        signals: Signals,
        currents: Sequence[LocalCurrent],
        exponentials: Exponentials,
        rest: float,
    ) -> None:
        """`signals` go with the mesh's loads."""
        self._mesh, self._signals, self.rest = mesh, signals, float(rest)
        self.currents = list(currents)
        """More may be added before the first step, since some need to know `initial`."""
        self._loads, charge = _Loads(mesh.loads), np.zeros(mesh.unknowns)
        for load in (each for each in mesh.loads if each.term == Term.CAPACITIVE):
            charge[load.first :][: load.values.shape[1]] += load.values[0]
        self._history = History(exponentials, charge)
        self._apart = [term for term in self._history.unlike_input if term in mesh.terms]
        self._variations: dict[Term, Complexes] = {}
        factors = np.full((len(Term), AT_ONCE), 1e-100, complex)
        factors[Term.CAPACITIVE] = 1
        self.initial = self._solve_passive(factors, factors[Term.CAPACITIVE] * charge[:, None])
        """The unknowns at t = 0."""
        self.rounds = 0
        """How many rounds the latest solution took."""

    def typical_response(self, t_end: float) -> float:
        """Give the size of the passive response to the inputs' mean sizes, at the slow rates of this run."""
        if not self._signals.mean_sizes.any():
            return 0.0
        step, loads = Step(0.0, t_end), np.zeros((self._mesh.unknowns, AT_ONCE), complex)
        self._mesh.begin(step.times)
        factors, _ = self._history.begin(step)
        self._loads.add(factors, self._signals.mean_sizes[:, None] * np.ones(AT_ONCE, complex), loads)
        return float(abs(self._mesh.read_points(self._solve_passive(factors, loads))).max())

    def begin(self, step: Step) -> None:
        if self._mesh.varies:
            self._mesh.begin(step.times)
        self._factors, self._past = self._history.begin(step)
        self._amplitudes = self._signals.at_stages(step)
        self._inputs, self._known = to_modes(self._amplitudes), self._past.copy()
        self._loads.add(self._factors, self._inputs, self._known)
        for current in self.currents:
            current.begin(step)

    def solve(self, guess: Complexes, allowed: Callable[[float, float], float]) -> Floats:
        """Improve a guess of the unknowns [unknown, mode], and give the u [stage, point] of the solution.

        `allowed` gives the error that may remain, from the lowest and the highest u.
        """
        mesh, is_linear = self._mesh, not (self.currents or self._mesh.varies)
        self._modes, u = guess, to_stages(mesh.at_points(guess), self.rest)
        factorization, last_change, refreshed = None, math.inf, 0
        for self.rounds in range(1, MOST_ROUNDS + 1):
            currents = np.zeros(u.shape if self.currents else (len(u), 0))
            for current in self.currents:
                current.add_currents(u, currents)
            factorization = factorization or self._factored()
            loads = self._with_variations() if mesh.varies else self._known
            self._modes = factorization.solve(loads, to_modes(currents), self._modes)
            before, u = u, to_stages(mesh.at_points(self._modes), self.rest)
            self.low, self.high, change = _compare(u, before)
            if not math.isfinite(change):
                raise NotFiniteError("the solution is not finite")
            # With a steady rate of convergence, the error that is left is a geometric series.
            rate = change / last_change
            left = change * rate / (1 - rate) if 0 < rate < 0.9 else change
            if is_linear or left <= allowed(self.low, self.high):
                return u
            last_change = change
            if rate > _SLOW and refreshed < 2:
                factorization, last_change, refreshed = None, math.inf, refreshed + 1
            elif rate > 0.9:
                break
        raise NoConvergenceError("Newton's method does not converge")

    def accept(self, u: Floats) -> Floats:
        """Add the latest solution to the past, and give its unknowns [stage, unknown].

        What shares the inputs' memory is not evaluated again. It follows from the equation.
        """
        mesh, factors = self._mesh, self._factors
        outward = {Term.INPUT: (shared := self._past)}
        _subtract(shared, factors, int(Term.CAPACITIVE), mesh.apply(Term.CAPACITIVE, self._modes))
        for term in self._apart:
            outward[term] = mesh.apply(term, self._modes) + self._variations.get(term, 0)
            only_own = np.zeros_like(factors)
            only_own[term] = -1
            self._loads.add(only_own, self._inputs, outward[term])
            _subtract(shared, factors, int(term), outward[term])
        self._history.advance(outward)
        for current in self.currents:
            current.accept(u)
        return to_stages(self._modes, 0.0)

    def _factored(self) -> Factorization:
        """Factor the step's system, unless the step is too long for an instability.

        An implicit step would damp a mode that grows faster than its s. If that mode is still faint, no error
        would show.
        """
        admittances = np.zeros((len(self._mesh.points.area) if self.currents else 0, AT_ONCE), complex)
        for current in self.currents:
            current.add_admittances(admittances)
        factorization = self._mesh.factor(self._factors, admittances)
        if self.currents and not factorization.is_stable():
            raise NoConvergenceError("u runs away faster than a step can follow")
        return factorization

    def _with_variations(self) -> Complexes:
        varying = self._mesh.variations(to_stages(self._modes, 0.0), self._amplitudes)
        self._variations = {term: to_modes(np.array(stages, order="C")) for term, stages in varying.items()}
        loads = self._known.copy()
        for term, modes in self._variations.items():
            _subtract(loads, self._factors, int(term), modes)
        return loads

    def _solve_passive(self, factors: Complexes, loads: Complexes) -> Floats:
        """Solve without the currents, and give the real mode."""
        nothing = np.zeros((0, AT_ONCE), complex)
        solved = self._mesh.factor(factors, nothing).solve(loads, nothing, np.zeros_like(loads))
        return solved[:, 0].real.copy()


class _Loads:
    """A mesh's loads in one array. The initial charge has no entries, since `History` holds it."""

    def __init__(self, loads: Sequence[FixedLoad]) -> None:
        rows = [
            (load, values[:0] if load.term == Term.CAPACITIVE else values)
            for load in loads
            for values in load.values
        ]
        self._values = np.concatenate([np.zeros(0), *(values for _, values in rows)])
        self._layout = np.array(
            [(load.term, load.first, len(values)) for load, values in rows], np.intp
        ).reshape(-1, 3)

    def add(self, factors: Complexes, amplitudes: Complexes, total: Complexes) -> None:
        """Add each to `total` [unknown, mode], times its term's factor and its amplitude [k, mode]."""
        _add_loads(self._layout, self._values, factors, amplitudes, total)


@kernel
def _add_loads(
    layout: Indices, values: Floats, factors: Complexes, amplitudes: Complexes, total: Complexes
) -> None:
    sums, done = vectors(total, AT_ONCE), 0
    for k in range(len(layout)):
        term, first, count = layout[k, 0], layout[k, 1], layout[k, 2]
        size, own = vectors(factors, AT_ONCE)[term] * vectors(amplitudes, AT_ONCE)[k], values[done:]
        for each in range(count):
            sums[first + each] += own[each] * size
        done += count


@kernel
def _subtract(total: Complexes, factors: Complexes, term: int, values: Complexes) -> None:
    """Take a term's factor times values [k, mode] from a total."""
    sums, factor, parts = vectors(total, AT_ONCE), vectors(factors, AT_ONCE)[term], vectors(values, AT_ONCE)
    for k in range(len(total)):
        sums[k] -= factor * parts[k]


@kernel
def _compare(u: Floats, before: Floats) -> tuple[float, float, float]:
    """Give the lowest and the highest u, and its largest change, which is NaN if either is not finite."""
    depth, high, change, check = -np.inf, -np.inf, 0.0, 0.0
    for stage in range(len(u)):
        for point in range(u.shape[1]):
            value, gap = u[stage, point], abs(u[stage, point] - before[stage, point])
            depth, high, change, check = (
                larger(depth, -value),
                larger(high, value),
                larger(change, gap),
                check + gap,
            )
    return (-depth, high, change) if np.isfinite(check) else (np.nan, np.nan, np.nan)
