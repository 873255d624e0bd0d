"""Choose the panels on which polynomials resolve a function of time.

A panel is halved until its Legendre series has died away, and its polynomial also meets the function at every
test point inside it. Those are an even scan of the run, and points that close in on each breakpoint, so a
pulse that falls between the Gauss nodes is still seen. Compare Pachón, Platte and Trefethen,
"Piecewise-smooth chebfuns", IMA J. Numer. Anal. 30 (2010).

The polynomials have degree 11, the scan has 1,024 times, and panels shrink towards t = 0. Rounding noise, as
in a difference of near-equal exponentials, is not followed: it is measured, and counted as missed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solver.arrays import EPSILON, Floats, Indices, Numbers
from solver.errors import NotFiniteError
from solver.inputs.bisection import Bisection
from solver.inputs.breakpoints import Breakpoints
from solver.inputs.piecewise import Piecewise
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
from solver.inputs.singularities import NO_POLES, Onset, Poles, find_onset, find_poles

_TINY = float(np.finfo(float).tiny)

# The offset keeps the scan off round numbers, where an expression may be 0/0.
_SCAN = (np.arange(1024) + 0.381966) / 1024
_APPROACH = 8.0 ** -np.arange(3, 17)
_MOST_APPROACHES = 400_000
_GRADING = 2.0 ** (-np.array([1, *range(3, 25)]) / 2)
"""The panel at 0 is cut geometrically, which suits powers of t. Its halving supplies 2^-1."""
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
    allowed: Floats
    """The absolute error that each panel may have."""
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
        matters = (abs(self.series).max(axis=2) > self.allowed[:, None] / 100).any(axis=0)
        powers = 1 + np.flatnonzero(matters).max(initial=0)
        return (np.arange(powers) < self.kept[:, None]).astype(float)

    def piecewise(self, series: Floats, impulse: Floats) -> Piecewise:
        """Make piecewise polynomials from Legendre coefficients on these panels."""
        powers = series.shape[1]
        return Piecewise(self.edges, TO_POWERS[:powers, :powers] @ series, impulse)


def resolve(
    name: str, function: Function, breakpoints: Breakpoints, span: Span, *, tolerance: float, most_splits: int
) -> Panels:
    """Find panels on which `function` is a polynomial, to `tolerance` times its size."""
    test_points = _test_points(breakpoints, span.t_end)
    test_values = function(test_points)
    edges = np.concatenate([[0.0], breakpoints.switches, [span.t_end]])
    poles = _poles(name, function, breakpoints, span, most_splits // _PANELS_PER_POLE)
    if poles:
        edges = np.union1d(edges, poles.edges())
    bisection = Bisection(edges[:-1], edges[1:], len(edges) - 1 + most_splits)
    for starts, ends in bisection:
        widths = ends - starts
        values = function(node_times(starts, ends).ravel()).reshape(len(starts), POWERS, -1)
        series, sizes = to_series(values, starts, ends, poles), abs(values).max(axis=2)
        magnitudes = abs(series).max(axis=2)
        masses = np.maximum(sizes @ WEIGHTS / 2, magnitudes[:, 0]) * widths
        mean = (bisection.accepted_mass + masses.sum()) / span.t_end
        scales = np.maximum(sizes.max(axis=1), mean * _mean_weight(starts, ends, span))
        allowed = tolerance * scales + _rounding(values, widths, ends)
        tails = magnitudes[:, -2:].max(axis=1)
        # Halving a panel does not lessen rounding noise, which shows as a series that has stopped falling.
        is_level = (tails < _LOUDEST_NOISE * scales) & (tails > 0.03 * magnitudes[:, -6:-2].max(axis=1))
        errors, converged = tails.copy(), is_level | (tails <= allowed)
        if converged.any():
            misses = largest_misses(
                starts[converged], ends[converged], series[converged], test_points, test_values
            )
            errors[converged] = np.maximum(tails[converged], misses)
        if poles:
            errors[np.isin(starts, poles.starts)] = 0
        if (stalled := is_level & (errors > allowed) & (errors < _LOUDEST_NOISE * scales)).any():
            noisy = errors[stalled] < 30 * _noise(function, starts[stalled], widths[stalled])
            allowed[stalled] = np.where(noisy, errors[stalled], allowed[stalled])
        split = (errors > allowed) & (ends > _INSTANT * span.first_output) & (widths > 64 * EPSILON * ends)
        # What follows a switch is mostly fast at first, as a synapse is.
        is_steep = split & (errors > _STEEP * allowed) & (widths > NARROW * ends)
        is_steep &= edges[edges.searchsorted(starts)] == starts
        cuts = []
        if breakpoints.may_be_rough and starts[0] == 0 and split[0]:
            cuts, is_steep[0] = [ends[0] * _GRADING], False
        cuts += [starts[is_steep] + widths[is_steep] / parts for parts in (4, 8) if is_steep.any()]
        bisection.record(split, masses, series, errors, allowed, cuts=cuts)
    return _finish(name, function, bisection, poles, span)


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


def _mean_weight(starts: Floats, ends: Floats, span: Span) -> Floats:
    """Give the weight of the function's mean size in a panel's tolerance, which is otherwise relative.

    Input long before the first output is seen from afar, and counts for little. But the first levels see
    nothing but the first panel, however small the input is there.
    """
    holds_first_levels = (starts == 0) & (ends > span.first_output / 100)
    return np.where(holds_first_levels, 0, np.maximum(1, span.first_output / ends / 10))


def _rounding(values: Floats, widths: Floats, ends: Floats) -> Floats:
    """Estimate the noise in each panel's values that comes from t having only 16 digits."""
    rises: Floats = (values.max(axis=1) - values.min(axis=1)).max(axis=1)
    return 16 * EPSILON * (ends / widths) * rises + _TINY


def _finish(name: str, function: Function, bisection: Bisection, poles: Poles, span: Span) -> Panels:
    """Keep a straight line on each unresolved panel, make a singular start an impulse, and sum the error."""
    starts, _, masses, series, errors, allowed = bisection.accepted()
    edges = np.append(starts, span.t_end)
    widths, unresolved = np.diff(edges), errors > allowed
    kept = np.where(unresolved, 2, POWERS)
    missed = np.where(unresolved, errors * widths, np.minimum(errors * widths, masses))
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
        series=series,
        allowed=allowed,
        kept=kept,
        onset=onset,
        poles=poles,
        unresolved_fraction=float(min(missed.sum() / total, 1)),
        worst_time=float(edges[worst]),
    )


def _test_points(breakpoints: Breakpoints, t_end: float) -> Floats:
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
