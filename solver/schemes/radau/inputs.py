"""How the steps see the inputs: as their moments over each step, and by the times at which they switch.

An input is not sampled at the stages. It is projected on polynomials of degree 5, so that a step takes in
the very charge of a pulse, a singularity or a noisy recording, however many panels it spans.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import Floats, Indices
from solver.compiled import kernel
from solver.inputs.piecewise import Piecewise
from solver.schemes.radau.collocation import NODES, POWERS, Step

_MOMENTS = len(POWERS)
# Nine Gauss points integrate a panel's degree 11 times a moment's degree 5.
_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(9)
_LEGENDRE = np.array([np.pad(legendre.leg2poly([0] * n + [1]), (0, POWERS[-1] - n)) for n in POWERS])
PROJECTION: Floats = legendre.legvander(2 * NODES - 1, POWERS[-1]) * (2 * POWERS + 1) @ _LEGENDRE
"""Turns the means of x^k f over a step, where x runs from -1 to 1, into the projection at the stages."""


class Signals:
    """Some functions of time, with their terms side by side."""

    def __init__(self, signals: Sequence[Piecewise]) -> None:
        self._signals = signals
        self._impulses = np.concatenate([np.zeros(0), *(each.impulse for each in signals)])
        self._edges = np.concatenate([np.zeros(0), *(each.edges for each in signals)])
        self._coefficients = np.concatenate([np.zeros(0), *(each.coefficients.ravel() for each in signals)])
        self._shapes = np.array([each.coefficients.shape for each in signals], np.intp).reshape(-1, 3)
        self.mean_sizes = np.concatenate([np.zeros(0), *map(_mean_sizes, signals)])
        """About the mean of each term's absolute value over the run."""

    def at_stages(self, step: Step) -> Floats:
        """Give each term's projection at the stages, as [stage, term]."""
        moments = np.zeros((_MOMENTS, len(self._impulses)))
        _integrate(self._edges, self._coefficients, self._shapes, step.start, step.end, moments)
        if step.start == 0:
            moments += np.outer((-1.0) ** POWERS, self._impulses / step.width)
        stages: Floats = np.dot(PROJECTION, moments)
        return stages

    def switches(self, share: float) -> Floats:
        """Find the times at which a signal jumps or bends by more than this share of its mean size."""
        found = [np.zeros(0)]
        for signal in (each for each in self._signals if len(each.widths) > 1):
            before, after, widths = signal.coefficients[:-1], signal.coefficients[1:], signal.widths[:, None]
            changes = abs(after.sum(axis=1) - before[:, 0])
            if signal.powers > 1:
                bends = np.arange(signal.powers) @ after / widths[1:] - before[:, 1] / widths[:-1]
                changes += abs(bends) * np.minimum(widths[1:], widths[:-1]) / 4
            found.append(signal.edges[1:-1][changes.max(axis=1) > share * _mean_sizes(signal).max()])
        return np.concatenate(found)


def _mean_sizes(signal: Piecewise) -> Floats:
    lags = np.array([[0.2], [0.8]]) ** np.arange(signal.powers)
    sizes: Floats = signal.widths @ abs(lags @ signal.coefficients).mean(axis=1) / signal.edges[-1]
    return sizes


@kernel
def _integrate(
    edges: Floats, coefficients: Floats, shapes: Indices, start: float, end: float, moments: Floats
) -> None:
    """Add the means of x^k f from `start` to `end` to `moments[k, term]`, for signals laid end to end."""
    edge = coefficient = column = 0
    for signal in range(len(shapes)):
        panels, powers, terms = shapes[signal, 0], shapes[signal, 1], shapes[signal, 2]
        panel, last = 0, panels - 1
        while panel < last:  # find the first panel that ends after the start
            middle = (panel + last) // 2
            panel, last = (panel, middle) if edges[edge + middle + 1] > start else (middle + 1, last)
        while panel < panels and edges[edge + panel] < end:
            left, right = edges[edge + panel], edges[edge + panel + 1]
            low, high = max(left, start), min(right, end)
            for point in range(len(_GAUSS_POINTS)):
                back = (high - low) * (1 - _GAUSS_POINTS[point]) / 2
                lag, x = (right - high + back) / (right - left), 1 - 2 * (end - high + back) / (end - start)
                for term in range(terms):
                    value = 0.0
                    for power in range(powers - 1, -1, -1):
                        value = (
                            value * lag + coefficients[coefficient + (panel * powers + power) * terms + term]
                        )
                    value *= _GAUSS_WEIGHTS[point] * (high - low) / (2 * (end - start))
                    for moment in range(_MOMENTS):
                        moments[moment, column + term] += value
                        value *= x
            panel += 1
        edge, coefficient, column = edge + panels + 1, coefficient + panels * powers * terms, column + terms
