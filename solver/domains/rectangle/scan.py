"""Scan a function along one axis, to learn how fine its detail is and where a quadrature must close in.

Panels are halved until a polynomial fits each. A panel is read right up to its ends, so a peak of any width
is found if it is centred on a mark, and no jump can hide beside an edge.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from solver.arrays import EPSILON, Floats, ranges
from solver.errors import SolveError

_DEGREE = 12
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
_FRACTIONS = (1 + _POINTS * (1 - 1e-9)) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS * (1 - 1e-9), _DEGREE))
_FIRST_EDGES = np.linspace(0, 1, 33)
_OVERVIEW_EDGES = np.linspace(0, 1, 5)
"""Wide panels show the high derivatives of a slow wave, which rounding hides on narrow ones."""

# The derivatives of orders 4 and 8 are these times their Chebyshev coefficients, on a panel of unit width.
_ORDERS = np.array([4, 8])
_TO_DERIVATIVES = np.array([math.factorial(order) * 2.0 ** (2 * order - 1) for order in (4, 8)])
_FAINTEST = 1e-11
_NARROWEST = 1e-24
_PIECE_ACCURACY = 1e-9
_LEAST_MASS = 1e-276
"""Far enough above the smallest float that a share of it can still be told from 0."""

LineValues = Callable[[Floats], Floats]
"""A function that takes places along an axis, and gives its values [place, line] on some lines."""


@dataclass(frozen=True, kw_only=True)
class Scan:
    """What is known of a function along one axis."""

    cuts: Floats
    """Between these places and the nodes of any mesh, three Gauss points integrate the function."""
    wave_number: float
    """The fourth root of its eighth derivative over its fourth, which for sin(k x) is k."""
    unresolved_fraction: float
    """The share of its integral that the cuts do not capture."""
    pole: float | None
    """A place near which it has no integral, or one that floating point cannot reach."""

    def require_integrable(self, name: str, variable: str) -> None:
        if self.pole is not None:
            raise SolveError(
                f"{name} cannot be integrated: near {variable} = {self.pole:.6g} it grows about as fast as "
                f"1/{variable} does at 0, or faster"
            )


class _Fit:
    """The polynomials through a function on some panels. Each figure is the largest over the lines."""

    def __init__(self, function: LineValues, starts: Floats, stops: Floats, length: float) -> None:
        self.widths, far = stops - starts, np.maximum(abs(starts), abs(stops))
        clearance = np.minimum(64 * EPSILON * far, self.widths / 64)
        places = starts[:, None] + self.widths[:, None] * _FRACTIONS
        places[:, 0] = np.maximum(places[:, 0], starts + clearance)
        places[:, -1] = np.minimum(places[:, -1], stops - clearance)
        values = function(places.ravel()).reshape(len(starts), _DEGREE + 1, -1)
        self.series = abs(_TO_SERIES @ values).max(axis=2)
        self.sizes = abs(values[:, 1:-1]).max(axis=2).sum(axis=1) / (_DEGREE - 1)
        # A place has only 16 digits, which is noise where the function is steep.
        self.noise = 256 * EPSILON * (far / self.widths * self.series[:, 1] + self.sizes)
        self.at_limit = self.widths < np.maximum(4096 * EPSILON * far, _NARROWEST * length)
        self._length = length

    def derivatives(self, scales: Floats) -> Floats:
        """Give the largest derivatives of `_ORDERS` that stand clear of the noise, per length of the axis."""
        series = self.series[:, _ORDERS]
        clear = series * (series > (_FAINTEST * scales + self.noise)[:, None])
        return np.asarray(
            (clear * _TO_DERIVATIVES * (self._length / self.widths[:, None]) ** _ORDERS).max(axis=0)
        )

    def missed(self, allowed: float) -> Floats:
        """Give the integral that each polynomial may miss, or 0 where that is allowed or is only noise."""
        tails = self.series[:, -2:].max(axis=1)
        unfit = (tails * self.widths > allowed) & ((tails > self.noise) | self.at_limit)
        return np.asarray(unfit * np.minimum(4 * tails, self.sizes + allowed / self.widths) * self.widths)


def scan(
    function: LineValues,
    ends: tuple[float, float],
    marks: Floats,
    *,
    most_panels: int,
    tolerance: float = 1e-12,
) -> Scan:
    """Scan a function between two ends. It may jump, peak or be infinite at the `marks`."""
    length = ends[1] - ends[0]
    edges = _with_marks(ends[0] + length * _FIRST_EDGES, marks)
    overview = ends[0] + length * _OVERVIEW_EDGES
    # The overview rides along with the first round, after the `count` panels that cover the axis.
    starts, stops = np.concatenate([edges[:-1], overview[:-1]]), np.concatenate([edges[1:], overview[1:]])
    count, room = len(edges) - 1, most_panels - len(edges)
    settled: list[Floats] = []
    derivatives, settled_mass = np.zeros(2), _LEAST_MASS
    while True:
        fit = _Fit(function, starts, stops, length)
        masses = fit.sizes * fit.widths
        mass = settled_mass + masses[:count].sum()
        scales, missed = np.maximum(fit.sizes, mass / length), fit.missed(tolerance * mass)
        derivatives = np.maximum(derivatives, fit.derivatives(scales))
        bends = fit.series[:, 5:7].max(axis=1) / scales
        panels = np.array([starts, stops, masses, missed, fit.at_limit, bends])[:, :count]
        split = ((missed > 0) & ~fit.at_limit)[:count]
        room -= int(split.sum())
        if room < 0 or not split.any():
            return _summary(np.concatenate([*settled, panels], axis=1), derivatives, length)
        settled.append(panels[:, ~split])
        settled_mass += masses[:count][~split].sum()
        starts, stops = panels[:2, split]
        middles = (starts + stops) / 2
        starts, stops, count = np.append(starts, middles), np.append(middles, stops), 2 * len(middles)


def _summary(panels: Floats, derivatives: Floats, length: float) -> Scan:
    starts, stops, masses, missed, at_limit, bends = panels
    mass, stuck, pole = masses.sum() + _LEAST_MASS, missed * at_limit, None
    # Towards an integrable singularity the panels' masses die away. Towards a pole they do not.
    if stuck.sum() > 1e-9 * mass and stuck.sum() > 0.01 * masses[stops - starts < 1e-4 * length].sum():
        worst = float(starts[stuck.argmax()])
        pole = worst if abs(worst) > 1e-20 * length else 0.0
    fourth, eighth = derivatives.tolist()
    ratio = math.inf if math.isinf(fourth) else eighth / fourth if fourth else 0.0
    return Scan(
        cuts=_cuts(starts, stops, bends),
        wave_number=ratio**0.25 / length,
        unresolved_fraction=float(min(missed.sum() / mass, 1)),
        pole=pole,
    )


def _with_marks(edges: Floats, marks: Floats) -> Floats:
    """Add the marks, and drop each inner edge that is only a rounding error from one."""
    if not len(marks):
        return edges
    marks = np.unique(np.append(marks, edges[[0, -1]]))
    distinct = np.diff(marks) > 256 * EPSILON * abs(marks[1:])
    marks = np.append(marks[:-1][distinct], edges[-1])
    following = np.searchsorted(marks, edges[1:-1])
    distances = np.minimum(marks[following] - edges[1:-1], edges[1:-1] - marks[following - 1])
    return np.union1d(marks, edges[1:-1][distances > (edges[1] - edges[0]) / 64])


def _cuts(starts: Floats, stops: Floats, bends: Floats) -> Floats:
    """Cut up the panels that bend too much for three Gauss points, whose error goes as the sixth power."""
    steep = bends > _PIECE_ACCURACY
    if not steep.any():
        return np.zeros(0)
    parts = 2 ** np.ceil(np.log2(bends[steep] / _PIECE_ACCURACY) / 6).clip(max=2).astype(np.intp)
    panel, part = ranges(parts + 1)
    share = part / parts[panel]
    return np.unique(starts[steep][panel] * (1 - share) + stops[steep][panel] * share)
