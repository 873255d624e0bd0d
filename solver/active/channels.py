"""Voltage-gated channels at the points of a mesh: their conductances, their gates and their currents.

With G the largest conductance at a point, the inward current is

    I = G prod(x_j^p_j) (reversal - u),    x_j' = opening_j(u) - total_j(u) x_j

A small change of u at the complex frequency s moves each gate by (opening' - total' x)/(s + total) times as
much. That gives the channel's admittance, which serves Newton's method and the impedance about rest alike
(Koch, Biol. Cybern. 50, 1984).
"""

from collections.abc import Mapping

import numpy as np

from solver.active.rates import WIDEST_MV, GateRates
from solver.arrays import AT_ONCE, Complexes, Floats, Indices, Numbers
from solver.compiled import kernel, larger, vectors
from solver.errors import SolveError
from solver.problem import ProblemDocument, dotted

_FIRST_EXTENT_MV, _SPACING_MV = 128.0, 1 / 8
_BLOCK = 128
"""The points whose gates are solved together."""
_STAGED = 5 * _BLOCK

_Channels = tuple[Floats, Floats, Indices, Indices]
"""The conductances [channel, point], the reversals, each channel's first gate, and each gate's power."""
_Row = tuple[float, float, float, float, float, float]


class Kinetics:
    """The channels on a mesh. Their rate tables grow to cover the voltages that are asked for.

    Arrays of gates are [gate, point]. The first channel's gates come first, then the next one's.
    """

    def __init__(
        self, problem: ProblemDocument, conductances: Mapping[int, Floats], fineness: int = 1
    ) -> None:
        """`conductances` maps a channel's index in the document to its largest conductance [point], in µS.

        The tables' intervals are cut into `fineness` parts.
        """
        self._names = [dotted(("membrane", "channels", index)) for index in conductances]
        channels = [problem.channels[index] for index in conductances]
        self._gates = [
            GateRates(problem, ("membrane", "channels", index, "gates", number), gate)
            for index, channel in zip(conductances, channels, strict=True)
            for number, gate in enumerate(channel.gates or ())
        ]
        self._conductances, self._spacing = np.array([*conductances.values()]), _SPACING_MV / fineness
        self._reversals = np.array([channel.reversal_mv for channel in channels], float)
        self._bounds = np.cumsum([0, *(len(channel.gates or ()) for channel in channels)])
        """Each channel's first gate, and then the count of gates."""
        self._powers = np.array([gate.power for gate in self._gates], np.intp)
        self._channels = self._conductances, self._reversals, self._bounds, self._powers
        self._tabulate(_FIRST_EXTENT_MV)

    def require_valid(self, u: Floats, low: float, high: float) -> None:
        """Refuse a rate that is negative or not finite in the range of u [..., point] where its channel lies.

        `low` and `high` are the extremes of all of u.
        """
        if self._is_valid(low, high):
            return
        for channel, name in enumerate(self._names):
            own, gates = u[..., self._conductances[channel] > 0], range(*self._bounds[channel : channel + 2])
            low, high = own.min(), own.max()
            if gates and not -WIDEST_MV < low <= high < WIDEST_MV:
                raise SolveError(
                    f"u reaches {max(low, high, key=abs):,.4g} mV where {name} lies, far more than a "
                    "membrane can hold. Check the units: currents are in nA, densities in S/cm²"
                )
            for gate in gates:
                for interval in np.flatnonzero(self._is_bad[gate, self._row(low) : self._row(high) + 1]):
                    raise self._gates[gate].error(self._edges[self._row(low) + interval :][:2])

    def steady(self, u: Floats) -> Floats:
        """Give the gates that these voltages [point] would lead to in the end."""
        self.cover(u.min(), u.max())
        places = ((u + self._extent) / self._spacing).clip(0, len(self._edges) - 1 - 1e-9)
        cubics = self._tables[:, places.astype(np.intp)]
        opening, total = np.einsum("gpkr,pk->rgp", cubics, np.vander(places % 1, 4, increasing=True))
        return np.asarray(np.divide(opening, total, out=np.zeros(total.shape), where=total > 0))

    def currents(self, u: Floats, gates: Floats) -> Floats:
        """Give the inward current [point] at these voltages and gates."""
        shares = np.split(gates ** self._powers[:, None], self._bounds[1:-1])
        opened = self._conductances * [each.prod(axis=0) for each in shares]
        return np.asarray((opened * (self._reversals[:, None] - u)).sum(axis=0))

    def collocate(
        self, derivative: Floats, u: Floats, start: Floats, gates: Floats, currents: Floats
    ) -> tuple[float, float]:
        """Solve for the `gates` [stage, gate, point] of one step, and add their current to `currents`.

        The gates' equation is linear in x. So with x' = `derivative` @ (x - `start`) at the stages, each
        point has one small linear system. It gives the extremes of u [stage, point]. Unless the tables
        `reach` those, it has used the rates at the tables' ends.
        """
        return _collocate(self._tables, self._scale, self._channels, derivative, u, start, gates, currents)

    def add_admittances(self, u: Floats, gates: Floats, s: Complexes, total: Complexes) -> None:
        """Add -dI/du to a total [point, s], about these voltages [point] and gates."""
        _add_admittances(self._tables, self._scale, self._channels, u, gates, s, total)

    def reach(self, low: float, high: float) -> bool:
        """Tell whether the tables hold these voltages, or are as wide as they get."""
        return not (high >= self._extent or -low >= self._extent) or self._extent >= WIDEST_MV

    def cover(self, low: float, high: float) -> None:
        """Widen the tables if they do not `reach` these voltages."""
        if not self.reach(low, high):
            self._tabulate(min(2.0 ** np.ceil(np.log2(max(high, -low)) + 0.1), WIDEST_MV))

    def _is_valid(self, low: float, high: float) -> bool:
        self.cover(low, high)
        if not -self._extent < low <= high < self._extent:
            return False
        return bool(self._bad_before[self._row(high) + 1] == self._bad_before[self._row(low)])

    def _row(self, voltage: float) -> int:
        return int((voltage + self._extent) / self._spacing)

    def _tabulate(self, extent: float) -> None:
        count = round(2 * extent / self._spacing)
        self._extent, self._scale = extent, 1 / self._spacing
        self._edges = np.linspace(-extent, extent, count + 1)
        self._tables = np.empty((len(self._gates), count, 4, 2))
        """Cubics, as [gate, interval, power, opening or total]."""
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
def _collocate(
    tables: Floats,
    scale: float,
    channels: _Channels,
    derivative: Floats,
    u: Floats,
    start: Floats,
    gates: Floats,
    currents: Floats,
) -> tuple[float, float]:
    """Solve (derivative + diag(total)) y = opening - total start for y = x - start, a block at a time."""
    conductances, reversals, bounds, powers = channels
    rows, fractions, rates = np.empty(_STAGED, np.int32), np.empty(_STAGED), np.empty((_STAGED, 2))
    solved, shares, depth, high = np.zeros(_STAGED), np.zeros(_STAGED), -np.inf, -np.inf
    for first in range(0, u.shape[1], _BLOCK):
        block = slice(first, min(first + _BLOCK, u.shape[1]))
        lowest, highest = _find_rows(tables.shape[1], scale, u, block, rows, fractions)
        depth, high = larger(depth, -lowest), larger(high, highest)
        for channel in range(len(reversals)):
            largest = conductances[channel, block]
            if not largest.any():
                continue
            shares[:] = 1
            for gate in range(bounds[channel], bounds[channel + 1]):
                _read_rates(tables[gate].reshape(-1, 2), rows, fractions, len(largest), rates)
                _solve_stages(derivative, rates.reshape(-1), start[gate, block], solved)
                _keep_gate(solved, powers[gate], gates, gate, block, shares)
            for stage in range(5):
                voltages, sums, reversal = u[stage, block], currents[stage, block], reversals[channel]
                for each in range(len(largest)):
                    sums[each] += largest[each] * shares[stage * _BLOCK + each] * (reversal - voltages[each])
    return -depth, high


@kernel
def _find_rows(
    count: int, scale: float, u: Floats, block: slice, rows: Numbers, fractions: Floats
) -> tuple[float, float]:
    """Place a block's voltages in the tables, stage after stage, and give the lowest and the highest."""
    depth = high = -np.inf
    for stage in range(5):
        voltages = u[stage, block]
        for each in range(len(voltages)):
            at, voltage = stage * _BLOCK + each, voltages[each]
            rows[at], fractions[at] = _place(count, scale, voltage)
            depth, high = larger(depth, -voltage), larger(high, voltage)
    return -depth, high


@kernel
def _keep_gate(solved: Floats, power: int, gates: Floats, gate: int, block: slice, shares: Floats) -> None:
    """Copy a gate's block into `gates`, and multiply its channel's open `shares` by their power."""
    for stage in range(5):
        kept = gates[stage, gate, block]
        for each in range(len(kept)):
            kept[each] = solved[stage * _BLOCK + each]
    for _ in range(power):
        for at in range(_STAGED):
            shares[at] *= solved[at]


@kernel
def _read_rates(table: Floats, rows: Numbers, fractions: Floats, count: int, rates: Floats) -> None:
    """Read one gate's table for the points of a block, into `rates` [stage and point, opening or total]."""
    cubics, found = vectors(table, 2), vectors(rates, 2)
    for each in range(count):
        for stage in range(5):
            at = stage * _BLOCK + each
            row, z = 4 * rows[at], fractions[at]
            found[at] = cubics[row] + z * (cubics[row + 1] + z * (cubics[row + 2] + z * cubics[row + 3]))


@kernel
def _solve_stages(matrix: Floats, rates: Floats, start: Floats, solved: Floats) -> None:
    """Solve a block's systems by Gauss-Jordan elimination, and put x in `solved`, stage after stage.

    Radau's matrix plus a diagonal that is not negative has positive leading minors, so it needs no pivoting.
    Rows are tuples, and the arrays have fixed strides. The compiler then solves several points at once.
    """
    (a0, a1, a2, a3, a4), (b0, b1, b2, b3, b4), (c0, c1, c2, c3, c4) = matrix[0], matrix[1], matrix[2]
    (d0, d1, d2, d3, d4), (e0, e1, e2, e3, e4), n = matrix[3], matrix[4], _BLOCK
    for at in range(len(start)):
        x = start[at]
        slope, total = _at_start(rates, at, x)
        a = a0 + total, a1, a2, a3, a4, slope
        slope, total = _at_start(rates, at + n, x)
        b = b0, b1 + total, b2, b3, b4, slope
        slope, total = _at_start(rates, at + 2 * n, x)
        c = c0, c1, c2 + total, c3, c4, slope
        slope, total = _at_start(rates, at + 3 * n, x)
        d = d0, d1, d2, d3 + total, d4, slope
        slope, total = _at_start(rates, at + 4 * n, x)
        e = e0, e1, e2, e3, e4 + total, slope
        for _ in range(5):  # each round drops the first column, and moves the pivot's row to the end
            r = 1 / a[0]
            pivot = a[1] * r, a[2] * r, a[3] * r, a[4] * r, a[5] * r, 0.0
            a, b, c, d, e = _less(b, pivot), _less(c, pivot), _less(d, pivot), _less(e, pivot), pivot
        solved[at], solved[at + n], solved[at + 2 * n] = x + a[0], x + b[0], x + c[0]
        solved[at + 3 * n], solved[at + 4 * n] = x + d[0], x + e[0]


@kernel
def _at_start(rates: Floats, at: int, x: float) -> tuple[float, float]:
    """Give the slope that a gate would have at its value from the step's start, and its total rate."""
    return rates[2 * at] - rates[2 * at + 1] * x, rates[2 * at + 1]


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
def _add_admittances(
    tables: Floats,
    scale: float,
    channels: _Channels,
    u: Floats,
    gates: Floats,
    s: Complexes,
    total: Complexes,
) -> None:
    """Build up each conductance and its response to u by the product rule, one gate at a time."""
    conductances, reversals, bounds, powers = channels
    cubics, sums, at_s = vectors(tables, 2), vectors(total, AT_ONCE), vectors(s.reshape(1, -1), AT_ONCE)[0]
    for point in range(len(u)):
        (row, z), admittance = _place(tables.shape[1], scale, u[point]), sums[point]
        for channel in range(len(reversals)):
            conductance, response = conductances[channel, point], 0 * at_s
            for gate in range(bounds[channel], bounds[channel + 1] if conductance else 0):
                linear, square, cube = cubics[gate, row, 1], cubics[gate, row, 2], cubics[gate, row, 3]
                rates = cubics[gate, row, 0] + z * (linear + z * (square + z * cube))
                slopes, x, lower = linear + z * (2 * square + 3 * z * cube), gates[gate, point], 1.0
                for _ in range(powers[gate] - 1):
                    lower *= x
                gain = conductance * powers[gate] * lower * scale * (slopes[0] - slopes[1] * x)
                response = response * (lower * x) + gain / (at_s + max(rates[1], 1e-150))
                conductance *= lower * x
            admittance += conductance + response * (u[point] - reversals[channel])
        sums[point] = admittance
