"""The polynomial that stands for a function on one panel, as a Legendre series.

On (start, end], f is the sum of c_n P_n(2 lag - 1) for n < POWERS, where lag = (end - t)/(end - start). The
Gauss rule on POWERS nodes gives the c_n. TO_POWERS turns them into coefficients of lag^j.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import EPSILON, Floats, Indices, ranges
from solver.inputs.singularities import Poles

POWERS = 12

_NODES, WEIGHTS = legendre.leggauss(POWERS)
_LAGS = (_NODES + 1) / 2
_TO_SERIES = (legendre.legvander(_NODES, POWERS - 1) * WEIGHTS[:, None] * (np.arange(POWERS) + 0.5)).T
TO_POWERS = np.array(
    [
        [(-1.0) ** (n + j) * math.comb(n, j) * math.comb(n + j, j) for n in range(POWERS)]
        for j in range(POWERS)
    ]
)
_TO_CENTRED_POWERS = np.array(
    [np.pad(legendre.leg2poly([0] * n + [1]), (0, POWERS - 1 - n)) for n in range(POWERS)]
).T

# On a panel this narrow against t, the rounding of its nodes would show in the eleventh digit.
NARROW = 1e-6


def node_times(starts: Floats, ends: Floats) -> Floats:
    """Give the times [panel, node] at which a function is read: each panel's Gauss nodes."""
    return ends[:, None] - (ends - starts)[:, None] * _LAGS


def to_series(values: Floats, starts: Floats, ends: Floats, poles: Poles) -> Floats:
    """Turn values at `node_times` into Legendre coefficients, both [panel, POWERS, channel]."""
    changes = values - values[:, :1]  # so that a constant comes out exactly
    series = _TO_SERIES @ changes
    unusual, own = _own_transforms(starts, ends, poles)
    if len(unusual):
        series[unusual] = own @ changes[unusual]
    series[:, 0] += values[:, 0]
    return series


def transforms(starts: Floats, ends: Floats, poles: Poles) -> Floats:
    """Give the matrices [panel, degree, node] that do what `to_series` does."""
    matrices = np.tile(_TO_SERIES, (len(starts), 1, 1))
    unusual, own = _own_transforms(starts, ends, poles)
    matrices[unusual] = own
    return matrices


def _own_transforms(starts: Floats, ends: Floats, poles: Poles) -> tuple[Indices, Floats]:
    """Find the panels that the usual matrix does not suit, and give each its own.

    A narrow panel is fitted at the times to which its nodes were rounded. One beside a pole holds its mean.
    """
    widths = ends - starts
    unusual = np.flatnonzero((widths < NARROW * ends) & (widths > 256 * EPSILON * ends))
    at_poles = np.isin(starts, poles.starts) if poles else None
    if at_poles is not None:
        unusual = np.union1d(unusual, np.flatnonzero(at_poles))
    if not len(unusual):
        return unusual, np.zeros((0, POWERS, POWERS))
    nodes = node_times(starts[unusual], ends[unusual])
    places = 2 * (ends[unusual, None] - nodes) / widths[unusual, None] - 1
    own = np.asarray(np.linalg.inv(legendre.legvander(places, POWERS - 1)), dtype=float)
    if at_poles is not None and at_poles.any():
        rows = np.searchsorted(starts[unusual], poles.starts)
        own[rows] = 0
        own[rows, 0] = poles.mean_weights(nodes[rows])
    return unusual, own


def largest_misses(starts: Floats, ends: Floats, series: Floats, points: Floats, values: Floats) -> Floats:
    """Give the largest gap between each panel's series and `values[point, channel]` at sorted `points`."""
    firsts = points.searchsorted(starts, side="right")
    owners, steps = ranges(points.searchsorted(ends, side="right") - firsts)
    inside = firsts[owners] + steps
    places = (2 * (ends[owners] - points[inside]) / (ends - starts)[owners] - 1)[:, None]
    powers = (_TO_CENTRED_POWERS @ series).swapaxes(0, 1).take(owners, axis=1)
    fitted = powers[-1]
    for coefficients in powers[-2::-1]:
        fitted *= places
        fitted += coefficients
    misses = np.zeros(len(starts))
    np.maximum.at(misses, owners, abs(fitted - values[inside]).max(axis=1))
    return misses
