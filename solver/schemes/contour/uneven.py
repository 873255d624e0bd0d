"""Many samples at uneven times, without an exponential for each sample and each s.

Away from lag 0 the impulse response is smooth. On a cell of lags that lies twice its own width from 0, a
polynomial of degree 11 meets it to 1e-12, so twelve moments of the signal stand for all the samples there.
The few samples nearer than that are taken one by one, against a table of the responses to a step and a ramp.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from solver.arrays import Complexes, Floats, Indices, chunks, ranges
from solver.inputs.piecewise import Piecewise
from solver.schemes.contour.exponentials import decays, moments
from solver.schemes.contour.quadrature import Quadrature

NEAR_CELLS = 2
"""How many of its own widths a cell must lie from lag 0."""
MOMENTS = 12

_FEWEST_PANELS = 256
_PIECES_AT_ONCE = 2**13
_TABLE_STEP = 1 / 8
"""The width of one polynomial of the near table, in the logarithm of the lag."""
_TABLE_POWERS = 8
_NARROW = 0.01
"""A piece this narrow, against its lag, would lose digits as a difference of two ramps."""
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5


def _interpolation(powers: int) -> tuple[Floats, Floats]:
    """Give Chebyshev's points in (-1, 1), and the matrix that turns values there into powers of x."""
    points = chebyshev.chebpts1(powers)
    return points, np.asarray(np.linalg.inv(np.vander(points, increasing=True)))


_CELL_POINTS, _CELL_TO_POWERS = _interpolation(MOMENTS)
_TABLE_POINTS, _TABLE_TO_POWERS = _interpolation(_TABLE_POWERS)


def has_many_samples(signal: Piecewise) -> bool:
    """Tell whether this module serves the signal: it is one long run of straight pieces."""
    return signal.powers <= 2 and signal.terms == 1 and len(signal.widths) >= _FEWEST_PANELS


class _Pieces(NamedTuple):
    """The straight pieces of a signal within some intervals, in the order of time within each."""

    intervals: Indices
    starts: Floats
    ends: Floats
    last_values: Floats
    slopes: Floats

    @classmethod
    def within(cls, signal: Piecewise, starts: Floats, ends: Floats) -> "_Pieces":
        first = np.searchsorted(signal.edges, starts, side="right") - 1
        intervals, steps = ranges(np.where(starts < ends, signal.panels_before(ends) - first + 1, 0))
        panels = first[intervals] + steps
        panel_ends, coefficients = signal.edges[panels + 1], signal.coefficients.take(panels, axis=0)[:, :, 0]
        slopes = -coefficients[:, -1] / signal.widths[panels] if signal.powers == 2 else np.zeros(len(panels))
        closes = np.minimum(panel_ends, ends[intervals])
        opens = np.maximum(signal.edges[panels], starts[intervals])
        return cls(intervals, opens, closes, coefficients[:, 0] - slopes * (panel_ends - closes), slopes)


def cell_table(nearest: Floats, widths: Floats, s: Complexes) -> Complexes:
    """Give [cell, j, s]: exp(s lag) on each cell of lags, in the powers x^j of `cell_moments`."""
    lags = nearest[:, None] + widths[:, None] * (1 + _CELL_POINTS) / 2
    return np.asarray(_CELL_TO_POWERS @ decays(lags, s).view(float)).view(complex)


def cell_moments(signal: Piecewise, ends: Floats, widths: Floats, earliest: Floats) -> Floats:
    """Integrate the signal times x^j over cells of time, and give [cell, j].

    x runs from -1 at a cell's end to 1 at its start. What lies before a cell's `earliest` is left out.
    """
    pieces = _Pieces.within(signal, np.maximum(ends - widths, earliest), ends)
    totals = np.zeros((MOMENTS, len(ends)))
    for chunk in chunks(len(pieces.intervals), _PIECES_AT_ONCE):
        cells = pieces.intervals[chunk]
        starts, closes, last_values, slopes = (column[chunk] for column in pieces[1:])
        end, scale, length = ends[cells], 2 / widths[cells], closes - starts
        near, far = (end - closes) * scale - 1, (end - starts) * scale - 1
        level, fall = last_values * length, slopes * length * length
        # Divided differences of x^(j+1) and x^(j+2), by recurrence, so that a narrow piece keeps its digits.
        power, first, second = np.ones((3, len(cells)))
        rows = cells - cells[0]
        for j, total in enumerate(totals[:, cells[0] : cells[-1] + 1]):
            total += np.bincount(rows, level * first - fall * second / (j + 2)) / (j + 1)
            power *= near
            first *= far
            first += power
            second *= far
            second += first
    return totals.T


def distant_history(
    signal: Piecewise, s: Complexes, starts: Floats, ends: Floats, nearest: float
) -> Complexes:
    """Give what each interval adds to the history at its end, from lags beyond `nearest`: [interval, s].

    It is right only in a sum over s that stands for a response, and not for each s alone.
    """
    growth = 1 + 1 / NEAR_CELLS
    counts = np.ceil(np.log(np.maximum((ends - starts) / nearest, 1)) / math.log(growth)).astype(np.intp)
    lags = nearest * growth ** np.arange(counts.max())
    intervals, cells = ranges(counts)
    by_cell = np.zeros((len(ends), len(lags), MOMENTS))
    by_cell[intervals, cells] = cell_moments(
        signal, ends[intervals] - lags[cells], lags[cells] / NEAR_CELLS, starts[intervals]
    )
    table = cell_table(lags, lags / NEAR_CELLS, s).reshape(-1, len(s))
    return np.asarray(by_cell.reshape(len(ends), -1) @ table.view(float)).view(complex)


class Readings(NamedTuple):
    """Look-ups in the table of `NearLags`: output `outputs[k]` gains `weights[k]` times row `rows[k]`.

    That row is a polynomial, which is evaluated at `places[k]`, from -1 to 1.
    """

    outputs: Indices
    rows: Indices
    places: Floats
    weights: Floats


class NearLags:
    """The response to what a signal did within `reach` before each output.

    There the signal is a sum of steps and ramps. The responses to those two are tabulated once, as
    polynomials in log(lag), from the quadrature's window up to `reach`.
    """

    def __init__(self, signal: Piecewise, quadrature: Quadrature, reach: float) -> None:
        self._signal, self._reach, self._window = signal, reach, quadrature.window
        self._rows = math.floor(math.log(reach / self._window) / _TABLE_STEP) + 1
        self._step = max(math.log(reach / self._window), _TABLE_STEP / 100) / self._rows
        logs = self._step * (np.arange(self._rows)[:, None] + (1 + _TABLE_POINTS) / 2)
        lags = self._window * np.exp(logs.ravel())
        # A step, and a ramp that has just reached 1, as histories and as polynomials over the last window.
        integrals = moments(lags, quadrature.wide, 2)
        histories = np.stack([integrals[:, 0], integrals[:, 0] - integrals[:, 1]], axis=1)
        recent = np.zeros((len(lags), 2, 2))
        recent[:, 0], recent[:, 1, 1] = 1, -self._window / lags
        self._weights = quadrature.weights(histories, recent)

    def table(self, gains: Complexes, instant: Floats) -> Floats:
        """Tabulate the responses of probes [probe, s], as [probe, power, row]. The ramp's rows come last."""
        values = (self._weights @ gains.T).real + instant
        by_row = values.T.reshape(len(gains), 2 * self._rows, _TABLE_POWERS) @ _TABLE_TO_POWERS.T
        return np.ascontiguousarray(by_row.swapaxes(1, 2))

    def readings(self, times: Floats) -> Readings:
        """Write the signal before each time as a sum of steps and ramps."""
        outputs, starts, ends, last_values, slopes = _Pieces.within(
            self._signal, np.maximum(times - self._reach, 0), times
        )
        lags, lengths = times[outputs] - starts, ends - starts
        rises, narrow = slopes * lengths, lengths < _NARROW * lags
        slopes = np.where(narrow, 0, slopes)
        follows = np.append(False, outputs[1:] == outputs[:-1])
        jumps = last_values - rises - np.roll(last_values, 1) * follows
        kinks = slopes - np.roll(slopes, 1) * follows
        has_jump = abs(jumps) > 1e-14 * (abs(last_values) + abs(rises))
        has_kink = kinks != 0
        parts = [
            self._read(outputs[has_jump], lags[has_jump], jumps[has_jump], ramp=False),
            self._read(outputs[has_kink], lags[has_kink], (kinks * lags)[has_kink], ramp=True),
            *(
                self._read(
                    outputs[narrow], lags[narrow] - at * lengths[narrow], rises[narrow] / 2, ramp=False
                )
                for at in _GAUSS
            ),
        ]
        return Readings(*map(np.concatenate, zip(*parts, strict=True)))

    @staticmethod
    def respond(table: Floats, readings: Readings, count: int) -> Floats:
        """Give [probe, output] for `count` outputs."""
        responses = np.empty((len(table), count))
        for response, powers in zip(responses, table, strict=True):
            values = powers[-1].take(readings.rows)
            for power in powers[-2::-1]:
                values *= readings.places
                values += power.take(readings.rows)
            response[:] = np.bincount(readings.outputs, values * readings.weights, count)
        return responses

    def _read(self, outputs: Indices, lags: Floats, weights: Floats, *, ramp: bool) -> Readings:
        places = np.log(lags / self._window) / self._step
        rows = places.astype(np.intp).clip(0, self._rows - 1)
        return Readings(outputs, rows + ramp * self._rows, 2 * (places - rows) - 1, weights)
