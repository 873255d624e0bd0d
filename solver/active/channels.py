"""A voltage-gated channel at the points of a mesh: its conductance, its gates and its current.

With G the largest conductance at a point, the inward current is

    I = G prod(x_j^p_j) (reversal - u),    x_j' = opening_j(u) - total_j(u) x_j

A small change of u at the complex frequency s moves each gate by (opening' - total' x)/(s + total) times as
much. That gives the channel's admittance, which serves Newton's method and the impedance about rest alike
(Koch, Biol. Cybern. 50, 1984).
"""

import numpy as np

from solver.active.rates import WIDEST_MV, GateRates
from solver.arrays import Complexes, Floats, Indices, Numbers
from solver.compiled import kernel
from solver.errors import SolveError
from solver.problem import ProblemDocument, dotted

_FIRST_REACH_MV = 128.0
_BLOCK = 128
"""The points whose gates are solved together."""

_Row = tuple[float, float, float, float, float, float]


class Kinetics:
    """One channel's rate tables. They grow to cover the voltages that are asked for."""

    def __init__(self, problem: ProblemDocument, index: int, spacing: float) -> None:
        """`spacing` is the width of the tables' intervals, in mV."""
        channel, path = problem.channels[index], ("membrane", "channels", index)
        assert channel.reversal_mv is not None
        self.reversal, self._spacing, self._name = channel.reversal_mv, spacing, dotted(path)
        gates = enumerate(channel.gates or ())
        self._gates = [GateRates(problem, (*path, "gates", number), gate) for number, gate in gates]
        self._powers = np.array([gate.power for gate in self._gates], np.intp)
        self._tabulate(_FIRST_REACH_MV)

    def require_valid(self, u: Floats) -> None:
        """Refuse a rate that is negative or not finite anywhere from the lowest to the highest of `u`."""
        if not self._gates:
            return
        low, high = u.min(), u.max()
        if not -WIDEST_MV < low <= high < WIDEST_MV:
            raise SolveError(
                f"u reaches {max(low, high, key=abs):,.4g} mV where {self._name} lies, far more than a "
                "membrane can hold. Check the units: currents are in nA, densities in S/cm²"
            )
        self._cover(max(-low, high))
        first, last = int((low + self._reach) / self._spacing), int((high + self._reach) / self._spacing)
        if self._bad_before[last + 1] > self._bad_before[first]:
            gate, interval = np.argwhere(self._is_bad[:, first : last + 1])[0]
            raise self._gates[gate].error(self._edges[first + interval :][:2])

    def steady(self, u: Floats) -> Floats:
        """Give the gates [gate, point] that these voltages would lead to in the end."""
        self._cover(abs(u).max())
        gates = np.empty((len(self._gates), len(u)))
        _steady(self._tables, self._scale, u, gates)
        return gates

    def collocate(self, derivative: Floats, u: Floats, start: Floats, gates: Floats) -> None:
        """Solve for the `gates` [gate, stage, point] of one step, given u [stage, point] at its stages.

        The gates' equation is linear in x. So with x' = `derivative` @ (x - `start`) at the stages, each
        point has one small linear system.
        """
        is_covered = _collocate(self._tables, self._scale, derivative, u, start, gates)
        if not is_covered and self._cover(abs(u).max()):
            _collocate(self._tables, self._scale, derivative, u, start, gates)

    def currents(self, conductances: Floats, u: Floats, gates: Floats) -> Floats:
        """Give the inward current [stage, point], for gates [gate, stage, point]."""
        return _currents(conductances, self.reversal, self._powers, u, gates)

    def admittances(self, conductances: Floats, u: Floats, gates: Floats, s: Complexes) -> Complexes:
        """Give -dI/du at [s, point], about the voltages [point] and the gates [gate, point]."""
        return _admittances(self._tables, self._scale, conductances, self.reversal, self._powers, u, gates, s)

    def _cover(self, voltage: float) -> bool:
        """Widen the tables if they do not reach this far from 0, and tell whether they changed."""
        if not self._reach <= voltage < np.inf or self._reach >= WIDEST_MV:
            return False
        self._tabulate(min(2.0 ** np.ceil(np.log2(voltage) + 0.1), WIDEST_MV))
        return True

    def _tabulate(self, reach: float) -> None:
        count = round(2 * reach / self._spacing)
        self._reach, self._scale = reach, 1 / self._spacing
        self._edges = np.linspace(-reach, reach, count + 1)
        self._tables = np.empty((len(self._gates), count, 2, 4))
        self._is_bad: Numbers = np.empty((len(self._gates), count), bool)
        for row, gate in enumerate(self._gates):
            self._tables[row], self._is_bad[row] = gate.table(self._edges)
        self._bad_before = np.append(0, self._is_bad.any(axis=0).cumsum())


@kernel
def _place(count: int, scale: float, u: float) -> tuple[int, float]:
    """Give the interval of a table that holds u, and the fraction of it. Beyond an end, give that end."""
    position = u * scale + count // 2
    position = position if position > 0 else 0.0  # NaN too
    position = position if position < count else count - 1e-9
    interval = int(position)
    return interval, position - interval


@kernel
def _cubic(table: Floats, interval: int, rate: int, z: float) -> float:
    low = table[interval, rate, 0] + z * table[interval, rate, 1]
    return float(low + z * z * (table[interval, rate, 2] + z * table[interval, rate, 3]))


@kernel
def _slope(table: Floats, interval: int, rate: int, z: float) -> float:
    return float(
        table[interval, rate, 1] + z * (2 * table[interval, rate, 2] + 3 * z * table[interval, rate, 3])
    )


@kernel
def _steady(tables: Floats, scale: float, u: Floats, gates: Floats) -> None:
    for gate in range(len(tables)):
        table = tables[gate]
        for point in range(len(u)):
            interval, z = _place(len(table), scale, u[point])
            total = _cubic(table, interval, 1, z)
            gates[gate, point] = _cubic(table, interval, 0, z) / total if total > 0 else 0.0


@kernel
def _collocate(
    tables: Floats, scale: float, derivative: Floats, u: Floats, start: Floats, gates: Floats
) -> bool:
    """Solve (derivative + diag(total)) y = opening - total start for y = x - start.

    Tell whether the tables reach far enough.
    """
    count, points, outside = tables.shape[1], u.shape[1], 0
    intervals, fractions, work = np.empty(5 * _BLOCK, np.uint32), np.empty(5 * _BLOCK), np.ones(10 * _BLOCK)
    for first in range(0, points, _BLOCK):
        last = min(first + _BLOCK, points)
        for stage in range(5):
            voltages = u[stage, first:last]
            for each in range(last - first):
                at = stage * _BLOCK + each
                intervals[at], fractions[at] = _place(count, scale, voltages[each])
                outside += abs(voltages[each]) * scale >= count // 2
        for gate in range(len(tables)):
            before = start[gate, first:last]
            _read_rates(tables[gate].reshape(-1, 8), intervals, fractions, before, work)
            _solve_stages(derivative, work, last - first)
            for stage in range(5):
                after = gates[gate, stage, first:last]
                for each in range(last - first):
                    after[each] = before[each] + work[stage * _BLOCK + each]
    return outside == 0


@kernel
def _read_rates(rows: Floats, intervals: Numbers, fractions: Floats, start: Floats, work: Floats) -> None:
    """Fill `work` with a block's right-hand sides, stage after stage, and then with its total rates."""
    for stage in range(5):
        for each in range(len(start)):
            at = stage * _BLOCK + each
            row, z = intervals[at], fractions[at]
            opening = rows[row, 0] + z * (rows[row, 1] + z * (rows[row, 2] + z * rows[row, 3]))
            total = rows[row, 4] + z * (rows[row, 5] + z * (rows[row, 6] + z * rows[row, 7]))
            work[at], work[at + 5 * _BLOCK] = opening - total * start[each], total


@kernel
def _solve_stages(matrix: Floats, work: Floats, count: int) -> None:
    """Solve a block's systems by Gauss-Jordan elimination, and leave y in place of the right-hand sides.

    Radau's matrix plus a diagonal that is not negative has positive leading minors, so it needs no pivoting.
    Rows are tuples, and `work` has fixed strides. The compiler then solves several points at once.
    """
    (a0, a1, a2, a3, a4), (b0, b1, b2, b3, b4), (c0, c1, c2, c3, c4) = matrix[0], matrix[1], matrix[2]
    (d0, d1, d2, d3, d4), (e0, e1, e2, e3, e4), n = matrix[3], matrix[4], _BLOCK
    for at in range(count):
        a = a0 + work[at + 5 * n], a1, a2, a3, a4, work[at]
        b = b0, b1 + work[at + 6 * n], b2, b3, b4, work[at + n]
        c = c0, c1, c2 + work[at + 7 * n], c3, c4, work[at + 2 * n]
        d = d0, d1, d2, d3 + work[at + 8 * n], d4, work[at + 3 * n]
        e = e0, e1, e2, e3, e4 + work[at + 9 * n], work[at + 4 * n]
        for _ in range(5):  # each round drops the first column, and moves the pivot's row to the end
            r = 1 / a[0]
            pivot = a[1] * r, a[2] * r, a[3] * r, a[4] * r, a[5] * r, 0.0
            a, b, c, d, e = _less(b, pivot), _less(c, pivot), _less(d, pivot), _less(e, pivot), pivot
        work[at], work[at + n], work[at + 2 * n] = a[0], b[0], c[0]
        work[at + 3 * n], work[at + 4 * n] = d[0], e[0]


@kernel
def _less(row: _Row, pivot: _Row) -> _Row:
    """Take the pivot's row from another, so that its first entry vanishes, and drop that entry."""
    m = row[0]
    return (
        row[1] - m * pivot[0],
        row[2] - m * pivot[1],
        row[3] - m * pivot[2],
        row[4] - m * pivot[3],
        row[5] - m * pivot[4],
        0.0,
    )


@kernel
def _currents(conductances: Floats, reversal: float, powers: Indices, u: Floats, gates: Floats) -> Floats:
    currents = np.empty(u.shape)
    for stage in range(len(u)):
        for point in range(len(conductances)):
            currents[stage, point] = conductances[point] * (reversal - u[stage, point])
        for gate in range(len(powers)):
            for _ in range(powers[gate]):
                for point in range(len(conductances)):
                    currents[stage, point] *= gates[gate, stage, point]
    return currents


@kernel
def _admittances(
    tables: Floats,
    scale: float,
    conductances: Floats,
    reversal: float,
    powers: Indices,
    u: Floats,
    gates: Floats,
    s: Complexes,
) -> Complexes:
    """Build up the conductance and its response to u by the product rule, one gate at a time."""
    conductance, response = conductances.copy(), np.zeros((len(s), len(u)), np.complex128)
    for gate in range(len(powers)):
        table = tables[gate]
        for point in range(len(u)):
            interval, z = _place(len(table), scale, u[point])
            x, total = gates[gate, point], _cubic(table, interval, 1, z)
            drive = scale * (_slope(table, interval, 0, z) - _slope(table, interval, 1, z) * x)
            lower = 1.0
            for _ in range(powers[gate] - 1):
                lower *= x
            gain = conductance[point] * powers[gate] * lower * drive
            for each in range(len(s)):
                rate = s[each] + total
                moved = rate.conjugate() * (gain / (rate.real**2 + rate.imag**2 + 1e-300))
                response[each, point] = response[each, point] * (lower * x) + moved
            conductance[point] *= lower * x
    for each in range(len(s)):
        for point in range(len(u)):
            response[each, point] = conductance[point] + response[each, point] * (u[point] - reversal)
    return response
