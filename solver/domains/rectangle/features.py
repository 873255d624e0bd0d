"""Find what an input does between the nodes: its jumps, peaks, ripples and singularities.

Each term is scanned along each axis. The scan finds where the expression switches or may peak, and halves the
panels between those places until a polynomial fits each. A term with no jump, kink or singularity, and no
wave shorter than about 2.5 cells, is read on the nodes. Any other is integrated by `sampling`.

A peak of any width is found at a root or a turning point of a sum in one variable, as in
exp(-((x - 0.3)/1e-6)^2), or at the crest of a sine. With the squares of x and y multiplied out into one sum,
a peak narrower than 1/400 of the domain can be missed. A very strong singularity, or more than `MOST_PANELS`
panels, gives a warning, and what the integral misses is added to the error estimate.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import chebyshev

from solver.arrays import EPSILON, Floats, ranges
from solver.domains.rectangle.axis import Axis
from solver.errors import NotFiniteError, SolveError
from solver.inputs.bisection import Bisection
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Coordinates, Formula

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
    """Chebyshev interpolants of a function on some panels. Arrays are [panel], the largest over the lines."""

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
    """Scan a function between two ends. It may jump, peak or be infinite at the `marks`.

    Panels are halved until the last Chebyshev coefficients of each, times its width, are below `tolerance`
    times the integral of |f|. A panel is read right up to its ends, so a peak of any width is found if it is
    centred on a mark, and no jump can hide beside an edge.
    """
    length = ends[1] - ends[0]
    edges = _with_marks(ends[0] + length * _FIRST_EDGES, marks)
    overview = ends[0] + length * _OVERVIEW_EDGES
    bisection, derivatives = Bisection(edges[:-1], edges[1:], most_panels - len(edges)), np.zeros(2)
    for starts, stops in bisection:
        # The overview is read along with the first round, after the `count` panels that cover the axis.
        count = len(starts)
        fit = _Fit(function, np.append(starts, overview[:-1]), np.append(stops, overview[1:]), length)
        masses, overview = (fit.sizes * fit.widths)[:count], overview[:0]
        mass = _LEAST_MASS + bisection.accepted_mass + masses.sum()
        scales, missed = np.maximum(fit.sizes, mass / length), fit.missed(tolerance * mass)[:count]
        derivatives = np.maximum(derivatives, fit.derivatives(scales))
        bends, at_limit = (fit.series[:, 5:7].max(axis=1) / scales)[:count], fit.at_limit[:count]
        bisection.record((missed > 0) & ~at_limit, masses, missed, at_limit, bends)
    starts, stops, masses, missed, at_limit, bends = bisection.accepted()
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


MOST_PANELS = {1: 2**15, 2: 2**9}
"""The most panels along an axis, for an input that varies along one axis or along two."""

_FASTEST_SAMPLED = 2.5
"""The largest wave number, in radians a cell, at which the nodes resolve an input."""
# The offsets keep lines and times off round numbers, where an expression may be 0/0.
_LINES = (np.arange(24) + 0.381966) / 24
_BESIDE = 1e-9
_MOST_LINES_AT_MARKS = 40
_MOST_PHASES = 8
_MOST_SWITCHES = {1: 2**17, 2: 2**14}


@dataclass(frozen=True, kw_only=True)
class Features(Scan):
    """The jumps, peaks and ripples of an input along one axis. They do not depend on the mesh."""

    switches: Floats
    is_broken: bool
    """Whether it has a jump, a kink or a value that is not finite, at a place that stays put."""
    has_front: bool = False
    """Whether it has a jump or a kink that moves. Each node's own time is followed, so it can be sampled."""
    has_moving_peak: bool = False
    """Whether its finest detail moves, so that no cuts can close in on it."""

    def is_resolved_by(self, axis: Axis) -> bool:
        is_slow = self.wave_number * axis.spacing <= _FASTEST_SAMPLED
        return not self.is_broken and (is_slow or self.has_front)


@dataclass
class InputFeatures:
    """The features found so far in the terms of a problem's inputs. All of its meshes share them."""

    t_end: float
    of_terms: dict[Formula, Mapping[str, Features]] = field(default_factory=dict)
    """Each term's features along each axis on which it varies."""
    across_lines: dict[Formula, Scan] = field(default_factory=dict)
    """For a term of x and y, the scan along y of its integrals along x."""


def find_features(formula: Formula, axes: Mapping[str, Axis], t_end: float) -> dict[str, Features]:
    """Scan an expression along each axis on which it varies. One with t is scanned at a few times."""
    varying = {name: axis for name, axis in axes.items() if name in formula.tree.names}
    if not varying:
        return {}
    if "t" not in formula.tree.names:
        return _scan_axes(formula, varying)
    pairs = []
    for times in _pairs_of_times(formula, t_end):
        try:
            pairs.append([_scan_axes(formula.at_fixed({"t": np.array(time)}), varying) for time in times])
        except NotFiniteError:
            return {}  # The nodes are read then, which finds the first time and place at fault.
    return {
        name: _stationary([(first[name], second[name]) for first, second in pairs], axis)
        for name, axis in varying.items()
    }


def scan_lines(formula: Formula, name: str, axis: Axis, lines: Coordinates, most_panels: int) -> Features:
    """Scan along one axis, on each of these lines at once."""
    ends = axis.start, axis.end
    found = find_breakpoints(formula, name, ends, lines)
    centres = np.append(found.centres, [0.0] if axis.start < 0 < axis.end else [])
    is_followed = found.complete and len(found.switches) <= _MOST_SWITCHES[1 + len(lines)]
    switches = found.switches if is_followed else found.switches[:0]
    marks = np.append(switches, centres) if len(centres) <= most_panels / 2 else switches
    scanned = scan(
        lambda places: formula({name: places[:, None], **lines}),
        ends,
        marks,
        most_panels=most_panels + len(marks),
    )
    # Two switches close together make a peak.
    narrowest = np.inf if found.moving else np.diff(switches).min(initial=np.inf)
    return Features(
        cuts=np.union1d(scanned.cuts, switches) if len(switches) else scanned.cuts,
        wave_number=max(scanned.wave_number, 2 / narrowest),
        unresolved_fraction=scanned.unresolved_fraction if is_followed else 1.0,
        pole=scanned.pole,
        switches=switches,
        is_broken=bool(
            len(switches) or not is_followed or not _is_regular(formula, name, axis, lines, marks)
        ),
    )


def _is_regular(formula: Formula, name: str, axis: Axis, lines: Coordinates, marks: Floats) -> bool:
    """Check the ends and the marks themselves. The scan stops just short of them, but a node may not."""
    inside = axis.start + (axis.end - axis.start) * np.append([1e-10, 1 - 1e-10], _LINES)
    values = formula.unchecked(
        {name: np.concatenate([[axis.start, axis.end], inside, marks])[:, None], **lines}
    )
    return bool(np.isfinite(values).all() and abs(values[:2] - values[2:4]).max() <= 1e-4 * abs(values).max())


def _scan_axes(formula: Formula, axes: Mapping[str, Axis]) -> dict[str, Features]:
    """Scan an expression without t along each axis."""
    found = {}
    for name, axis in axes.items():
        lines = {other: _lines(formula, other, across) for other, across in axes.items() if other != name}
        found[name] = scan_lines(formula, name, axis, lines, MOST_PANELS[len(axes)])
        found[name].require_integrable(formula.name, name)
    return found


def _lines(formula: Formula, name: str, axis: Axis) -> Floats:
    """Choose places along this axis for lines that cross it: evenly, and through whatever may be narrow."""
    found, length = find_breakpoints(formula, name, (axis.start, axis.end)), axis.end - axis.start
    centres = np.concatenate([[axis.start, np.clip(0, axis.start, axis.end), axis.end], found.centres])
    beside = centres + _BESIDE * length * np.where(centres < axis.end - _BESIDE * length, 1, -1)
    edges = np.concatenate([[axis.start], found.switches, [axis.end]])
    between = edges[:-1] + 0.381966 * np.diff(edges)
    at_marks = np.append(beside, between)
    return np.append(axis.start + length * _LINES, at_marks[:: 1 + len(at_marks) // _MOST_LINES_AT_MARKS])


def _pairs_of_times(formula: Formula, t_end: float) -> Iterator[tuple[float, float]]:
    """Yield two times in each phase of an input, so that what stays put can be told from what moves."""
    found = find_breakpoints(formula, "t", (0, t_end))
    edges = np.concatenate([[0], found.switches if len(found.switches) else [t_end / 2], [t_end]])
    every = 1 + len(edges) // _MOST_PHASES
    for start, width in zip(edges[:-1:every], np.diff(edges)[::every], strict=True):
        yield start + 0.236068 * width, start + 0.854102 * width
    for centre in found.centres[:: 1 + len(found.centres) // 3]:
        yield centre * (1 - _BESIDE), centre * (1 - 100 * _BESIDE)


def _stationary(pairs: list[tuple[Features, Features]], axis: Axis) -> Features:
    """Join the features of an input at some pairs of times, and keep the cuts that both of a pair have."""
    slack = 1e-13 * max(abs(axis.start), abs(axis.end))
    details = [detail for pair in pairs for detail in pair]
    fixed = sum(len(_shared(first.switches, second.switches, slack)) for first, second in pairs)
    is_singular = any(detail.is_broken and not len(detail.switches) for detail in details)
    cuts = np.unique(np.concatenate([_shared(a.cuts, b.cuts, slack) for a, b in pairs]))
    finest = min(np.diff(detail.cuts).min(initial=np.inf) for detail in details)
    return replace(
        max(details, key=lambda detail: detail.wave_number),
        cuts=cuts,
        has_moving_peak=np.diff(cuts).min(initial=np.inf) > 3 * finest,
        is_broken=bool(fixed) or is_singular,
        has_front=2 * fixed < sum(len(detail.switches) for detail in details),
    )


def _shared(first: Floats, second: Floats, slack: float) -> Floats:
    return first[np.searchsorted(second, first - slack) < np.searchsorted(second, first + slack)]
