"""The equations of one step, and their solution by Newton's method.

In the step's three modes they are the system of `solver.domains.fixed`, with the past as one more load. The
currents couple the modes, since they are evaluated at the stages. Their slope is taken as the same at every
stage, so each round is three independent solves with one factorization.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from solver.arrays import Complexes, Floats, Indices
from solver.compiled import kernel
from solver.domains.fixed import Factorization, FixedMesh, Term
from solver.errors import NotFiniteError, SolveError
from solver.memory import Exponentials
from solver.schemes.radau.collocation import EIGENVALUES, STAGES, Step, to_modes, to_stages
from solver.schemes.radau.currents import LocalCurrent
from solver.schemes.radau.history import History
from solver.schemes.radau.inputs import Signals

MOST_ROUNDS = 12

_SLOW = 0.3
"""If a round leaves more than this share of the error, the slopes are taken anew."""
_MOST_DENSE_VALUES = 2**16


class NoConvergenceError(SolveError):
    """Newton's method finds no solution. A shorter step may have one."""


class StageEquations:
    """Solves for the stages of a step. Call `begin` and `solve` until a step is good, and then `accept`."""

    def __init__(
        self, mesh: FixedMesh, signals: Signals, currents: Sequence[LocalCurrent], exponentials: Exponentials
    ) -> None:
        """`signals` go with the mesh's loads."""
        self._mesh, self._signals, self._currents = mesh, signals, currents
        self._point_count = len(mesh.points.capacitance) if currents else 0
        self._load_matrix, self._load_terms, charge = _gathered(mesh)
        self._history = History(exponentials, charge)
        self._apart = [term for term in self._history.unlike_input if term in mesh.terms]
        factors = np.full((len(Term), len(EIGENVALUES)), 1e-100, complex)
        factors[Term.CAPACITIVE] = 1
        self.initial = self._solve_passive(factors, factors[Term.CAPACITIVE] * charge[:, None])
        """The unknowns at t = 0."""
        self.rounds = 0
        """How many rounds the latest solution took."""

    def typical_response(self, t_end: float) -> float:
        """Give the size of the passive response to the inputs' mean sizes, at the slow rates of this run."""
        if not self._signals.mean_sizes.any():
            return 0.0
        step = Step(0, t_end)
        self._mesh.begin(step.times)
        factors, _ = self._history.begin(step)
        loads = self._loads(self._signals.mean_sizes[:, None] * factors[self._load_terms])
        values = np.array([self._solve_passive(factors, loads), np.zeros(self._mesh.unknowns)])
        return float(np.ptp(self._mesh.at_points(values), axis=0).max())

    def begin(self, step: Step) -> None:
        self._mesh.begin(step.times)
        self._factors, self._past = self._history.begin(step)
        self._amplitudes = self._signals.at_stages(step)
        self._inputs = to_modes(self._amplitudes)
        self._known = self._past + self._loads(self._inputs * self._factors[self._load_terms])
        for current in self._currents:
            current.begin(step)

    def solve(self, values: Floats, allowed: Callable[[float, float], float]) -> tuple[Floats, Floats]:
        """Improve a guess [stage, unknown], and give it with its u [stage, point].

        `allowed` gives the error that may remain, from the lowest and the highest u.
        """
        mesh, is_linear = self._mesh, not (self._currents or self._mesh.varies)
        self._modes, u = to_modes(values), mesh.at_points(values)
        factorization, last_change, refreshed = None, np.inf, 0
        for self.rounds in range(1, MOST_ROUNDS + 1):
            currents = to_modes(self._currents_at(u))
            factorization = factorization or self._factored()
            self._modes = factorization.solve(self._with_variations(values), currents, self._modes)
            values = to_stages(self._modes)
            before, u = u, mesh.at_points(values)
            self.low, self.high, change = _compare(u, before)
            if not np.isfinite(change):
                raise NotFiniteError("the solution is not finite")
            # With a steady rate of convergence, the error that is left is a geometric series.
            rate = change / last_change
            left = change * rate / (1 - rate) if 0 < rate < 0.9 else change
            if is_linear or left <= allowed(self.low, self.high):
                return values, u
            last_change = change
            if rate > _SLOW and refreshed < 2:
                factorization, last_change, refreshed = None, np.inf, refreshed + 1
            elif rate > 0.9:
                break
        raise NoConvergenceError("Newton's method does not converge")

    def accept(self, u: Floats) -> None:
        """Add the latest solution to the past.

        What shares the inputs' memory is not evaluated again. It follows from the equation.
        """
        mesh, factors = self._mesh, self._factors
        shared = self._past - factors[Term.CAPACITIVE] * mesh.apply(Term.CAPACITIVE, self._modes)
        outward = {Term.INPUT: shared}
        for term in self._apart:
            outward[term] = mesh.apply(term, self._modes) + self._variations.get(term, 0)
            if (is_own := self._load_terms == term).any():
                outward[term] -= self._loads(self._inputs * is_own[:, None])
            shared -= factors[term] * outward[term]
        self._history.advance(outward)
        for current in self._currents:
            current.accept(u[:, current.where])

    def _factored(self) -> Factorization:
        """Factor the step's system, unless the step is too long for an instability.

        An implicit step would damp a mode that grows faster than its s. If that mode is still faint, no error
        would show.
        """
        factorization = self._mesh.factor(self._factors, self._admittances())
        if self._currents and not factorization.is_stable():
            raise NoConvergenceError("u runs away faster than a step can follow")
        return factorization

    def _currents_at(self, u: Floats) -> Floats:
        total = np.zeros((STAGES, self._point_count))
        for current in self._currents:
            _add(total, current.where, current.at_stages(u[:, current.where]))
        return total

    def _admittances(self) -> Complexes:
        total = np.zeros((len(EIGENVALUES), self._point_count), complex)
        for current in self._currents:
            _add(total, current.where, current.admittances())
        return total

    def _with_variations(self, values: Floats) -> Complexes:
        varying = self._mesh.variations(values, self._amplitudes)
        self._variations = {term: to_modes(stages) for term, stages in varying.items()}
        loads = self._known
        for term, modes in self._variations.items():
            loads = loads - self._factors[term] * modes
        return loads

    def _loads(self, amplitudes: Complexes) -> Complexes:
        return np.ascontiguousarray(self._load_matrix @ amplitudes.view(float)).view(complex)

    def _solve_passive(self, factors: Complexes, loads: Complexes) -> Floats:
        """Solve without the currents, and give the real mode."""
        nothing = np.zeros((len(EIGENVALUES), 0), complex)
        solved = self._mesh.factor(factors, nothing).solve(loads, nothing.T.copy(), np.zeros_like(loads))
        return solved[:, 0].real.copy()


def _gathered(mesh: FixedMesh) -> tuple[Any, Any, Floats]:
    """Give the matrix [unknown, k] of the loads, the term of each column, and the initial charge."""
    terms = np.array([load.term for load in mesh.loads for _ in load.values], np.intp)
    filled = sum(load.values.size for load in mesh.loads)
    shape, charge = (len(terms), mesh.unknowns), np.zeros(mesh.unknowns)
    matrix: Any
    if shape[0] * shape[1] <= max(_MOST_DENSE_VALUES, 8 * filled):
        matrix = np.zeros(shape)
    else:
        from scipy import sparse

        matrix = sparse.lil_array(shape)
    first = 0
    for load in mesh.loads:
        if load.term == Term.CAPACITIVE:
            charge[load.unknowns] += load.values[0]
        else:
            matrix[first : first + len(load.values), load.unknowns] = load.values
        first += len(load.values)
    return (matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()).T, terms, charge


def _add(total: Any, where: Any, values: Any) -> None:
    if isinstance(where, slice):
        total[:, where] += values
    elif len(where):
        _scatter(total, where, np.ascontiguousarray(values, total.dtype).reshape(-1, len(where)))


@kernel
def _scatter(total: Any, where: Indices, values: Any) -> None:
    """Add values [row, k] to the columns `where`, which may repeat. One row of values serves every row."""
    for row in range(len(total)):
        own = values[min(row, len(values) - 1)]
        for each in range(len(where)):
            total[row, where[each]] += own[each]


@kernel
def _compare(u: Floats, before: Floats) -> tuple[float, float, float]:
    """Give the lowest and the highest u, and its largest change, which is NaN if u is not finite."""
    low, high, change, check = np.inf, -np.inf, 0.0, 0.0
    for stage in range(len(u)):
        for point in range(u.shape[1]):
            value = u[stage, point]
            low, high = min(low, value), max(high, value)
            change, check = max(change, abs(value - before[stage, point])), check + value
    return low, high, change if np.isfinite(check) else np.nan
