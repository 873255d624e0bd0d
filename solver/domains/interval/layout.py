"""Where an interval is cut: at the nodes of its grid, and wherever the solution changes faster than those.

The interval starts as 16 even pieces, cut at every electrode and at every jump of an expression. A piece is
halved while an expression is too sharp for it, while it lies in a boundary layer, or while a drifting
front would be narrower. None of that depends on the grid. A grid of nx cells then divides each piece that was
halved into nx/16 cells, so that all cells shrink together and the order of convergence holds.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from solver.arrays import Floats, Indices
from solver.coefficients import Coefficients
from solver.inputs.bisection import Bisection
from solver.inputs.formula import Formula
from solver.inputs.pieces import (
    FRACTIONS,
    WEIGHTS,
    cut_at_features,
    inner_fractions,
    merged,
    nearest,
    resolving_cuts,
    with_cuts,
)
from solver.memory import Memory
from solver.problem import ProblemDocument

_PIECES = 16
_PECLET_OF_A_CELL = 2.0
"""Below this, Galerkin's method needs no upwinding, and its eigenvalues stay near the real axis."""
_SHARE_OF_A_LAYER = 0.7
_SHARE_OF_A_CENTRE = 1 / 200
_MOST_HALVINGS = 20_000
_SPARE_CELLS = 20_000
"""The cells that halved pieces may take beyond four times those of the grid."""
_FREE_END = 1e-6
"""The share of the interval, at a side that does not hold u, in which k1 may vanish unremarked."""


class Layout:
    """The pieces of one problem's interval."""

    def __init__(
        self, problem: ProblemDocument, coefficients: Coefficients, inputs: Sequence[Formula]
    ) -> None:
        """`inputs` are the profiles of `initial` and `source`."""
        self._coefficients, self._memory, self._ends = coefficients, Memory.of(problem), coefficients.ends
        self._drifts = not coefficients.formulas[2].is_zero
        driven = np.clip(
            [entry.x for path, entry in problem.placed().items() if path[0] != "output"], *self._ends
        )
        features = cut_at_features(np.linspace(*self._ends, _PIECES + 1), [*coefficients.profiles, *inputs])
        self._rounding, self.missed = features.rounding, features.missed
        self._joints = with_cuts(features.joints, driven, self._rounding)
        """The ends, the jumps and the electrodes. A boundary layer may form at each."""
        self._edges = with_cuts(features.edges, driven, self._rounding)
        self._follow_resistance(problem)
        if coefficients.power:
            # A symmetry has solutions like log x and 1/x, and a centre costs an order unless u is even there.
            radius = min(self._joints[self._joints > 0][0], _SHARE_OF_A_CENTRE * self._ends[1])
            self._edges = self._halved(self._edges, lambda x: np.maximum(x, radius))
        if self._drifts:
            self._edges = self._halved(self._edges, self._front_widths)

    def nodes(self, cells: int, probes: Floats, rate: float | None) -> Floats:
        """Give the nodes for a grid of this many cells. With a `rate`, they resolve its boundary layers."""
        edges = self._edges
        if rate is not None:
            edges = self._halved(edges, lambda x: _SHARE_OF_A_LAYER * self._layer_widths(x, rate))
        length = self._ends[1] - self._ends[0]
        if cells < _PIECES:  # such a grid joins pieces instead, but for the shortest
            is_kept = (np.arange(len(edges) - 1) % (_PIECES // cells) == 0) | (np.diff(edges) < length / 100)
            edges = np.append(edges[:-1][is_kept], edges[-1])
        is_fine = np.diff(edges) < 0.99 * length / min(cells, _PIECES)
        parts = min(math.ceil(cells / _PIECES), (4 * cells + _SPARE_CELLS) // max(int(is_fine.sum()), 1))
        nodes = merged(
            self._joints, edges[:-1][is_fine], edges[1:][is_fine], self._inner(edges, is_fine * parts)
        )
        for more in (np.linspace(*self._ends, cells + 1), probes):
            nodes = with_cuts(nodes, more, self._rounding)
        return self._halved(nodes, self._drift_lengths) if self._drifts else nodes

    def refined(self, nodes: Floats, factor: int) -> Floats:
        """Cut each cell into this many."""
        return merged(nodes, self._inner(nodes, factor))

    def _inner(self, edges: Floats, parts: Indices | int) -> Floats:
        """Give the cuts that divide each piece evenly, as far as rounding allows."""
        widths = np.diff(edges)
        pieces, fractions = inner_fractions(
            np.minimum(parts, widths / self._rounding).clip(1).astype(np.intp)
        )
        return edges[pieces] + fractions * widths[pieces]

    def _halved(self, edges: Floats, longest: Callable[[Floats], Floats]) -> Floats:
        """Halve each piece while it is longer than the length that is allowed at its middle."""
        bisection = Bisection(edges[:-1], edges[1:], _MOST_HALVINGS)
        for lows, highs in bisection:
            widths = highs - lows
            bisection.record(widths > np.maximum(longest((lows + highs) / 2), 2 * self._rounding), widths)
        return np.append(bisection.accepted()[0], edges[-1])

    def _drift_lengths(self, x: Floats) -> Floats:
        """Give the longest cell that the drift allows."""
        k1, _, velocity = self._coefficients.at(x, self._coefficients.times[:, None])
        return np.asarray(_PECLET_OF_A_CELL / ((abs(velocity) / k1).max(axis=0) + 1e-300))

    def _front_widths(self, x: Floats) -> Floats:
        """Give the width to which a jump has spread when it has drifted here from the nearest joint."""
        lengths = self._drift_lengths(x).clip(max=self._ends[1] - self._ends[0])
        return np.asarray(np.sqrt(lengths * (lengths + self._distances(x) / 2)))

    def _distances(self, x: Floats) -> Floats:
        return np.asarray(abs(x - self._joints[nearest(self._joints, x)]))

    def _layer_widths(self, x: Floats, rate: float) -> Floats:
        """Give the length over which a signal of this rate decays, plus the distance to a joint."""
        k1, k2, _ = self._coefficients.at(x, self._coefficients.times[:, None])
        factors = self._memory.factors(np.array([1 / self._coefficients.t_end, rate], complex))
        # If alpha2 is above alpha1, it is the slowest signal that the leak confines most.
        charging, leaking = (
            abs(factor / factors.axial).max() for factor in (factors.capacitive, factors.leak)
        )
        widths = np.sqrt(k1 / (charging + leaking * k2)).min(axis=0)
        return np.asarray(widths + self._distances(x))

    def _follow_resistance(self, problem: ProblemDocument) -> None:
        """Cut where 1/(w k1) is sharp, for the slope of u follows it."""
        coefficients, (start, end) = self._coefficients, self._ends
        held = [
            name in problem.sides and problem.sides[name].type == "dirichlet" for name in ("left", "right")
        ]
        inside = np.where(held, 0, _FREE_END * (end - start)) * [1, -1] + self._ends
        k1, times = coefficients.formulas[0], coefficients.times[:, None, None]

        def resistivity(x: Floats) -> Floats:
            x = x.clip(*inside)
            return np.asarray(
                1
                / (k1.unchecked({"x": x, "t": times}).min(axis=0) * (coefficients.weight(x) if start else 1))
            )

        cuts, missed = resolving_cuts(
            lambda _, x: resistivity(x), self._edges[:-1], self._edges[1:], self._rounding
        )
        self._edges = merged(self._edges, cuts)
        if missed:
            # Where k1 vanishes, what the mesh still lets through matters only against a usual conductance.
            widths = np.diff(self._edges)
            values = resistivity(self._edges[:-1] + FRACTIONS * widths)
            usual = (end - start) ** 2 / (WEIGHTS * widths / values).sum()
            self.missed["1/equation.k1"] = min(missed, usual / (WEIGHTS * widths * values).sum())
