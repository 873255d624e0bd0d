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
_BLOCK = 64
"""The points whose gates are solved together, so that the processor can take several at once."""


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
        highest = _collocate(self._tables, self._scale, derivative, u, start, gates)
        if self._cover(highest):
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
    if not position > 0:  # NaN too
        position = 0.0
    position = min(position, count - 1e-9)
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
) -> float:
    """Solve (derivative + diag(total)) y = opening - total start for y = x - start. Give the largest |u|."""
    stages, points = u.shape
    system, highest = np.empty((stages, stages + 1, _BLOCK)), 0.0
    for gate in range(len(tables)):
        table = tables[gate]
        for first in range(0, points, _BLOCK):
            count = min(_BLOCK, points - first)
            for row in range(stages):
                for column in range(stages):
                    for each in range(count):
                        system[row, column, each] = derivative[row, column]
                for each in range(count):
                    highest = max(highest, abs(u[row, first + each]))
                    interval, z = _place(len(table), scale, u[row, first + each])
                    total = _cubic(table, interval, 1, z)
                    system[row, row, each] += total
                    system[row, stages, each] = (
                        _cubic(table, interval, 0, z) - total * start[gate, first + each]
                    )
            _eliminate(system, count)
            for row in range(stages):
                for each in range(count):
                    gates[gate, row, first + each] = start[gate, first + each] + system[row, stages, each]
    return highest


@kernel
def _eliminate(system: Floats, count: int) -> None:
    """Solve the systems [row, column, each] in place. The last column holds their right-hand sides.

    Radau's matrix plus a diagonal that is not negative has positive leading minors, so it needs no pivoting.
    """
    size = len(system)
    for pivot in range(size):
        for each in range(count):
            system[pivot, pivot, each] = 1 / system[pivot, pivot, each]
        for column in range(pivot + 1, size + 1):
            for each in range(count):
                system[pivot, column, each] *= system[pivot, pivot, each]
            for row in range(pivot + 1, size):
                for each in range(count):
                    system[row, column, each] -= system[row, pivot, each] * system[pivot, column, each]
    for pivot in range(size - 1, 0, -1):
        for row in range(pivot):
            for each in range(count):
                system[row, size, each] -= system[row, pivot, each] * system[pivot, size, each]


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
