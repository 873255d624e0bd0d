"""Functions of the voltage that a user wrote: a gate's rates, and a synapse's block.

A gate obeys x' = opening - total x, where total = opening + closing. Both rates are tabulated once, as a
cubic on each short interval of u, so compiled code can read any expression, and gets its slope too.
"""

import numpy as np
from numpy.polynomial import chebyshev

from solver.arrays import Floats, Numbers
from solver.errors import SolveError
from solver.inputs.formula import Formula
from solver.problem import Gate, Path, ProblemDocument, dotted

WIDEST_MV = 2048.0
"""No table reaches further from 0."""

_NODES = (chebyshev.chebpts1(4) + 1) / 2
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_BESIDE_MV = 1e-4 * np.array([[-1.0], [1.0], [-0.1], [0.1]])
_ROUNDING = 1e-9


def of_voltage(problem: ProblemDocument, path: Path, value: float | str) -> Formula:
    """Make the formula of the expression of u that stands at this path."""
    return Formula.of(problem, dotted(path), value)


def with_limits(formula: Formula, u: Floats) -> Floats:
    """Evaluate at these voltages. Where it is 0/0 and settles from both sides, give that limit."""
    values = formula.unchecked({"u": u})
    if np.isfinite(values).all():
        return values
    values, holes = values.copy(), ~np.isfinite(values)
    beside = formula.unchecked({"u": u[holes] + _BESIDE_MV})
    settles = np.ptp(beside, axis=0) <= 1e-2 * abs(beside).min(axis=0) + _ROUNDING
    values[holes] = np.where(settles, beside[:2].mean(axis=0), values[holes])
    return values


def bad_value(
    formula: Formula, value: float, u: float, wanted: str = "finite and not negative"
) -> SolveError:
    return SolveError(
        f"{formula.name} should be {wanted}, but is {value:.6g} at u = {u:.6g} mV, which u reaches"
    )


class GateRates:
    """The two rates of one gate, from either form in which a document gives them."""

    def __init__(self, problem: ProblemDocument, path: Path, gate: Gate) -> None:
        self.power = gate.power
        self._is_relaxation = gate.steady is not None
        keys = ("steady", "tau_ms") if self._is_relaxation else ("opening", "closing")
        self._formulas = [of_voltage(problem, (*path, key), getattr(gate, key)) for key in keys]

    def table(self, edges: Floats) -> tuple[Floats, Numbers]:
        """Tabulate the rates between these even `edges`, and tell on which intervals they are not valid.

        The table is [interval, power, opening or total], of powers of the fraction of the interval. It
        interpolates at Chebyshev points, which lie inside, so a rate that switches at an edge is exact. For
        rates that change e-fold in k mV its relative error is (spacing/k)^4/3000. An invalid interval holds
        a nearby valid value, since Newton's method may look there on its way.
        """
        first, second = self._read(self._points(edges))
        is_bad = np.logical_or(*self._faults(first, second)).any(axis=1)
        rates = [first / second, 1 / second] if self._is_relaxation else [first, first + second]
        values = np.stack(rates, axis=1)[:, :, 1:-1]
        if is_bad.any():
            good, bad = np.flatnonzero(~is_bad), np.flatnonzero(is_bad)
            nearest = good[good.searchsorted(bad).clip(max=len(good) - 1)] if len(good) else None
            values[bad] = 1.0 if nearest is None else values[nearest, :, :1]
        return (values @ _TO_POWERS.T).swapaxes(1, 2), np.asarray(is_bad)

    def error(self, edges: Floats) -> SolveError:
        """Say what is wrong on the invalid interval between these two edges."""
        points = self._points(edges)[0]
        values = self._read(points)
        wanted = ("from 0 to 1", "finite and greater than 0") if self._is_relaxation else ()
        for index, is_bad in enumerate(self._faults(*values)):
            for at in np.flatnonzero(is_bad)[:1]:
                return bad_value(
                    self._formulas[index], values[index][at], points[at], *wanted[index : index + 1]
                )
        raise AssertionError("the interval is valid")

    def _points(self, edges: Floats) -> Floats:
        """Give each interval's nodes, between its two edges: a pole is most often at a round number."""
        return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * np.concatenate([[0], _NODES, [1]]))

    def _read(self, u: Floats) -> list[Floats]:
        return [with_limits(formula, u) for formula in self._formulas]

    def _faults(self, first: Floats, second: Floats) -> tuple[Numbers, Numbers]:
        if self._is_relaxation:
            return ~(abs(first - 0.5) <= 0.5 + _ROUNDING), ~((second > 1e-100) & (second < np.inf))
        return ~((first >= -1e-15) & (first < 1e100)), ~((second >= -1e-15) & (second < 1e100))
