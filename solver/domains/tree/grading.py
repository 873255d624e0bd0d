"""How long the cells are: short at an electrode, and longer in proportion to the distance from it.

Lengths here are electrotonic, in units of the length over which the fastest signal falls by a factor of e.
What is left of a signal at a distance w varies over about w, so cells may grow that fast at no cost.
"""

import numpy as np

from solver.arrays import Floats, Indices, Numbers
from solver.domains.tree.layout import Layout
from solver.domains.tree.quadrature import inner_fractions, merged
from solver.domains.tree.skeleton import distances_to_marked

_FIRST_CELL = 0.4
_GROWTH = 0.4
"""How much longer a cell is for each unit of its distance from a focus."""
_LONGEST_CELL = 0.7
"""In length constants of the signal that has to be resolved everywhere."""
_UNLIMITED = 1e200
_FEWEST_CELLS = 64
"""Fewer would save no time."""


class Grading:
    """The density of cells along each span of a layout."""

    def __init__(
        self, layout: Layout, *, sharp: Floats, even: Floats | None, is_focus: Numbers, most: int
    ) -> None:
        """Choose the lengths of the cells so that they resolve two signals.

        A signal is given as each piece's length in that signal's length constants. The `sharp` one is
        resolved around the joints that are a focus, and any `even` one everywhere, as far as `most` cells
        allow.
        """
        self._layout = layout
        at_joints = layout.edges.searchsorted(layout.joints)
        self._along = np.append(0.0, sharp.cumsum())
        self._starts = self._along[at_joints[:-1]]
        self._lengths = np.add.reduceat(sharp, at_joints[:-1])
        self._longest = np.full(len(self._lengths), _UNLIMITED)
        if even is not None:
            longest = max(_LONGEST_CELL, even.sum() / most)
            self._longest = longest * self._lengths / np.add.reduceat(even, at_joints[:-1])
        self._knees = np.maximum(self._longest - _FIRST_CELL, 0) / _GROWTH

        # Along a span, the distance from a focus rises from either end to a peak.
        parents = layout.line.parents_of(layout.joints)
        distances = distances_to_marked(parents, np.append(0.0, self._lengths), is_focus)
        self._near, self._far = distances[parents[1:]], distances[1:]
        peaks = (self._near + self._far + self._lengths) / 2
        self._at_near, self._at_far, at_peak = self._cells_within(np.array([self._near, self._far, peaks]))
        self._rising = at_peak - self._at_near
        self._cells = self._rising + at_peak - self._at_far

    def counts(self, density: float) -> Indices:
        """Give the number of cells in each span, with `density` times as many as usual."""
        density *= max(_FEWEST_CELLS / max(self._cells.sum(), 1), 1)
        return np.asarray(np.maximum(np.ceil(density * self._cells), 1), np.intp)

    def nodes(self, counts: Indices) -> Floats:
        """Give the positions of the nodes, for this many cells in each span."""
        spans, fractions = inner_fractions(counts)
        cells = fractions * self._cells[spans]
        is_rising = cells < self._rising[spans]
        within = np.where(
            is_rising, self._at_near[spans] + cells, self._at_far[spans] + self._cells[spans] - cells
        )
        distances = self._distances_of(within, spans)
        offsets = np.where(
            is_rising, distances - self._near[spans], self._lengths[spans] + self._far[spans] - distances
        )
        return merged(
            self._layout.joints, np.interp(self._starts[spans] + offsets, self._along, self._layout.edges)
        )

    def _cells_within(self, distances: Floats) -> Floats:
        """Count the cells that fit between a focus and these distances [..., span]."""
        growing = np.minimum(distances, self._knees)
        return np.asarray(
            np.log1p(_GROWTH / _FIRST_CELL * growing) / _GROWTH + (distances - growing) / self._longest
        )

    def _distances_of(self, cells: Floats, spans: Indices) -> Floats:
        """Undo `_cells_within`."""
        growing = np.minimum(cells, self._cells_within(self._knees)[spans])
        return np.asarray(
            _FIRST_CELL / _GROWTH * np.expm1(_GROWTH * growing) + (cells - growing) * self._longest[spans]
        )
