"""The response of the error estimate's second mesh, which also knows what happens within a cell.

Where u changes over a distance far below a cell, two meshes can agree and both be wrong. But there u is known
in closed form. A side's layer falls as exp(-q z) with the distance z, where q^2 = kappa, and a mesh has
ratio^node in its place. So the mesh's layer is measured, taken out, and replaced by the true one.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Complexes, Floats
from solver.domains.rectangle.axis import Axis
from solver.domains.rectangle.electrodes import UniformCable
from solver.domains.rectangle.loads import Load
from solver.domains.rectangle.mesh import SIDE_ENDS, Mesh, on_side
from solver.domains.rectangle.probes import ProbeReader, Stencils
from solver.domains.rectangle.response import Coefficients, ModalResponse

_DIFFERENCE_ORDER = 7
_REACH_IN_CELLS = 4
_THINNEST_RATIO = 24**0.5 - 5
"""The ratio from one node to the next in the mesh's layer, when the true one has no width at all."""


class _SideLayer:
    """The layer at one end of an axis. A high difference measures it, as nothing smooth shows in that."""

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
                frames += np.multiply.outer((w[:, 0] @ self._lasting).real, self._missed(solved.load, None))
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
            gains += np.outer(self._missed(load, self._probes), self._lasting)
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
    def _lasting(self) -> Complexes:
        """The response to detail within a cell, which lasts where kappa is beyond the mesh's wave numbers."""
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
