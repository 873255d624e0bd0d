"""The modes of one axis: columns V with -A V = B V diag(eigenvalues) and V' B V = I.

Then (kappa B - A)^-1 = V diag(1 / (eigenvalues + kappa)) V'.
"""

import math
from typing import Protocol

import numpy as np
from scipy import fft, linalg

from solver.arrays import Floats
from solver.domains.rectangle.axis import Axis


class Modes(Protocol):
    """The modes of one axis. Both methods act on the last dimension, and may overwrite their argument."""

    eigenvalues: Floats

    def analyse(self, rows: Floats) -> Floats:
        """Transform rows on the free nodes to the modes: V' rows."""

    def synthesise(self, amplitudes: Floats) -> Floats:
        """Transform amplitudes back to values on the free nodes: V amplitudes."""


class FlatModes:
    def __init__(self) -> None:
        self.eigenvalues = np.zeros(1)

    def analyse(self, rows: Floats) -> Floats:
        return rows

    def synthesise(self, amplitudes: Floats) -> Floats:
        return amplitudes


class WaveModes:
    """Sines and cosines, for ends that are held or sealed. A Robin coefficient is left out."""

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
        match self._held:
            case True, True:
                amplitudes = fft.dst(rows, 1, norm="ortho", overwrite_x=True)
            case False, False:
                amplitudes = fft.dct(rows, 1, norm="ortho", overwrite_x=True)
            case start_is_held, _:
                amplitudes = fft.idct(rows[..., ::-1] if start_is_held else rows, 2, norm="ortho")
        amplitudes *= self._scale
        return amplitudes

    def synthesise(self, amplitudes: Floats) -> Floats:
        amplitudes *= self._scale
        match self._held:
            case True, True:
                values = fft.dst(amplitudes, 1, norm="ortho", overwrite_x=True)
            case False, False:
                values = fft.dct(amplitudes, 1, norm="ortho", overwrite_x=True)
            case start_is_held, _:
                values = fft.dct(amplitudes, 2, norm="ortho")[..., :: -1 if start_is_held else 1]
        self._weigh_ends(values)
        return values

    def _weigh_ends(self, values: Floats) -> None:
        """A sealed end has half a cell, and the orthogonal transforms expect its square root."""
        for end in self._sealed:
            values[..., end] *= math.sqrt(2)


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
