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

from solver.arrays import AT_ONCE, Complexes, Floats, Indices
from solver.compiled import kernel, vectors
from solver.domains.fixed import FixedLoad, FixedMesh, Points, Term

Count = tuple[int, ...]
"""A count n, given as a tuple of n numbers. The compiler knows a tuple's length, and so unrolls loops."""

_TERMS, _INPUT = len(Term), int(Term.INPUT)


@dataclass(frozen=True, kw_only=True)
class Places:
    """Some places, each by its cell and the values [place, function] of that cell's functions there."""

    cells: Indices
    functions: Floats

    @classmethod
    def at_nodes(cls, cells: Indices, count: int) -> "Places":
        """Give the far nodes of these cells, which have `count` functions."""
        return cls(cells=cells, functions=np.tile((np.arange(count) < 2) * 1.0, (len(cells), 1)))


class GalerkinMesh(FixedMesh):
    """A tree of cells with their matrices. Every operation takes time in proportion to the cells."""

    def __init__(
        self,
        *,
        parents: Indices,
        matrices: Mapping[Term, Floats],
        grounds: Mapping[Term, Floats],
        points: Points,
        inside: Floats,
        at_nodes: Indices,
        of_frames: Places,
        of_readings: Places,
    ) -> None:
        """`matrices` are [cell, function, function], and `grounds` [cell] join the far nodes to the ground.

        `parents[cell]` is -1 at the root, whose matrices are 0. The points are first those within the other
        cells, where the functions have the values `inside[cell - 1, point, function]`. Then come the far
        nodes of the cells `at_nodes`.
        """
        cells, count, _ = matrices[Term.CAPACITIVE].shape
        self.terms = sorted({*matrices, *(term for term, values in grounds.items() if values.any())})
        self.unknowns, self.points = cells * (count - 1), points
        self.loads: Sequence[FixedLoad] = ()
        self.parents, self._functions = np.ascontiguousarray(parents), tuple(range(count))
        self.matrices, self.grounds = np.zeros((len(Term), cells, count, count)), np.zeros((len(Term), cells))
        for term in self.terms:
            self.matrices[term], self.grounds[term] = matrices.get(term, 0), grounds.get(term, 0)
        self.matrices[:, 0, 2:, 2:] = np.eye(count - 2)  # the root's bubbles stay 0
        self._of_frames, self._of_readings = of_frames, of_readings
        self.layout = (
            self._functions,
            tuple(range(inside.shape[1])),
            self.parents,
            np.ascontiguousarray(inside),
            at_nodes,
        )
        """The first arguments of the kernels that deal with points."""

    def node_of(self, cell: int) -> int:
        """Give the unknown of a cell's far node."""
        return cell * (len(self._functions) - 1)

    def assemble(self, integrals: Floats) -> Floats:
        """Turn integrals against the functions, [k, cell, function], into loads [k, unknown]."""
        loads = integrals[:, :, 1:].copy()
        for load, to_parents in zip(loads, integrals[:, 1:, 0] - integrals[:, 1:, 1], strict=True):
            load[:, 0] += np.bincount(self.parents[1:], to_parents, len(load))
        return loads.reshape(len(loads), -1)

    def apply(self, term: Term, values: Complexes) -> Complexes:
        return _multiply(self._functions, self.parents, self.matrices[term], self.grounds[term], values)

    def at_points(self, values: Complexes) -> Complexes:
        return _at_points(*self.layout, values)

    def factor(self, factors: Complexes, admittances: Complexes) -> "_Elimination":
        return _Elimination(self, factors, admittances)

    def frames(self, values: Floats) -> Floats:
        return self._read(self._of_frames, values)[:, None]

    def readings(self, values: Floats) -> Floats:
        return self._read(self._of_readings, values)

    def _read(self, places: Places, values: Floats) -> Floats:
        return _interpolate(self._functions, self.parents, places.cells, places.functions, values)


class _Elimination:
    """The `Factorization` of a `GalerkinMesh`."""

    def __init__(self, mesh: GalerkinMesh, factors: Complexes, admittances: Complexes) -> None:
        self._layout, self._admittances = mesh.layout, admittances
        self._matrices = np.empty((*mesh.matrices.shape[1:], AT_ONCE), complex)
        self._is_stable = _factor(
            *mesh.layout, mesh.matrices, mesh.grounds, factors, admittances, self._matrices
        )

    def solve(self, loads: Complexes, currents: Complexes, guess: Complexes) -> Complexes:
        return _solve(*self._layout, self._matrices, self._admittances, loads, currents, guess)

    def is_stable(self) -> bool:
        return self._is_stable

    def pivots(self) -> Complexes:
        inverses = np.einsum("cffs->cfs", self._matrices[:, 1:, 1:])
        return np.asarray(1 / np.concatenate([inverses[0, :1], inverses[1:].reshape(-1, AT_ONCE)]))


@kernel
def _interpolate(
    functions: Count, parents: Indices, cells: Indices, shapes: Floats, values: Floats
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
            found[time, place] = total
    return found


@kernel
def _at_points(
    functions: Count, points: Count, parents: Indices, inside: Floats, at_nodes: Indices, values: Complexes
) -> Complexes:
    """Read unknowns [unknown, s] at the points, and give [point, s]."""
    own, spread = len(functions) - 1, len(inside) * len(points)
    found = np.empty((spread + len(at_nodes), AT_ONCE), np.complex128)
    x, u = vectors(values, AT_ONCE), vectors(found, AT_ONCE)
    for cell in range(1, len(parents)):
        start, rise = x[parents[cell] * own], x[cell * own] - x[parents[cell] * own]
        for point in range(len(points)):
            total = start + inside[cell - 1, point, 1] * rise
            for bubble in range(2, own + 1):
                total += inside[cell - 1, point, bubble] * x[cell * own + bubble - 1]
            u[(cell - 1) * len(points) + point] = total
    for point in range(len(at_nodes)):
        u[spread + point] = x[at_nodes[point] * own]
    return found


@kernel
def _multiply(
    functions: Count, parents: Indices, matrices: Floats, grounds: Floats, values: Complexes
) -> Complexes:
    """Apply one term's matrices [cell, function, function] and grounds [cell] to values [unknown, s]."""
    own, found = len(functions) - 1, np.empty(values.shape, np.complex128)
    x, y = vectors(values, AT_ONCE), vectors(found, AT_ONCE)
    for cell in range(len(parents)):
        first, near = cell * own, max(parents[cell], 0) * own
        start, rise = x[near], x[first] - x[near]
        for row in range(own, -1, -1):
            total = matrices[cell, row, 0] * start + matrices[cell, row, 1] * rise
            for column in range(2, own + 1):
                total += matrices[cell, row, column] * x[first + column - 1]
            if row > 0:
                y[first + row - 1] = total
            elif cell > 0:
                y[near] += total - y[first]
        y[first] += grounds[cell] * x[first]
    return found


@kernel
def _factor(
    functions: Count,
    points: Count,
    parents: Indices,
    inside: Floats,
    at_nodes: Indices,
    matrices: Floats,
    grounds: Floats,
    factors: Complexes,
    admittances: Complexes,
    whole: Complexes,
) -> bool:
    """Sum the terms and the admittances into `whole` [cell, function, function, s], and eliminate that."""
    beyond = np.empty((len(parents), AT_ONCE), np.complex128)
    a, y, f, g = (
        vectors(whole, AT_ONCE),
        vectors(beyond, AT_ONCE),
        vectors(factors, AT_ONCE),
        vectors(admittances, AT_ONCE),
    )
    for cell in range(len(parents)):
        ground = grounds[0, cell] * f[0]
        for term in range(1, _TERMS):
            ground += grounds[term, cell] * f[term]
        y[cell] = ground
        for row in range(len(functions)):
            for column in range(len(functions)):
                total = matrices[0, cell, row, column] * f[0]
                for term in range(1, _TERMS):
                    if term != _INPUT:  # which has only grounds
                        total += matrices[term, cell, row, column] * f[term]
                if cell and len(admittances):
                    for point in range(len(points)):
                        shapes = inside[cell - 1, point, row] * inside[cell - 1, point, column]
                        total += shapes * g[(cell - 1) * len(points) + point]
                a[cell, row, column] = total
    for point in range(len(at_nodes) if len(admittances) else 0):
        y[at_nodes[point]] += g[len(inside) * len(points) + point]
    return _eliminate(functions, parents, whole, beyond)


@kernel
def _eliminate(functions: Count, parents: Indices, matrices: Complexes, grounds: Complexes) -> bool:
    """Factor in place. `grounds[cell, s]` ends as the admittance Y of all that lies beyond each far node.

    Once its bubbles are gone a cell is a matrix a of two rows, and it adds to its parent's Y

        (det a + Y (a00 + a11 - a01 - a10)) / (a11 + Y)

    Pivots are replaced by their inverses. Entries 01 and 10 become the shares that pass along the cell.
    It tells whether all pivots at the first s are positive, and so all eigenvalues (Sylvester).
    """
    a, y, is_positive = vectors(matrices, AT_ONCE), vectors(grounds, AT_ONCE), True
    for cell in range(len(parents) - 1, -1, -1):
        for bubble in range(len(functions) - 1, 1, -1):
            a[cell, bubble, bubble] = inverse = 1 / a[cell, bubble, bubble]
            is_positive &= inverse[0].real > 0
            for row in range(bubble):
                a[cell, row, bubble] = share = a[cell, row, bubble] * inverse
                for column in range(bubble):
                    a[cell, row, column] -= share * a[cell, bubble, column]
        a00, a01, a10, a11, beyond = a[cell, 0, 0], a[cell, 0, 1], a[cell, 1, 0], a[cell, 1, 1], y[cell]
        a[cell, 1, 1] = inverse = 1 / (a11 + beyond)
        is_positive &= inverse[0].real > 0
        a[cell, 0, 1], a[cell, 1, 0] = (a11 - a01) * inverse, (a11 - a10) * inverse
        if cell > 0:
            y[parents[cell]] += (a00 * a11 - a01 * a10 + beyond * (a00 + a11 - a01 - a10)) * inverse
    return is_positive


@kernel
def _solve(
    functions: Count,
    points: Count,
    parents: Indices,
    inside: Floats,
    at_nodes: Indices,
    matrices: Complexes,
    admittances: Complexes,
    loads: Complexes,
    currents: Complexes,
    guess: Complexes,
) -> Complexes:
    """Add to the loads the part of the currents that the admittances leave out, I + Y P guess, and solve."""
    values, own, spread = loads.copy(), len(functions) - 1, len(inside) * len(points)
    if len(currents):
        left_out = _at_points(functions, points, parents, inside, at_nodes, guess)
        b, i = vectors(values, AT_ONCE), vectors(left_out, AT_ONCE)
        for point in range(len(currents)):
            i[point] = vectors(currents, AT_ONCE)[point] + vectors(admittances, AT_ONCE)[point] * i[point]
        for cell in range(1, len(parents) if len(points) else 0):
            for function in range(own + 1):
                unknown = cell * own + function - 1 if function else parents[cell] * own
                total = b[unknown]
                for point in range(len(points)):
                    shape = inside[cell - 1, point, function] if function else 1 - inside[cell - 1, point, 1]
                    total += shape * i[(cell - 1) * len(points) + point]
                b[unknown] = total
        for point in range(len(at_nodes)):
            b[at_nodes[point] * own] += i[spread + point]
    _substitute(functions, parents, matrices, values)
    return values


@kernel
def _substitute(functions: Count, parents: Indices, matrices: Complexes, values: Complexes) -> None:
    """Turn loads [unknown, s] into the unknowns, in place: in to the root, and out again."""
    own, a, x = len(functions) - 1, vectors(matrices, AT_ONCE), vectors(values, AT_ONCE)
    for cell in range(len(parents) - 1, 0, -1):
        first, near = cell * own, parents[cell] * own
        at_near = x[near]
        for bubble in range(own, 1, -1):
            load = x[first + bubble - 1]
            at_near -= (a[cell, 0, bubble] - a[cell, 1, bubble]) * load
            for row in range(1, bubble):
                x[first + row - 1] -= a[cell, row, bubble] * load
        x[near] = at_near + a[cell, 0, 1] * x[first]
    x[0] *= a[0, 1, 1]
    for cell in range(1, len(parents)):
        first, start = cell * own, x[parents[cell] * own]
        x[first] = end = a[cell, 1, 1] * x[first] + a[cell, 1, 0] * start
        for bubble in range(2, own + 1):
            load = x[first + bubble - 1] - a[cell, bubble, 0] * start - a[cell, bubble, 1] * (end - start)
            for column in range(2, bubble):
                load -= a[cell, bubble, column] * x[first + column - 1]
            x[first + bubble - 1] = a[cell, bubble, bubble] * load
