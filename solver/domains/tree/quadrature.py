"""Pieces of cable: cutting them, and integrating over them with Gauss's rule of four points."""

import numpy as np
from numpy.polynomial import legendre, polynomial

from solver.arrays import Floats, Indices, ranges

_ROOTS, _WEIGHTS = legendre.leggauss(4)

FRACTIONS: Floats = (_ROOTS[:, None] + 1) / 2
"""How far along a piece each point lies, as [point, 1]."""
WEIGHTS: Floats = _WEIGHTS[:, None] / 2

_CUBICS = np.linalg.inv(polynomial.polyvander(FRACTIONS[:, 0], 3))
RUNNING: Floats = polynomial.polyval(FRACTIONS[:, 0], polynomial.polyint(_CUBICS)).T / WEIGHTS.T
"""Turns the weighted values at the points into the integral from the piece's start to each point."""


def cubic_weights(fractions: Floats) -> Floats:
    """Give the weight [point, ...] of each point's value in the cubic at these fractions of a piece."""
    return np.asarray(polynomial.polyval(fractions, _CUBICS))


def gauss_points(edges: Floats) -> Floats:
    """Give the positions [point, piece] on the pieces between these edges."""
    return edges[:-1] + FRACTIONS * np.diff(edges)


def inner_fractions(counts: Indices) -> tuple[Indices, Floats]:
    """List the cuts that divide each interval into `counts` equal parts: the interval, and the fraction."""
    intervals, steps = ranges(counts - 1)
    return intervals, (steps + 1) / counts[intervals]


def divided(edges: Floats, parts: int) -> Floats:
    """Cut each interval between these edges into equal parts."""
    if parts == 1:
        return edges
    return merged(edges, *(edges[:-1] + np.arange(1, parts)[:, None] / parts * np.diff(edges)))


def merged(*positions: Floats) -> Floats:
    """Give the distinct positions in order. It takes linear time if each array is in order already."""
    every = np.concatenate(positions)
    every.sort(kind="stable")
    is_new = np.ones(len(every), bool)
    is_new[1:] = every[1:] > every[:-1]
    return every[is_new]
