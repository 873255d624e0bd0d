"""Choose the second mesh of a rectangle's error estimate, and compare with it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from solver.arrays import Floats
from solver.domains.contract import Comparison, Discretization
from solver.domains.rectangle.mesh import SIDE_ENDS, Mesh, on_side
from solver.domains.rectangle.probes import ProbeReader
from solver.domains.rectangle.sampling import Surveys
from solver.domains.rectangle.survey import Detail

_FEWEST_CELLS_TO_HALVE = 128
_SLOW_ENOUGH_TO_HALVE = 0.25
"""The largest wave number of an input, in radians a cell."""
_CORNER_CELLS = 16
"""A probe within this many cells of a corner needs the finer mesh."""

# For a rough input the second mesh is more than twice as fine, while it stays about this cheap.
_FEWEST_PARTS = {1: 8, 2: 4}
_MOST_NODES = {1: 2**15, 2: 2**17}
_MOST_VALUES = 2**21
_MOST_NODES_FOR_MIXED_TERMS = {1: 2**8, 2: 2**12}
_MOST_ROBIN_CELLS = 512

_SHARE_OF_NEIGHBOURS = 1 / 8


def can_be_halved(mesh: Mesh, surveys: Surveys, sharpness: float, probes: ProbeReader) -> bool:
    """Tell whether half the cells would still resolve a large plane well, so that they show its error.

    `sharpness` is one over the width of the thinnest layer that the solution can have.
    """
    counts = mesh.x.cells, mesh.y.cells
    if any(count % 2 or count < _FEWEST_CELLS_TO_HALVE for count in counts):
        return False
    near_sides = []
    for name, axis in mesh.axes.items():
        details = [detail for _, detail in _details(surveys, name)]
        if sharpness * axis.spacing > 1 or any(
            detail.is_broken or detail.has_front or detail.wave_number * axis.spacing > _SLOW_ENOUGH_TO_HALVE
            for detail in details
        ):
            return False
        near_sides.append(
            abs(axis.in_cells(probes.places[name]) - axis.cells / 2) > axis.cells / 2 - _CORNER_CELLS
        )
    return not np.logical_and(*near_sides).any()


def refinements(
    mesh: Mesh, surveys: Surveys, sharpness: float, arrays: int, most_nodes: int
) -> dict[str, int]:
    """Give the number of parts into which the second mesh cuts each cell, along each axis.

    It is 2, unless the mesh does not resolve an input. Then it is as many as would, if they are cheap.
    `arrays` is the number of frames and loads that the second mesh must make.
    """
    factors, budget = {}, min(_MOST_NODES[len(mesh.axes)], _MOST_VALUES // arrays, most_nodes // 2)
    for name, axis in mesh.axes.items():
        wanted = 2.0
        for is_mixed, detail in _details(surveys, name):
            if not detail.is_resolved_by(axis) and not detail.has_moving_peak:
                needed = axis.spacing * max(detail.wave_number, sharpness)
                wanted = max(wanted, _FEWEST_PARTS[len(mesh.axes)], needed)
                budget = min(budget, _MOST_NODES_FOR_MIXED_TERMS[len(mesh.axes)]) if is_mixed else budget
        most = (_MOST_ROBIN_CELLS if mesh.planar and any(axis.robin) else _MOST_NODES[1]) / axis.cells
        factors[name] = 2 ** max(1, math.ceil(math.log2(min(wanted, most))))
    cells = math.prod(axis.cells for axis in mesh.axes.values())
    while cells * math.prod(factors.values()) > budget and max(factors.values()) > 2:
        factors[max(factors, key=lambda name: factors[name])] //= 2
    return factors


def _details(surveys: Surveys, name: str) -> Iterator[tuple[bool, Detail]]:
    """Yield each term's detail along one axis, after whether the term must be split numerically."""
    for formula, details in surveys.of_terms.items():
        if name in details:
            yield "t" in formula.tree.names, details[name]


class FinerComparison(Comparison):
    """Compares with a mesh that has every node of the first."""

    def __init__(
        self,
        mesh: Mesh,
        probes: ProbeReader,
        second: Discretization[Any],
        surveys: Surveys,
        factors: dict[str, int],
        *,
        clamps: int,
    ) -> None:
        # What a mesh does not resolve may converge at no better than first order.
        margins = [
            1 / (1 - 1 / factors[name])
            for name, axis in mesh.axes.items()
            for _, detail in _details(surveys, name)
            if detail.has_front or not detail.is_resolved_by(axis)
        ]
        super().__init__(second, margin=max([16 / 15, *margins]))
        self._mesh, self._probes = mesh, probes
        # A clamp holds its own place far closer than the nodes around it.
        self._shares = np.repeat([_SHARE_OF_NEIGHBOURS, 0], [len(probes) - clamps, clamps])
        self._shared = np.s_[:, :: factors.get("y", 1), :: factors["x"]]
        self._around_probes = np.zeros(len(probes))

    def frame_gaps(self, frames: Floats, second_frames: Floats) -> Floats:
        gaps = second_frames[self._shared] - frames
        np.abs(gaps, out=gaps)
        for side, (name, end) in SIDE_ENDS.items():
            if name in self._mesh.axes and self._mesh.axes[name].held[end]:
                on_side(gaps, side)[...] = 0  # these nodes have no error
        self._around_probes = np.maximum(self._around_probes, _around(self._probes, gaps))
        return np.asarray(gaps.max(axis=(1, 2)))

    def probe_gaps(self, gaps: Floats) -> Floats:
        # Two meshes may agree at one place by chance, but not at the nodes around it too.
        return np.asarray(np.maximum(gaps, self._shares * self._around_probes))


class CoarserComparison(Comparison):
    """Compares with half the cells along each axis, whose error is 16 times as large where u is smooth."""

    def __init__(self, second: Discretization[Any], probes: ProbeReader) -> None:
        super().__init__(second, margin=1.0)
        self._probes, self._around_probes = probes, np.zeros(len(probes))
        self._is_smooth = True

    def frame_gaps(self, frames: Floats, second_frames: Floats) -> Floats:
        gaps = second_frames - frames[:, ::2, ::2]
        # At a singular corner the order is lower. The gap then changes abruptly, and counts in full.
        bends = np.maximum(*(abs(np.diff(gaps, 4, axis=axis)).max(axis=(1, 2)) for axis in (1, 2)))
        abrupt = bends / 4
        largest = np.abs(gaps, out=gaps).max(axis=(1, 2)) / 15
        self._is_smooth &= bool(abrupt.max() <= largest.max())
        self._around_probes = np.maximum(self._around_probes, _around(self._probes, gaps))
        return np.asarray(np.maximum(largest, abrupt))

    def probe_gaps(self, gaps: Floats) -> Floats:
        # Far from such a corner the order is 2, so the error is a third of the gap and not a fifteenth.
        return np.maximum(gaps, self._around_probes / 2) / (15 if self._is_smooth else 3)


def _around(probes: ProbeReader, gaps: Floats) -> Floats:
    """Give the largest of gaps [k, y, x] on the nodes that each probe reads."""
    if not len(probes):
        return np.zeros(0)
    (rows, _), (columns, _) = probes.stencils.values()
    return np.asarray(gaps[:, rows[:, :, None], columns[:, None, :]].max(axis=(0, 2, 3)))
