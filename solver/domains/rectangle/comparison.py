"""The second mesh of a rectangle's error estimate: its choice, its response, and the gaps to it.

Where u changes over a distance far below a cell, two meshes can agree and both be wrong. But there u is known
in closed form. So on the second mesh such a layer is measured, taken out, and replaced by the true one.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Complexes, Floats
from solver.domains.contract import Comparison, Discretization
from solver.domains.rectangle.axis import Axis
from solver.domains.rectangle.electrodes import UniformCable
from solver.domains.rectangle.features import Features, InputFeatures
from solver.domains.rectangle.loads import Load
from solver.domains.rectangle.mesh import SIDE_ENDS, Mesh, on_side
from solver.domains.rectangle.probes import ProbeReader, Stencils
from solver.domains.rectangle.response import Coefficients, ModalResponse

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


def can_be_halved(mesh: Mesh, features: InputFeatures, sharpness: float, probes: ProbeReader) -> bool:
    """Tell whether half the cells would still resolve a large plane well, so that they show its error.

    `sharpness` is one over the width of the thinnest layer that the solution can have.
    """
    counts = mesh.x.cells, mesh.y.cells
    if any(count % 2 or count < _FEWEST_CELLS_TO_HALVE for count in counts):
        return False
    near_sides = []
    for name, axis in mesh.axes.items():
        details = [detail for _, detail in _details(features, name)]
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
    mesh: Mesh, features: InputFeatures, sharpness: float, arrays: int, most_nodes: int
) -> dict[str, int]:
    """Give the number of parts into which the second mesh cuts each cell, along each axis.

    It is 2, unless the mesh does not resolve an input. Then it is as many as would, if they are cheap.
    `arrays` is the number of frames and loads that the second mesh must make.
    """
    factors, budget = {}, min(_MOST_NODES[len(mesh.axes)], _MOST_VALUES // arrays, most_nodes // 2)
    for name, axis in mesh.axes.items():
        wanted = 2.0
        for is_mixed, detail in _details(features, name):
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


def _details(features: InputFeatures, name: str) -> Iterator[tuple[bool, Features]]:
    """Yield each term's features along one axis, after whether the term must be split numerically."""
    for formula, details in features.of_terms.items():
        if name in details:
            yield "t" in formula.tree.names, details[name]


class FinerComparison(Comparison):
    """Compares with a mesh that has every node of the first.

    By Richardson's argument, a method of order p has an error of gap / (1 - r^-p) against cells r times
    smaller. That is 16/15 of the gap for a smooth input, and p is taken as 1 for a rough one.
    """

    def __init__(
        self,
        mesh: Mesh,
        probes: ProbeReader,
        second: Discretization[Any],
        features: InputFeatures,
        factors: dict[str, int],
        *,
        clamps: int,
    ) -> None:
        # What a mesh does not resolve may converge at no better than first order.
        margins = [
            1 / (1 - 1 / factors[name])
            for name, axis in mesh.axes.items()
            for _, detail in _details(features, name)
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


_DIFFERENCE_ORDER = 7
_REACH_IN_CELLS = 4
_THINNEST_RATIO = 24**0.5 - 5
"""The ratio from one node to the next in the mesh's layer, when the true one has no width at all."""


class _SideLayer:
    """The layer at one end of an axis. A high difference measures it, as nothing smooth shows in that.

    The true layer falls as exp(-q z) with the distance z, where q^2 = kappa. The mesh has ratio^node in its
    place, where ratio is the root of (kappa B - A) ratio^node = 0 inside the unit circle. Arrays are [s].
    """

    def __init__(self, axis: Axis, end: int, kappa: Complexes) -> None:
        self._axis, self._origin = axis, end % (axis.cells + 1)
        order = min(_DIFFERENCE_ORDER, axis.cells)
        self.nodes = abs(self._origin - np.arange(order + 1))
        self.weights = np.array([(-1) ** step * math.comb(order, step) for step in range(order + 1)]) / (
            (1 - _THINNEST_RATIO) ** order
        )
        self._root = np.sqrt(kappa * axis.spacing**2)
        mass = kappa * axis.spacing**2 / 12
        self._ratio = (1 - mass) / (1 + 5 * mass + self._root * np.sqrt(1 + 2 * mass))
        self.height: Complexes = np.ones_like(kappa)
        """The true layer's value on the side, when the mesh's is 1."""
        if not axis.held[end]:
            leak = axis.robin[end] * axis.spacing
            self.height *= (leak + self._root * np.sqrt(1 + 2 * mass) / (1 + mass)) / (leak + self._root)

    def corrections(self, places: Floats, stencils: Stencils) -> Complexes:
        """Give the true layer less the mesh's, at [probe, s], for a measured height of 1."""
        distances = abs(self._axis.in_cells(places) - self._origin)[:, None]
        nodes, weights = stencils
        on_mesh = np.einsum("pn,pns->ps", weights, self._ratio ** abs(nodes - self._origin)[:, :, None])
        return np.asarray(
            (self.height * np.exp(-self._root * distances) - on_mesh) * self.reaches(places)[:, None]
        )

    def reaches(self, places: Floats) -> NDArray[np.bool_]:
        """Tell which places are near enough to the side for the layer to matter."""
        return np.asarray(abs(self._axis.in_cells(places) - self._origin) < _REACH_IN_CELLS)


class SecondResponse(ModalResponse):
    """The second mesh's response. Its probes read each electrode in closed form, with no error in space."""

    def __init__(
        self,
        coefficients: Coefficients,
        mesh: Mesh,
        probes: ProbeReader,
        loads: Sequence[Load],
        s: Complexes,
        *,
        exact: bool = False,
        cable: UniformCable | None,
    ) -> None:
        super().__init__(coefficients, mesh, probes, loads, s, exact=exact)
        self._cable, self._s = cable, s

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        if kink := self._solved[index].load.kink:
            gains = self._exact(kink, self._probes)
            return gains, np.zeros(gains.shape[:2])
        return super().at_probes(index)

    def _exact(self, kink: tuple[float, Floats], reader: ProbeReader) -> Complexes:
        """Give an electrode's true response [term, probe, s]."""
        assert self._cable is not None, "electrodes are for 1D"
        place, strengths = kink
        return (self._cable.transfer(reader.places["x"], np.array([place]), self._s) * strengths).T


class LayeredResponse(SecondResponse):
    """A response that is right in layers thinner than a cell: at sides, at electrodes and in rough inputs."""

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        frames = super().frames(weights, values)
        spread = [w * (solved.load.kink is None) for w, solved in zip(weights, self._solved, strict=True)]
        # Beyond the side's own node the true layer has died away, and the mesh's is a hundredth of itself.
        for side, layer in self._layers.items():
            name, end = SIDE_ENDS[side]
            if not self._mesh.axes[name].held[end] and any(w.any() for w in spread):
                changes = super().frames([w * (layer.height - 1) for w in spread], [0 * v for v in values])
                across = changes if name == "x" else changes.swapaxes(1, 2)
                on_side(frames, side)[...] += across[:, :, layer.nodes] @ layer.weights
        for index, (w, solved) in enumerate(zip(weights, self._solved, strict=True)):
            if solved.load.kink:
                nodes, errors = self._beside_electrodes[index]
                frames[:, 0, nodes] -= np.einsum("kts,tns->kn", w, errors).real
            elif solved.load.averaged:
                frames += np.multiply.outer(
                    (w[:, 0] @ self._subcell_response).real, self._missed(solved.load, None)
                )
        return frames

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        load = self._solved[index].load
        gains, instant = super().at_probes(index)
        if load.kink:
            return gains, instant
        for reader, corrections in self._layers_at_probes:
            heights, at_once = self._read(index, reader)
            gains += (heights + at_once[:, :, None]) * corrections
        if load.averaged:
            gains += np.outer(self._missed(load, self._probes), self._subcell_response)
        return gains, instant

    def _missed(self, load: Load, probes: ProbeReader | None) -> Floats:
        """Give an input less the averages that stand for it, at the probes or else on the nodes."""
        assert load.averaged is not None
        formula, averages = load.averaged
        if probes is None:
            missed = formula.unchecked(self._mesh.coordinates) - averages
        else:
            missed = formula.unchecked(probes.places) - probes.read(averages[None])[0]
        return np.nan_to_num(missed, posinf=0, neginf=0)

    @cached_property
    def _layers(self) -> dict[str, _SideLayer]:
        axes = self._mesh.axes
        return {
            side: _SideLayer(axes[name], end, self._kappa)
            for side, (name, end) in SIDE_ENDS.items()
            if name in axes
        }

    @cached_property
    def _subcell_response(self) -> Complexes:
        """The response [s] to detail within a cell: 1/(d kappa) for kappa beyond the mesh's reach, else 0."""
        top = (np.pi / min(axis.spacing for axis in self._mesh.axes.values())) ** 2
        return self._kappa / (self._kappa + top) ** 2 / self._diffusivity

    @cached_property
    def _beside_electrodes(self) -> dict[int, tuple[slice, Complexes]]:
        """For each electrode's load, the two nodes around it and the mesh's errors [term, node, s] there."""
        axis, found = self._mesh.x, {}
        for index, solved in enumerate(self._solved):
            if kink := solved.load.kink:
                left = min(int(axis.in_cells(np.array(kink[0]))), axis.cells - 1)
                reader = ProbeReader(self._mesh, {"x": axis.nodes[left : left + 2]})
                found[index] = slice(left, left + 2), self._read(index, reader)[0] - self._exact(kink, reader)
        return found

    @cached_property
    def _layers_at_probes(self) -> list[tuple[ProbeReader, Complexes]]:
        """For each side and corner with a probe near it, a reader of its layer and the corrections."""
        found = []
        for choice in itertools.product(*([None, *self._near_probes(name)] for name in self._mesh.axes)):
            if chosen := [option for option in choice if option]:
                corrections = np.prod([factor for _, _, factor in chosen], axis=0)
                if corrections.any():
                    stencils = {name: stencil for name, stencil, _ in chosen}
                    found.append((ProbeReader(self._mesh, self._probes.places, stencils), corrections))
        return found

    def _near_probes(self, name: str) -> Iterator[tuple[str, Stencils, Complexes]]:
        places, count = self._probes.places[name], (len(self._probes), 1)
        for side, layer in self._layers.items():
            if SIDE_ENDS[side][0] == name and layer.reaches(places).any():
                measure = np.tile(layer.nodes, count), np.tile(layer.weights, count)
                yield name, measure, layer.corrections(places, self._probes.stencils[name])
