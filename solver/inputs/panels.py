"""Choose the panels on which polynomials resolve a function of time.

A panel is halved until its Legendre series has died away, and its polynomial also meets the function at every
witness inside it. Witnesses are an even scan of the run, and points that close in on each breakpoint.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.arrays import EPSILON, Floats, Indices, Numbers
from solver.errors import NotFiniteError
from solver.inputs.breakpoints import Breakpoints
from solver.inputs.onset import Onset, find_onset
from solver.inputs.piecewise import Piecewise
from solver.inputs.poles import NO_POLES, Poles, find_poles
from solver.inputs.series import (
    NARROW,
    POWERS,
    TO_POWERS,
    WEIGHTS,
    largest_misses,
    node_times,
    to_series,
    transforms,
)

_TINY = float(np.finfo(float).tiny)

# The offset keeps the scan off round numbers, where an expression may be 0/0.
_SCAN = (np.arange(1024) + 0.381966) / 1024
_APPROACH = 8.0 ** -np.arange(3, 17)
_MOST_APPROACHES = 400_000
_GRADING = 2.0 ** (-np.arange(24, 0, -1) / 2)
_STEEP = 2.0**24
"""Halving gains at most 2^12, so a panel that misses by this factor needs three halvings or more."""

# Input before this fraction of the first output time acts as an impulse.
_INSTANT = 1e-13

_PANELS_PER_POLE = 48

_NOISE_PROBES = np.add.outer([0.309017, 0.707107], 2.0**-20 * np.arange(8))
_LOUDEST_NOISE = 1e-3

Function = Callable[[Floats], Floats]
"""A function that takes times and gives values [time, channel]."""


@dataclass(frozen=True, kw_only=True)
class Span:
    """The length of a run, and the earliest time above 0 at which it gives a result."""

    t_end: float
    first_output: float


@dataclass(frozen=True, kw_only=True)
class Panels:
    """Intervals that cover the run, on each of which a function is close to one polynomial."""

    edges: Floats
    series: Floats
    """Legendre coefficients of the function that was resolved, [panel, degree, channel]."""
    slack: Floats
    """The error that each panel may have."""
    kept: Indices
    """How many coefficients to trust on each panel."""
    onset: Onset
    poles: Poles
    unresolved_fraction: float
    """The error that is left, integrated over time, as a fraction of the function's own integral."""
    worst_time: float

    @property
    def times(self) -> Floats:
        return node_times(self.edges[:-1], self.edges[1:])

    @property
    def transforms(self) -> Floats:
        """The matrices [panel, degree, node] that turn values at `times` into Legendre coefficients."""
        return transforms(self.edges[:-1], self.edges[1:], self.poles)

    @property
    def needed(self) -> Floats:
        """A mask over [panel, degree]: 1 where the coefficient matters, else 0."""
        matters = (abs(self.series).max(axis=2) > self.slack[:, None] / 100).any(axis=0)
        powers = 1 + np.flatnonzero(matters).max(initial=0)
        return (np.arange(powers) < self.kept[:, None]).astype(float)

    def piecewise(self, series: Floats, impulse: Floats) -> Piecewise:
        """Make piecewise polynomials from Legendre coefficients on these panels."""
        powers = series.shape[1]
        return Piecewise(self.edges, TO_POWERS[:powers, :powers] @ series, impulse)


class _Fits(NamedTuple):
    """Some panels, each with its polynomial."""

    starts: Floats
    series: Floats
    errors: Floats
    slack: Floats
    masses: Floats
    """The integral of the function's size."""


def resolve(
    name: str, function: Function, breakpoints: Breakpoints, span: Span, *, tolerance: float, most_splits: int
) -> Panels:
    witnesses = _witnesses(breakpoints, span.t_end)
    seen = function(witnesses)
    edges = np.concatenate([[0.0], breakpoints.switches, [span.t_end]])
    poles = _poles(name, function, breakpoints, span, most_splits // _PANELS_PER_POLE)
    if poles:
        edges = np.union1d(edges, poles.edges())
    starts, ends = edges[:-1], edges[1:]
    room = len(starts) + most_splits
    settled: list[_Fits] = []
    settled_mass = 0.0
    while True:
        widths = ends - starts
        values = function(node_times(starts, ends).ravel()).reshape(len(starts), POWERS, -1)
        series, sizes = to_series(values, starts, ends, poles), abs(values).max(axis=2)
        magnitudes = abs(series).max(axis=2)
        masses = np.maximum(sizes @ WEIGHTS / 2, magnitudes[:, 0]) * widths
        mean = (settled_mass + masses.sum()) / span.t_end
        scales = np.maximum(sizes.max(axis=1), mean * _leniency(starts, ends, span))
        slack = tolerance * scales + _rounding(values, widths, ends)
        tails = magnitudes[:, -2:].max(axis=1)
        # Halving a panel does not lessen rounding noise, which shows as a series that has stopped falling.
        is_level = (tails < _LOUDEST_NOISE * scales) & (tails > 0.03 * magnitudes[:, -6:-2].max(axis=1))
        errors, hopeful = tails.copy(), is_level | (tails <= slack)
        if hopeful.any():
            misses = largest_misses(starts[hopeful], ends[hopeful], series[hopeful], witnesses, seen)
            errors[hopeful] = np.maximum(tails[hopeful], misses)
        if poles:
            errors[np.isin(starts, poles.starts)] = 0
        if (stalled := is_level & (errors > slack) & (errors < _LOUDEST_NOISE * scales)).any():
            noisy = errors[stalled] < 30 * _noise(function, starts[stalled], widths[stalled])
            slack[stalled] = np.where(noisy, errors[stalled], slack[stalled])
        split = (errors > slack) & (ends > _INSTANT * span.first_output) & (widths > 64 * EPSILON * ends)
        room -= int(split.sum())
        if room < 0 or not split.any():
            settled.append(_Fits(starts, series, errors, slack, masses))
            break
        kept = ~split
        settled.append(_Fits(starts[kept], series[kept], errors[kept], slack[kept], masses[kept]))
        settled_mass += masses[kept].sum()
        # What follows a switch is mostly fast at first, as a synapse is.
        is_steep = (errors > _STEEP * slack) & (widths > NARROW * ends)
        is_steep &= edges[edges.searchsorted(starts)] == starts
        starts, ends = _cut(starts[split], ends[split], is_steep[split], breakpoints.may_be_rough)
    columns = [np.concatenate(column) for column in zip(*settled, strict=True)]
    order = np.argsort(columns[0])
    return _finish(name, function, _Fits(*(column[order] for column in columns)), poles, span)


def _poles(name: str, function: Function, breakpoints: Breakpoints, span: Span, most: int) -> Poles:
    if not breakpoints.may_be_unbounded:
        return NO_POLES
    # A centre that is a rounding error from a switch is that switch.
    edges = np.concatenate([[0.0], breakpoints.switches, [span.t_end]])
    centres = breakpoints.centres[_is_clear_of(edges, breakpoints.centres)]
    with np.errstate(all="ignore"):
        poles = find_poles(name, function, np.union1d(edges, centres), span.first_output)
    return poles if len(poles) <= most else NO_POLES


def _noise(function: Function, starts: Floats, widths: Floats) -> Floats:
    """Measure each panel's rounding noise, from values so close together that all else is smooth."""
    times = starts[:, None, None] + widths[:, None, None] * _NOISE_PROBES
    differences = np.diff(function(times.ravel()).reshape(*times.shape, -1), 4, axis=2)
    return np.asarray(abs(differences).max(axis=(2, 3)).min(axis=1) / 10)


def _leniency(starts: Floats, ends: Floats, span: Span) -> Floats:
    """The share of the function's mean size that a panel may be judged by, if its own size is less.

    Input long before the first output is seen from afar, and counts for little. But the first levels see
    nothing but the first panel, however small the input is there.
    """
    holds_first_levels = (starts == 0) & (ends > span.first_output / 100)
    return np.where(holds_first_levels, 0, np.maximum(1, span.first_output / ends / 10))


def _rounding(values: Floats, widths: Floats, ends: Floats) -> Floats:
    """Estimate the noise in each panel's values that comes from t having only 16 digits."""
    rises: Floats = (values.max(axis=1) - values.min(axis=1)).max(axis=1)
    return 16 * EPSILON * (ends / widths) * rises + _TINY


def _finish(name: str, function: Function, fits: _Fits, poles: Poles, span: Span) -> Panels:
    edges = np.append(fits.starts, span.t_end)
    widths, masses, unresolved = np.diff(edges), fits.masses, fits.errors > fits.slack
    kept = np.where(unresolved, 2, POWERS)
    missed = np.where(unresolved, fits.errors * widths, np.minimum(fits.errors * widths, masses))
    onset = Onset.none()
    if unresolved[0] and edges[1] <= _INSTANT * span.first_output:
        onset = find_onset(name, function, edges[1])
        kept[0], missed[0], masses[0] = 0, onset.uncertainty, onset.mass
    slivers = widths < 1024 * EPSILON * edges[1:]
    if poles:
        at_poles = np.searchsorted(edges, poles.starts)
        missed[at_poles], slivers[at_poles] = poles.uncertainties, False
    total, worst = masses.sum() + _TINY, int(missed.argmax())
    if masses[slivers].sum() > 0.01 * total and missed[slivers].sum() > 1e-3 * total:
        raise NotFiniteError(f"{name} is not finite: it has no bound near t = {edges[worst + 1]:.6g}")
    return Panels(
        edges=edges,
        series=fits.series,
        slack=fits.slack,
        kept=kept,
        onset=onset,
        poles=poles,
        unresolved_fraction=float(min(missed.sum() / total, 1)),
        worst_time=float(edges[worst]),
    )


def _cut(starts: Floats, ends: Floats, is_steep: Numbers, from_zero: bool) -> tuple[Floats, Floats]:
    """Halve each panel, and a steep one's first half twice more, which saves rounds.

    With `from_zero` the panel at 0 is cut geometrically instead, which suits powers of t.
    """
    cuts = [(starts + ends) / 2]
    if from_zero and starts[0] == 0:
        cuts = [ends[0] * _GRADING, cuts[0][1:]]
        is_steep = is_steep & (starts > 0)
    if is_steep.any():
        first, widths = starts[is_steep], (ends - starts)[is_steep]
        cuts += [first + widths / 4, first + widths / 8]
    return np.sort(np.concatenate([starts, *cuts])), np.sort(np.concatenate([*cuts, ends]))


def _witnesses(breakpoints: Breakpoints, t_end: float) -> Floats:
    marks = np.concatenate([[0.0], breakpoints.switches, breakpoints.centres])
    offsets = t_end * _APPROACH[:: 1 + len(marks) * 2 * len(_APPROACH) // _MOST_APPROACHES]
    spread = np.concatenate([t_end * _SCAN, np.add.outer(marks, [offsets, -offsets]).ravel()])
    points: Floats = np.sort(spread[(spread > 0) & (spread < t_end)])
    return points[_is_clear_of(np.sort(marks), points)]


def _is_clear_of(marks: Floats, points: Floats) -> Numbers:
    """Tell which points are so far from all marks that rounding cannot put them on the wrong side."""
    marks = np.append(marks, np.inf)
    following = np.searchsorted(marks, points)
    return np.minimum(marks[following] - points, points - marks[following - 1]) > 256 * EPSILON * points
