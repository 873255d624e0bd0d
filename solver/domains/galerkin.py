"""The fixed mesh of an interval or a tree: Galerkin cells, eliminated from the tips to the root.

A cell runs from its parent's far node to its own. In it u is a sum of three or four functions: 1, a
coordinate xi that rises from 0 to 1, and bubbles that vanish at both ends. Their coefficients are the value
at the near node, the rise along the cell, and the bubbles' sizes. Diffusion sees no constant, so in this
basis a very short cell or a very weak leak loses no digits.

A cell owns the unknowns of its far node and of its bubbles, side by side. Parents come before their children.
Cell 0 is the root: it has no length, and only its node counts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solver.arrays import Complexes, Floats, Indices
from solver.compiled import kernel
from solver.domains.fixed import FixedLoad, FixedMesh, Points, Term

Functions = tuple[int, ...]
"""The numbers of a cell's functions. The compiler knows a tuple's length, and so unrolls the loops."""

_POINTS_S = 3
"""The count of points s that a kernel works on at once."""


@dataclass(frozen=True, kw_only=True)
class Places:
    """Some places, each by its cell and the values [place, function] of that cell's functions there."""

    cells: Indices
    functions: Floats

    @classmethod
    def at_nodes(cls, cells: Indices, count: int) -> "Places":
        """Give the far nodes of these cells, which have `count` functions."""
        return cls(cells=cells, functions=np.tile((np.arange(count) < 2) * 1.0, (len(cells), 1)))

    def __add__(self, other: "Places") -> "Places":
        return Places(
            cells=np.concatenate([self.cells, other.cells]),
            functions=np.ascontiguousarray(np.concatenate([self.functions, other.functions])),
        )


class GalerkinMesh(FixedMesh):
    """A tree of cells with their matrices. Every operation takes time in proportion to the cells."""

    def __init__(
        self,
        *,
        parents: Indices,
        matrices: Mapping[Term, Floats],
        grounds: Mapping[Term, Floats],
        rest: float,
        points: Points,
        of_points: Places,
        of_frames: Places,
        of_readings: Places,
    ) -> None:
        """`matrices` are [cell, function, function], and `grounds` [cell] join the far nodes to the ground.

        `parents[cell]` is -1 at the root, whose matrices are 0.
        """
        cells, count, _ = matrices[Term.CAPACITIVE].shape
        self.terms = sorted({*matrices, *(term for term, values in grounds.items() if values.any())})
        self.unknowns, self.points = cells * (count - 1), points
        self.loads: Sequence[FixedLoad] = ()
        self.parents, self.functions = np.ascontiguousarray(parents), tuple(range(count))
        self.matrices = np.zeros((len(self.terms), cells, count, count))
        self.grounds = np.zeros((len(self.terms), cells))
        for row, term in enumerate(self.terms):
            self.matrices[row], self.grounds[row] = matrices.get(term, 0), grounds.get(term, 0)
        self.matrices[:, 0, 2:, 2:] = np.eye(count - 2)  # the root's bubbles stay 0
        self._rest, self._of_frames, self._of_readings = rest, of_frames, of_readings
        self.of_points = of_points

    def nodes_of(self, cells: Indices) -> Indices:
        """Give the unknown of each of these cells' far nodes."""
        return cells * (len(self.functions) - 1)

    def assemble(self, integrals: Floats) -> Floats:
        """Turn integrals against the functions, [k, cell, function], into loads [k, unknown]."""
        loads = integrals[:, :, 1:].copy()
        for load, to_parents in zip(loads, integrals[:, 1:, 0] - integrals[:, 1:, 1], strict=True):
            load[:, 0] += np.bincount(self.parents[1:], to_parents, len(load))
        return loads.reshape(len(loads), -1)

    def apply(self, term: Term, values: Complexes) -> Complexes:
        row = self.terms.index(term)
        return _multiply(self.functions, self.parents, self.matrices[row], self.grounds[row], values)

    def at_points(self, values: Floats) -> Floats:
        return self._read(self.of_points, values, self._rest)

    def factor(self, factors: Complexes, admittances: Complexes) -> "_Elimination":
        return _Elimination(self, factors[self.terms], admittances)

    def frames(self, values: Floats) -> Floats:
        return self._read(self._of_frames, values, 0.0)[:, None]

    def readings(self, values: Floats) -> Floats:
        return self._read(self._of_readings, values, 0.0)

    def _read(self, places: Places, values: Floats, offset: float) -> Floats:
        return _interpolate(self.functions, self.parents, places.cells, places.functions, values, offset)


class _Elimination:
    """The `Factorization` of a `GalerkinMesh`."""

    def __init__(self, mesh: GalerkinMesh, factors: Complexes, admittances: Complexes) -> None:
        self._cells = mesh.functions, mesh.parents
        self._points = mesh.of_points.cells, mesh.of_points.functions, admittances
        self._factors = _add_up(mesh.functions, mesh.matrices, factors, *self._points)
        self._is_stable = _eliminate(*self._cells, self._factors, mesh.grounds.T @ factors)

    def solve(self, loads: Complexes, currents: Complexes, guess: Complexes) -> Complexes:
        values = loads.copy()
        cells, shapes, admittances = self._points
        _add_currents(*self._cells, cells, shapes, admittances, currents, guess, values)
        _substitute(*self._cells, self._factors, values)
        return values

    def is_stable(self) -> bool:
        return self._is_stable

    def pivots(self) -> Complexes:
        inverses = np.einsum("cffs->cfs", self._factors[:, 1:, 1:])
        return np.asarray(1 / np.concatenate([inverses[0, :1], inverses[1:].reshape(-1, _POINTS_S)]))


@kernel
def _interpolate(
    functions: Functions, parents: Indices, cells: Indices, shapes: Floats, values: Floats, offset: float
) -> Floats:
    """Read unknowns [time, unknown] at some places, and give [time, place]."""
    own = len(functions) - 1
    found = np.empty((len(values), len(cells)))
    for place in range(len(cells)):
        first, near = cells[place] * own, max(parents[cells[place]], 0) * own
        for time in range(len(values)):
            total = (shapes[place, 0] - shapes[place, 1]) * values[time, near]
            for function in range(own):
                total += shapes[place, function + 1] * values[time, first + function]
            found[time, place] = total + offset
    return found


@kernel
def _multiply(
    functions: Functions, parents: Indices, matrices: Floats, grounds: Floats, values: Complexes
) -> Complexes:
    """Apply one term's matrices [cell, function, function] and grounds [cell] to values [unknown, s]."""
    own = len(functions) - 1
    found = np.empty(values.shape, np.complex128)
    for cell in range(len(parents)):
        first, near = cell * own, max(parents[cell], 0) * own
        for s in range(_POINTS_S):
            start, rise = values[near, s], values[first, s] - values[near, s]
            whole = 0j
            for row in range(own + 1):
                total = _scaled(matrices[cell, row, 0], start) + _scaled(matrices[cell, row, 1], rise)
                for column in range(2, own + 1):
                    total += _scaled(matrices[cell, row, column], values[first + column - 1, s])
                if row == 0:
                    whole = total
                else:
                    found[first + row - 1, s] = total
            if cell > 0:
                found[near, s] += whole - found[first, s]
            found[first, s] += _scaled(grounds[cell], values[first, s])
    return found


@kernel
def _add_up(
    functions: Functions,
    matrices: Floats,
    factors: Complexes,
    cells: Indices,
    shapes: Floats,
    admittances: Complexes,
) -> Complexes:
    """Give each cell's whole matrix, as [cell, function, function, s]."""
    count, size = len(functions), 2 * _POINTS_S
    whole = np.empty((matrices.shape[1], count, count, _POINTS_S), np.complex128)
    # As real numbers side by side, these loops suit the processor's vectors.
    flat, entries = whole.reshape(-1).view(np.float64), matrices.reshape(len(matrices), -1)
    flat[:] = 0
    for term in range(len(matrices)):
        factor = _parts(factors[term, 0], factors[term, 1], factors[term, 2])
        for entry in range(entries.shape[1]):
            for part in range(size):
                flat[entry * size + part] += entries[term, entry] * factor[part]
    for point in range(admittances.shape[1]):
        factor = _parts(admittances[0, point], admittances[1, point], admittances[2, point])
        own = flat[cells[point] * count * count * size :]
        for row in range(count):
            for column in range(count):
                product = shapes[point, row] * shapes[point, column]
                for part in range(size):
                    own[(row * count + column) * size + part] += product * factor[part]
    return whole


@kernel
def _parts(a: complex, b: complex, c: complex) -> tuple[float, ...]:
    return a.real, a.imag, b.real, b.imag, c.real, c.imag


@kernel
def _eliminate(functions: Functions, parents: Indices, matrices: Complexes, grounds: Complexes) -> bool:
    """Factor in place. `grounds[cell, s]` ends as the admittance Y of all that lies beyond each far node.

    Once its bubbles are gone a cell is a matrix a of two rows, and it adds to its parent's Y

        (det a + Y (a00 + a11 - a01 - a10)) / (a11 + Y)

    Pivots are replaced by their inverses. Entries 01 and 10 become the shares that pass along the cell.
    It tells whether all pivots at the first s are positive, and so all eigenvalues (Sylvester).
    """
    is_positive = True
    for cell in range(len(parents) - 1, -1, -1):
        a = matrices[cell]
        for s in range(_POINTS_S):
            for bubble in range(len(functions) - 1, 1, -1):
                a[bubble, bubble, s] = _inverse(a[bubble, bubble, s])
                for row in range(bubble):
                    a[row, bubble, s] *= a[bubble, bubble, s]
                    for column in range(bubble):
                        a[row, column, s] -= a[row, bubble, s] * a[bubble, column, s]
            a00, a01, a10, a11, beyond = a[0, 0, s], a[0, 1, s], a[1, 0, s], a[1, 1, s], grounds[cell, s]
            inverse = _inverse(a11 + beyond)
            a[0, 1, s], a[1, 0, s], a[1, 1, s] = (a11 - a01) * inverse, (a11 - a10) * inverse, inverse
            if cell > 0:
                passed = a00 * a11 - a01 * a10 + beyond * (a00 + a11 - a01 - a10)
                grounds[parents[cell], s] += passed * inverse
        for function in range(1, len(functions)):
            is_positive &= a[function, function, 0].real > 0
    return is_positive


@kernel
def _add_currents(
    functions: Functions,
    parents: Indices,
    cells: Indices,
    shapes: Floats,
    admittances: Complexes,
    currents: Complexes,
    guess: Complexes,
    loads: Complexes,
) -> None:
    """Add the part of the currents that the admittances leave out, I + Y P guess, to loads [unknown, s]."""
    own = len(functions) - 1
    for point in range(len(currents)):
        first, near = cells[point] * own, max(parents[cells[point]], 0) * own
        of_near = shapes[point, 0] - shapes[point, 1]
        for s in range(_POINTS_S):
            value = _scaled(of_near, guess[near, s])
            for function in range(own):
                value += _scaled(shapes[point, function + 1], guess[first + function, s])
            current = currents[point, s] + admittances[s, point] * value
            loads[near, s] += _scaled(of_near, current)
            for function in range(own):
                loads[first + function, s] += _scaled(shapes[point, function + 1], current)


@kernel
def _substitute(functions: Functions, parents: Indices, factors: Complexes, values: Complexes) -> None:
    """Turn loads [unknown, s] into the unknowns, in place: in to the root, and out again."""
    own = len(functions) - 1
    for cell in range(len(parents) - 1, 0, -1):
        a, first, near = factors[cell], cell * own, parents[cell] * own
        for s in range(_POINTS_S):
            for bubble in range(own, 1, -1):
                load = values[first + bubble - 1, s]
                values[near, s] -= (a[0, bubble, s] - a[1, bubble, s]) * load
                for row in range(1, bubble):
                    values[first + row - 1, s] -= a[row, bubble, s] * load
            values[near, s] += a[0, 1, s] * values[first, s]
    for s in range(_POINTS_S):
        values[0, s] *= factors[0, 1, 1, s]
    for cell in range(1, len(parents)):
        a, first, near = factors[cell], cell * own, parents[cell] * own
        for s in range(_POINTS_S):
            start = values[near, s]
            values[first, s] = a[1, 1, s] * values[first, s] + a[1, 0, s] * start
            rise = values[first, s] - start
            for bubble in range(2, own + 1):
                load = values[first + bubble - 1, s] - a[bubble, 0, s] * start - a[bubble, 1, s] * rise
                for column in range(2, bubble):
                    load -= a[bubble, column, s] * values[first + column - 1, s]
                values[first + bubble - 1, s] = a[bubble, bubble, s] * load


@kernel
def _scaled(real: float, z: complex) -> complex:
    """Multiply at half the cost of first making the real number complex."""
    return complex(real * z.real, real * z.imag)


@kernel
def _inverse(z: complex) -> complex:
    """Give 1/z. At 0 it is NaN, where a division would raise."""
    return _scaled(1 / (z.real * z.real + z.imag * z.imag), z.conjugate())
