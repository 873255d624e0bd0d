"""Find what an input does between the nodes: its jumps, peaks, ripples and singularities."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from solver.arrays import Floats
from solver.domains.rectangle.axis import Axis
from solver.domains.rectangle.scan import Scan, scan
from solver.errors import NotFiniteError
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Coordinates, Formula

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
class Detail(Scan):
    """The detail of an input along one axis. It does not depend on the mesh."""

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


Survey = Mapping[str, Detail]
"""An input's detail along each axis on which it varies."""


def survey(formula: Formula, axes: Mapping[str, Axis], t_end: float) -> Survey:
    """Look over an expression of the variables in `axes`, and perhaps of t."""
    varying = {name: axis for name, axis in axes.items() if name in formula.tree.names}
    if not varying:
        return {}
    if "t" not in formula.tree.names:
        return _still(formula, varying)
    pairs = []
    for times in _pairs_of_times(formula, t_end):
        try:
            pairs.append([_still(formula.at_fixed({"t": np.array(time)}), varying) for time in times])
        except NotFiniteError:
            return {}  # The nodes are read then, which finds the first time and place at fault.
    return {
        name: _lasting([(first[name], second[name]) for first, second in pairs], axis)
        for name, axis in varying.items()
    }


def scan_lines(formula: Formula, name: str, axis: Axis, lines: Coordinates, most_panels: int) -> Detail:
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
    return Detail(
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


def _still(formula: Formula, axes: Mapping[str, Axis]) -> dict[str, Detail]:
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


def _lasting(pairs: list[tuple[Detail, Detail]], axis: Axis) -> Detail:
    """Join the details of an input at some pairs of times, and keep the cuts that both of a pair have."""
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
