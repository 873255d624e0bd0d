"""Quadratic finite elements on an interval, solved for many points s at once.

With V the transform of u - rest, w the weight of the symmetry, and each test function f, Galerkin's equations
are those of `solver.memory` divided by its axial factor:

    integral of w [(k1 V' - velocity V) f' + (p + q k2) V f] + the sides' terms = load,
    p = s/axial(s),    q = leak(s)/axial(s)

A cell has two hats and a bubble. The error is of order 4 at the nodes, and in any mean between two of them
(J. Douglas and T. Dupont, Numer. Math. 22 (1974), 99-109), if the coefficients jump only at nodes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from solver.arrays import Complexes, Floats, Indices, chunks, real_pairs
from solver.coefficients import Coefficients
from solver.domains.contract import summed
from solver.inputs.pieces import FRACTIONS, WEIGHTS, Profiles, nearest
from solver.memory import Factors
from solver.problem import ProblemDocument
from solver.rig import admittances

Kind = Literal["current", "slope", "value"]

_XI = FRACTIONS[:, 0]
_VALUES = np.array([1 - _XI, _XI, 4 * _XI * (1 - _XI)])
_SLOPES = np.array([-(_XI**0), _XI**0, 4 - 8 * _XI])
"""The three functions of a cell of width 1, and their slopes, as [function, point]."""

_HELD = 1e200
"""The conductance that ties a dirichlet side to its value. `solve_chain` loses no digits to it."""
_VALUES_AT_ONCE = 2**16
_MOST_KEPT_VALUES = 2**23


@dataclass(frozen=True)
class AtPoint:
    """An input at one place, with a strength for each term."""

    x: float
    strengths: Floats
    kind: Kind = "current"
    """A current enters through the capacitance. The other two are the data of a side."""


@dataclass(frozen=True)
class Spread:
    """An input all over the interval."""

    profiles: Profiles
    rest: float = 0.0
    """Beside initial data, a level that the drift carries from t = 0 on. It moves all of u, not u - rest."""


IntervalLoad = AtPoint | Spread
"""Neither kind depends on the cells."""


class Elements:
    """The matrices of the cells between some nodes, each as [test function, trial function, cell]."""

    def __init__(self, problem: ProblemDocument, coefficients: Coefficients, nodes: Floats) -> None:
        self.nodes, self._coefficients, widths = nodes, coefficients, np.diff(nodes)
        self._points = nodes[:-1] + FRACTIONS * widths
        self._volumes = WEIGHTS * widths * coefficients.weight(self._points)
        k1, k2, velocity = coefficients.at(self._points)
        self._membrane = np.stack(
            [_products(_VALUES, _VALUES, self._volumes * k) for k in (1.0, k2)], axis=-1
        )
        self._drift = -_products(_SLOPES, _VALUES, self._volumes * velocity / widths)
        self._transport = _products(_SLOPES, _SLOPES, self._volumes * k1 / widths**2) + self._drift

        # What leaves through each node in proportion to u there, and how much of that is drift.
        self._sides, self._outflow = np.zeros((2, len(nodes)))
        for name, side in problem.sides.items():
            end = int(name == "right")
            (k1, _, velocity), area = coefficients.at_side(end), coefficients.weight(nodes[-end])
            if side.type == "dirichlet":
                self._sides[-end] = _HELD
            elif side.type != "flux":
                self._outflow[-end] = area * velocity * (2 * end - 1)
                self._sides[-end] = self._outflow[-end] + area * k1 * (side.coefficient or 0)
        self.is_held = self._sides == _HELD
        self._shunting, membrane = problem.shunting, problem.membrane
        self._sag_ratio = membrane.sag_ratio if membrane else 0.0
        self._per_current = membrane.strength_per_nanoamp if membrane else 1.0

    def vectors(self, load: IntervalLoad) -> Floats:
        """Integrate a load against each function, as [term, unknown]: the nodes, and then the bubbles."""
        if isinstance(load, Spread):
            return _assembled(_VALUES @ (load.profiles.at(self._points) * self._volumes))
        node, power = int(nearest(self.nodes, np.array(load.x))), self._coefficients.power
        factor = self.nodes[node] ** power
        if load.kind == "value":
            factor = _HELD
        elif load.kind == "slope":
            factor *= self._coefficients.at_side(int(node > 0))[0]
        elif not factor:
            factor = 1 / (2 * np.pi * power)  # at the centre, the delta function of the plane or of space
        vectors = np.zeros((len(load.strengths), 2 * len(self.nodes) - 1))
        vectors[:, node] = factor * load.strengths
        return vectors

    def drift(self) -> Floats:
        """Give the load [unknown] that the drift makes of u = 1."""
        load = -_assembled(self._drift[:, :2].sum(axis=1)[None])[0]
        load[: len(self.nodes)] -= self._outflow
        return np.asarray(load)

    def solve(self, factors: Factors, loads: Complexes) -> Complexes:
        """Turn loads [unknown, case, s] into the unknowns, in place. The bubbles are eliminated first."""
        p, q = factors.capacitive / factors.axial, factors.leak_with_sag(self._sag_ratio) / factors.axial
        membrane = (self._membrane @ real_pairs(np.array([p, q]))).view(complex)
        matrix, sums = membrane + self._transport[..., None], membrane[0] + membrane[1]
        pivots = 1 / matrix[2, 2]
        from_nodes = matrix[2, :2] * pivots
        forward = matrix[1, 2] * from_nodes[0] - matrix[1, 0]
        backward = matrix[0, 2] * from_nodes[1] - matrix[0, 1]
        # Transport conserves u, so the columns' sums come from the membrane alone, without cancellation.
        losses = np.outer(self._sides, np.ones_like(p))
        paths = admittances(self._shunting, factors.capacitive) * (
            self._per_current * factors.input / factors.axial
        )
        np.add.at(losses, nearest(self.nodes, np.array([each.x for each in self._shunting])), paths)
        losses[:-1] += sums[0] - sums[2] * from_nodes[0]
        losses[1:] += sums[1] - sums[2] * from_nodes[1]

        nodes, bubbles = np.split(loads, [len(self.nodes)])
        bubbles *= pivots[:, None]
        nodes[:-1] -= matrix[0, 2, :, None] * bubbles
        nodes[1:] -= matrix[1, 2, :, None] * bubbles
        solve_chain(forward[:, None], backward[:, None], losses[:, None], nodes)
        bubbles -= from_nodes[0, :, None] * nodes[:-1] + from_nodes[1, :, None] * nodes[1:]
        return loads

    def means(self, unknowns: Complexes, spans: Indices) -> Complexes:
        """Give the mean [span, ...] of u between each pair of nodes [span, 2], or u if they are the same."""
        means, offsets = unknowns[spans[:, 0]], np.array([[0], [1], [len(self.nodes)]])
        for row in np.flatnonzero(spans[:, 0] < spans[:, 1]):
            cells = np.arange(*spans[row])
            volumes = _VALUES @ self._volumes[:, cells]
            means[row] = np.tensordot(volumes / volumes[:2].sum(), unknowns[cells + offsets], 2)
        return means


def _products(tests: Floats, trials: Floats, weights: Floats) -> Floats:
    """Sum tests[i, point] trials[j, point] weights[point, cell] over the points, as [i, j, cell]."""
    return (tests[:, None] * trials) @ weights


def _assembled(local: Floats) -> Floats:
    """Add up [term, function, cell] as [term, unknown]."""
    nodes = np.pad(local[:, 0], [(0, 0), (0, 1)])
    nodes[:, 1:] += local[:, 1]
    return np.hstack([nodes, local[:, 2]])


def solve_chain(forward: Complexes, backward: Complexes, losses: Complexes, loads: Complexes) -> None:
    """Solve a tridiagonal system by cyclic reduction. The loads [node, ...] become the solution.

    The flux through cell i is forward[i] V[i] - backward[i] V[i + 1], and node i loses losses[i] V[i]. Each
    pivot is formed as the sum of what leaves its node, as by W. K. Grassmann, M. I. Taksar and D. P. Heyman,
    Oper. Res. 33 (1985), 1107-1116. So a tiny cell or a tiny leak loses no digits.
    """
    if len(loads) == 1:
        loads /= losses
        return
    # The odd nodes go. Each has a cell on its left, and the first `inner` have one on their right too.
    inner, odd, even = len(forward) // 2, loads[1::2], loads[::2]
    to_left, to_right = backward[::2], forward[1::2]
    pivots = losses[1::2] + to_left
    pivots[:inner] += to_right
    from_left, from_right = forward[::2] / pivots, backward[1::2] / pivots[:inner]
    kept = losses[::2].copy()
    kept[: len(odd)] += from_left * losses[1::2]
    kept[1:] += from_right * losses[1::2][:inner]
    odd /= pivots
    even[: len(odd)] += to_left * odd
    even[1:] += to_right * odd[:inner]
    solve_chain(from_left[:inner] * to_right, from_right * to_left[:inner], kept, even)
    odd += from_left * even[: len(odd)]
    odd[:inner] += from_right * even[1:]


class IntervalResponse:
    """The `Response` of some elements. It solves when it is first asked, a few points s at a time."""

    def __init__(
        self,
        elements: Elements,
        factors: Factors,
        loads: Sequence[IntervalLoad],
        grid: Indices,
        spans: Indices,
    ) -> None:
        """`grid` lists the nodes of a frame, and `spans` the two nodes between which each probe reads."""
        self._elements, self._factors, self._loads = elements, factors, loads
        self._grid, self._spans = grid, spans
        vectors = [elements.vectors(load) for load in loads]
        counts = [len(each) for each in vectors]
        self._terms = [slice(*ends) for ends in pairwise([0, *accumulate(counts)])]
        self._vectors = np.concatenate(vectors).T
        self._kinds = np.repeat([getattr(load, "kind", "current") for load in loads], counts)
        self._keeps_frames = len(grid) * sum(counts) * len(factors) <= _MOST_KEPT_VALUES

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        (first, last), terms = self._spans.T, self._terms[index]
        is_held = self._elements.is_held[first] & (first == last)
        gains = self._solved[0][:, terms].swapaxes(0, 1)
        return np.where(is_held[:, None], 0, gains), self._held_values(first)[terms] * is_held

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        mixes = np.concatenate(weights, axis=1)
        if self._keeps_frames:
            frames = summed(mixes, self._solved[1])
        else:
            frames = np.zeros((len(mixes), len(self._grid)))
            for some, unknowns in self._batches():
                frames += summed(mixes[..., some], unknowns[self._grid])
        is_held = self._elements.is_held[self._grid]
        frames[:, is_held] = np.hstack(values) @ self._held_values(self._grid[is_held])
        return frames[:, None]

    def _held_values(self, nodes: Indices) -> Floats:
        """Give the value [term, node] that each term puts on these nodes, if they are dirichlet sides."""
        return np.asarray((self._vectors[nodes] * (self._kinds == "value")).T / _HELD)

    @cached_property
    def _solved(self) -> list[Complexes]:
        """The response [probe, term, s], and [node of the grid, term, s] if that is small enough to keep."""
        grid = self._grid[: None if self._keeps_frames else 0]
        batches = [(self._elements.means(each, self._spans), each[grid]) for _, each in self._batches()]
        return [np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True)]

    def _batches(self) -> Iterator[tuple[slice, Complexes]]:
        """Yield some of the points s, and the response [unknown, term, s] there."""
        for some in chunks(len(self._factors), _VALUES_AT_ONCE // self._vectors.size):
            factors = self._factors[some]
            scales = np.where(self._kinds[:, None] == "current", 1 / factors.axial, 1)
            loads = np.asarray(self._vectors[..., None] * scales, complex)
            for load, terms in zip(self._loads, self._terms, strict=True):
                if isinstance(load, Spread) and load.rest:
                    loads[:, terms.start] += np.outer(self._elements.drift(), load.rest / factors.capacitive)
            yield some, self._elements.solve(factors, loads)
