"""A few functions of time that span the histories of many nodes."""

import numpy as np
from scipy import linalg

from solver.arrays import Floats
from solver.inputs.panels import Panels
from solver.inputs.piecewise import Piecewise
from solver.inputs.series import POWERS

_TESTS = 4


class TimeBasis:
    """A set of functions of time, which grows whenever a node's history is not a combination of them.

    Each function is a row: its Legendre coefficients on the panels, and then its impulse at t = 0. Each entry
    is divided by the error that it may have, and in those units the rows are orthonormal.
    """

    def __init__(self, panels: Panels, tolerance: float) -> None:
        self._panels, self._needed = panels, panels.needed
        self._transforms = panels.transforms[:, : self._needed.shape[1]]
        self.times = np.append(panels.times, panels.onset.times)
        impulse_slack = tolerance * panels.onset.mass or panels.slack.max()
        units = np.append(np.repeat(panels.slack, self._needed.shape[1]), impulse_slack)
        self._units = np.maximum(units, 1e-30 * units.max())
        self._scale = np.append(self._needed, 1.0) / self._units
        self._random = np.random.default_rng(0)
        self._rows = np.zeros((0, len(units)))
        self._readers = self._make_readers()

    def __len__(self) -> int:
        return len(self._rows)

    def expand(self, values: Floats) -> Floats:
        """Turn values [time, node], taken at `times`, into coefficients [function, node]."""
        readings = self._readers @ values
        missed = np.square(readings[-_TESTS:]).mean(axis=0) > 1
        if missed.any():
            self._grow(self._to_entries(values[:, missed]))
            readings = self._readers @ values
        return readings[:-_TESTS]

    def piecewise(self) -> Piecewise:
        terms = (self._rows * self._units).T
        return self._panels.piecewise(terms[:-1].reshape(*self._needed.shape, len(self)), terms[-1])

    def _grow(self, histories: Floats) -> None:
        directions, triangle, _ = linalg.qr(self._left_over(histories), mode="economic", pivoting=True)
        new = np.asarray(directions[:, abs(triangle.diagonal()) > 0.1], float)
        self._rows = np.vstack([self._rows, linalg.qr(self._left_over(new), mode="economic")[0].T])
        self._readers = self._make_readers()

    def _left_over(self, columns: Floats) -> Floats:
        return columns - self._rows.T @ (self._rows @ columns)

    def _to_entries(self, values: Floats) -> Floats:
        panels, powers = self._needed.shape
        series = self._transforms @ values[: panels * POWERS].reshape(panels, POWERS, -1)
        impulse = self._panels.onset.weights @ values[panels * POWERS :]
        entries: Floats = np.vstack([series.reshape(panels * powers, -1), impulse])
        entries *= self._scale[:, None]
        return entries

    def _make_readers(self) -> Floats:
        """Make the matrix that projects values on the basis, and on random tests of what it misses."""
        tests = self._left_over(self._left_over(self._random.standard_normal((len(self._units), _TESTS))))
        rows = np.vstack([self._rows, tests.T]) * self._scale
        by_panel = rows[:, :-1].reshape(len(rows), *self._needed.shape).swapaxes(0, 1)
        on_panels = (by_panel @ self._transforms).swapaxes(0, 1)
        return np.hstack([on_panels.reshape(len(rows), -1), rows[:, -1:] * self._panels.onset.weights])
