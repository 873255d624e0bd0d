"""The compact operators along one axis, and the modes that diagonalise them.

A = (1, -2, 1)/h^2 and B = (1, 10, 1)/12 satisfy A u = B u'' + O(h^4), which is Numerov's formula. At an end
with du/dn + c u given, their rows are (-1/h^2 - c/h, 1/h^2) and (5/12 + c h/12, 1/12). C, which takes the
right-hand side, is B with the end row (7, 6, -1)/24. The row of a dirichlet end is never read.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Protocol

import numpy as np
from scipy import fft, linalg

from solver.arrays import Floats, Indices
from solver.threads import threads_for

_STENCIL = 6
_ON_A_NODE = 1e-11


@dataclass(frozen=True)
class Axis:
    """Even cells from `start` to `end`. The operators act on values [..., cells + 1] at the nodes."""

    start: float
    end: float
    cells: int
    held: tuple[bool, bool]
    """Whether each end is a Dirichlet side."""
    robin: tuple[float, float] = (0.0, 0.0)
    """The c of each end."""

    @property
    def spacing(self) -> float:
        return (self.end - self.start) / self.cells

    @cached_property
    def nodes(self) -> Floats:
        return np.linspace(self.start, self.end, self.cells + 1)

    @property
    def free(self) -> slice:
        """The nodes whose values are unknown."""
        return slice(int(self.held[0]), self.cells + 1 - int(self.held[1]))

    @property
    def weights(self) -> Floats:
        """The weight of each node in the trapezoidal rule."""
        weights = np.full(self.cells + 1, self.spacing)
        weights[[0, -1]] /= 2
        return weights

    def second_difference(self, values: Floats) -> Floats:
        """Apply A, the second difference."""
        h = self.spacing
        rows = _differences(values)
        rows[..., 0] -= self.robin[0] * h * values[..., 0]
        rows[..., -1] -= self.robin[1] * h * values[..., -1]
        rows /= h * h
        return rows

    def curvature(self, values: Floats) -> Floats:
        """Give the second difference at each node. An end has half a cell, so its row of A counts twice."""
        return self.second_difference(values) * self.spacing / self.weights

    def average(self, values: Floats) -> Floats:
        """Apply B, the average that goes with the unknown."""
        rows = _inner_average(values)
        for end, inner in ((0, 1), (-1, -2)):
            rows[..., end] = (
                (5 + self.robin[end] * self.spacing) * values[..., end] + values[..., inner]
            ) / 12
        return rows

    def load(self, values: Floats) -> Floats:
        """Apply C, the average that goes with the right-hand side."""
        rows = _inner_average(values)
        for end, inner, next_inner in ((0, 1, 2), (-1, -2, -3)):
            rows[..., end] = (7 * values[..., end] + 6 * values[..., inner] - values[..., next_inner]) / 24
        return rows

    def tangential_load(self, values: Floats) -> Floats:
        """C with the end row (19, 24, -9, 2)/72, for the data of a side that runs along this axis.

        Those are divided by h, so C's own end row would leave an error of h^4 log h in the corners.
        """
        rows = self.load(values)
        if self.cells >= 3:
            rows[..., 0] += np.diff(values[..., :4], 3)[..., 0] / 36
            rows[..., -1] -= np.diff(values[..., -4:], 3)[..., 0] / 36
        return rows

    def in_cells(self, places: Floats) -> Floats:
        """Give each place as a distance from the start, counted in cells."""
        distances = np.minimum(np.maximum((places - self.start) / self.spacing, 0), self.cells)
        nearest = np.rint(distances)
        return np.where(abs(distances - nearest) < _ON_A_NODE, nearest, distances)

    def stencils(self, places: Floats) -> tuple[Indices, Floats]:
        """The nodes around each place, and the Lagrange weights that interpolate there."""
        width = min(_STENCIL, self.cells + 1)
        distances = self.in_cells(places)
        first = np.minimum(
            np.maximum(distances.astype(np.intp) - (width - 1) // 2, 0), self.cells + 1 - width
        )
        others, below = _lagrange_factors(width)
        return first[:, None] + np.arange(width), ((distances - first)[:, None, None] - others).prod(
            axis=-1
        ) / below


class FlatAxis(Axis):
    """The y axis of a 1D problem: one node, along which nothing varies."""

    def __init__(self) -> None:
        super().__init__(0.0, 0.0, 0, (False, False))

    @property
    def weights(self) -> Floats:
        return np.ones(1)

    def second_difference(self, values: Floats) -> Floats:
        return np.zeros_like(values)

    def average(self, values: Floats) -> Floats:
        return values

    def load(self, values: Floats) -> Floats:
        return values

    def stencils(self, places: Floats) -> tuple[Indices, Floats]:
        return np.zeros((len(places), 1), np.intp), np.ones((len(places), 1))


@cache
def _lagrange_factors(width: int) -> tuple[Floats, Floats]:
    """Give the other nodes [node, other] of a stencil, and the denominators of its Lagrange polynomials."""
    steps = np.arange(width, dtype=float)
    others = np.array([[other for other in range(width) if other != step] for step in range(width)], float)
    return others, (steps[:, None] - others).prod(axis=-1)


def _differences(values: Floats) -> Floats:
    steps = np.diff(values)
    rows = np.zeros_like(values)
    rows[..., :-1] = steps
    rows[..., 1:] -= steps
    return rows


def _inner_average(values: Floats) -> Floats:
    rows = 10 * values
    rows[..., 1:] += values[..., :-1]
    rows[..., :-1] += values[..., 1:]
    rows /= 12
    return rows


class Modes(Protocol):
    """The modes of one axis: columns V with -A V = B V diag(eigenvalues) and V' B V = I.

    Then (kappa B - A)^-1 = V diag(1 / (eigenvalues + kappa)) V'. Both methods act on the last dimension, and
    may overwrite their argument.
    """

    eigenvalues: Floats

    def analyse(self, rows: Floats) -> Floats:
        """Transform rows on the free nodes to the modes: V' rows."""

    def synthesise(self, amplitudes: Floats) -> Floats:
        """Transform amplitudes back to values on the free nodes: V amplitudes."""


class FlatModes:
    """The one mode of a `FlatAxis`."""

    def __init__(self) -> None:
        self.eigenvalues = np.zeros(1)

    def analyse(self, rows: Floats) -> Floats:
        return rows

    def synthesise(self, amplitudes: Floats) -> Floats:
        return amplitudes


class WaveModes:
    """Sines and cosines, for ends that are held or sealed. A Robin coefficient is left out.

    With q = sin^2(k pi / (2 cells)), the mode of k half waves has the eigenvalue 4 q / (h^2 (1 - q/3)).
    """

    def __init__(self, axis: Axis) -> None:
        self._held = axis.held
        self._sealed = [end for end in (0, -1) if not axis.held[end]]
        held_ends = sum(axis.held)
        half_waves = np.arange(axis.cells + 1 - held_ends) + held_ends / 2
        sine_squared = np.sin(half_waves * (np.pi / 2 / axis.cells)) ** 2
        mass = 1 - sine_squared / 3
        self.eigenvalues = 4 * sine_squared / axis.spacing**2 / mass
        self._scale = mass**-0.5

    def analyse(self, rows: Floats) -> Floats:
        self._weigh_ends(rows)
        if self._held[0] == self._held[1]:
            amplitudes = _transform(fft.dst if self._held[0] else fft.dct, rows, 1)
        else:
            amplitudes = _transform(fft.idct, rows[..., :: -1 if self._held[0] else 1], 2)
        amplitudes *= self._scale
        return amplitudes

    def synthesise(self, amplitudes: Floats) -> Floats:
        amplitudes *= self._scale
        if self._held[0] == self._held[1]:
            values = _transform(fft.dst if self._held[0] else fft.dct, amplitudes, 1)
        else:
            values = _transform(fft.dct, amplitudes, 2)[..., :: -1 if self._held[0] else 1]
        self._weigh_ends(values)
        return values

    def _weigh_ends(self, values: Floats) -> None:
        """A sealed end has half a cell, and the orthogonal transforms expect its square root."""
        for end in self._sealed:
            values[..., end] *= math.sqrt(2)


def _transform(function: Callable[..., Floats], values: Floats, kind: int) -> Floats:
    return function(values, kind, norm="ortho", overwrite_x=kind == 1, workers=threads_for(values.size))


class RobinModes:
    """The modes of an axis with any ends, which come from a dense generalised eigenproblem."""

    def __init__(self, axis: Axis) -> None:
        identity, free = np.eye(axis.cells + 1), axis.free
        stiffness = -axis.second_difference(identity)[free, free] * axis.spacing**2
        vectors = np.zeros((len(stiffness), axis.cells + 1))
        vectors[:, free] = linalg.eigh(stiffness, axis.average(identity)[free, free])[1].T
        # Rayleigh quotients as sums of squares keep the digits of small eigenvalues, which eigh does not.
        through_ends = vectors[:, [0, -1]] ** 2 @ axis.robin / axis.spacing
        self.eigenvalues = (np.diff(vectors) ** 2).sum(axis=1) / axis.spacing**2 + through_ends
        self._vectors = vectors[:, free].copy()

    def analyse(self, rows: Floats) -> Floats:
        return rows @ self._vectors.T

    def synthesise(self, amplitudes: Floats) -> Floats:
        return amplitudes @ self._vectors
