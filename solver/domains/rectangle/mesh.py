"""The nodes of a problem. Values are laid out [..., y, x]; in 1D, y has one node."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from solver.arrays import Floats
from solver.domains.rectangle.axis import Axis, FlatAxis, FlatModes, Modes, RobinModes, WaveModes
from solver.problem import Domain, Side

SIDE_ENDS = {"left": ("x", 0), "right": ("x", -1), "bottom": ("y", 0), "top": ("y", -1)}
"""The coordinate that is fixed on each side, and the index of its node."""

Operator = Callable[[Floats], Floats]


class Mesh:
    """The tensor product of two axes, with the operators and the modes that act on it."""

    def __init__(self, domain: Domain, sides: Mapping[str, Side], nx: int, ny: int | None) -> None:
        assert domain.x is not None, "only a tree has no extent"
        self.x = _axis(domain.x, nx, sides["left"], sides["right"])
        self.y = _axis(domain.y, ny, sides["bottom"], sides["top"]) if domain.y and ny else FlatAxis()
        self.planar = self.y.cells > 0
        self.axes = {"x": self.x, "y": self.y} if self.planar else {"x": self.x}
        self.shape = (self.y.cells + 1, self.x.cells + 1)
        self.size = self.shape[0] * self.shape[1]

    @cached_property
    def x_modes(self) -> Modes:
        """The modes along x. In 1D they leave Robin ends to `RobinEnds`, which needs no dense matrix."""
        return RobinModes(self.x) if self.planar and any(self.x.robin) else WaveModes(self.x)

    @cached_property
    def y_modes(self) -> Modes:
        if not self.planar:
            return FlatModes()
        return RobinModes(self.y) if any(self.y.robin) else WaveModes(self.y)

    @cached_property
    def eigenvalues(self) -> Floats:
        return np.add.outer(self.y_modes.eigenvalues, self.x_modes.eigenvalues).ravel()

    @property
    def coordinates(self) -> dict[str, Floats]:
        """The coordinates of the nodes, shaped to broadcast to [y, x]."""
        along_x = {"x": self.x.nodes[None, :]}
        return along_x | {"y": self.y.nodes[:, None]} if self.planar else along_x

    def side_coordinates(self, side: str) -> dict[str, Floats]:
        """Give the coordinates of the one row or column of nodes that makes a side."""
        fixed, end = SIDE_ENDS[side]
        return self.coordinates | {fixed: self.coordinates[fixed].ravel()[[end], None]}

    def share_of_corners(self, side: str) -> Floats:
        """Give a dirichlet side's share of each of its nodes: 1, or a half where two such sides meet."""
        along = self.y if SIDE_ENDS[side][0] == "x" else self.x
        shares = np.ones(along.cells + 1)
        shares[[end for end in (0, -1) if along.held[end]]] = 0.5
        return shares

    def average(self, values: Floats) -> Floats:
        return tensor(self.y.average, self.x.average, values)

    def load(self, values: Floats) -> Floats:
        return tensor(self.y.load, self.x.load, values)

    def laplacian(self, values: Floats) -> Floats:
        """Apply the compact Laplacian, Ax By + Bx Ay."""
        rows = tensor(self.y.average, self.x.second_difference, values)
        return rows + tensor(self.y.second_difference, self.x.average, values) if self.planar else rows

    def analyse(self, rows: Floats) -> Floats:
        """Transform the equations' rows [k, y, x] to [k, mode]. It may overwrite them."""
        amplitudes = tensor(self.y_modes.analyse, self.x_modes.analyse, rows[:, self.y.free, self.x.free])
        return amplitudes.reshape(len(rows), -1)

    def synthesise(self, amplitudes: Floats) -> Floats:
        """Transform amplitudes [k, mode] to [k, y, x], with 0 on dirichlet sides. It may overwrite them."""
        if not self.planar and not any(self.x.held):
            return self.x_modes.synthesise(amplitudes)[:, None]
        values = np.zeros((len(amplitudes), *self.shape))
        free = values[:, self.y.free, self.x.free]
        free[...] = tensor(self.y_modes.synthesise, self.x_modes.synthesise, amplitudes.reshape(free.shape))
        return values


def on_side(frames: Floats, side: str) -> Floats:
    """A view [k, node] of one side of frames [k, y, x]."""
    fixed, end = SIDE_ENDS[side]
    return frames[:, :, end] if fixed == "x" else frames[:, end]


def tensor(along_y: Operator, along_x: Operator, values: Floats) -> Floats:
    """Apply one operator along each axis."""
    return along_y(along_x(values).swapaxes(-1, -2)).swapaxes(-1, -2)


def _axis(ends: tuple[float, float], cells: int, first: Side, last: Side) -> Axis:
    held = (first.type == "dirichlet", last.type == "dirichlet")
    return Axis(*ends, cells, held, (first.coefficient or 0.0, last.coefficient or 0.0))
