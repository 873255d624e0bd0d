"""Find where an expression switches, and where it may hide a narrow feature, from its tree.

Sampling alone steps over a short pulse. So each operation that can switch has a guard, such as t - on, whose
roots are the switches, as an event function has in an ODE solver. Guards are solved from the inside out, and
each root becomes a sample for the next guard. That is how abs(t - 1) < 1e-9 is found.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from solver.arrays import EPSILON, Floats, Indices, ranges
from solver.expressions import Node, evaluate
from solver.expressions.operations import COMPARISONS, WITH_AN_ORDER
from solver.expressions.tree import call, difference, name, number, straight_line
from solver.inputs.formula import Coordinates, Formula

MOST_SWITCHES = 1_000_000

_SCAN = np.linspace(0, 1, 1025)
_NEARBY = np.append(np.linspace(-1, 1, 9), np.outer(8.0 ** -np.arange(1, 10), [-1, 1])) / 2048
_QUINTICS = np.linalg.qr(np.vander(_NEARBY * 2048, 6))[0]
_ROUGH_PART = np.eye(len(_NEARBY)) - _QUINTICS @ _QUINTICS.T
_FAINTEST = 1e-7
_SAME = 32 * EPSILON
_LINEAR = ("+", "*", "negate")
_WITH_POLES = ("log", "log1p", "log2", "log10", "tan", "cot", "sec", "csc", "coth", "csch", "atanh", "gamma")
_WITH_BRANCH_POINTS = ("sqrt", "cbrt", "hypot", "asin", "acos", "acosh")
_MOST_OPERANDS = 32


@dataclass(frozen=True)
class Breakpoints:
    """The values of one variable at which an expression is not smooth, or may change quickly."""

    switches: Floats
    """The places of jumps and kinks."""
    centres: Floats
    """Where a narrow feature may lie: roots and turning points of inner sums, and crests of waves."""
    complete: bool
    """Whether all switches were found. Those that depend on other variables, or are too many, are not."""
    moving: bool
    """Whether some breakpoints differ from one of the given places to the next."""
    exhaustive: bool
    """Whether every switch was solved for in closed form, so that none can hide between samples."""
    may_be_rough: bool
    """Whether the expression has an operation, such as a root, that is not analytic everywhere."""
    may_be_unbounded: bool
    """Whether the expression has an operation that could make it infinite at a breakpoint."""


@dataclass(frozen=True)
class _Guard:
    """A part of an expression whose roots are breakpoints."""

    tree: Node
    is_switch: bool
    at_integers: bool = False
    """Whether the switch happens at every integer value of the guard, and not only at 0."""


def find_breakpoints(
    formula: Formula, variable: str, ends: tuple[float, float], places: Coordinates | None = None
) -> Breakpoints:
    """Find the breakpoints along `variable`, between `ends`.

    `places` holds flat arrays of the other variables. With it, the breakpoints at each place are found too.
    """
    switches, centres = [_SCAN[:0]], [_SCAN[:0]]
    samples = [ends[0] + (ends[1] - ends[0]) * _SCAN]
    complete, exhaustive, follows_places = True, True, False
    is_alone = formula.tree.names == {variable}
    for guard in _guards(formula.tree, variable):
        moving = guard.tree.names != {variable}
        if not guard.at_integers and (line := straight_line(guard.tree, variable)):
            roots = np.array([-line[1] / line[0]] if line[0] else [])
            found: tuple[Floats, Indices] | None = roots, np.zeros(len(roots), np.intp)
        else:
            exhaustive &= not guard.is_switch
            samples = [np.unique(np.clip(np.concatenate(samples), *ends))]
            can_search = (not moving or places) and len(samples[0]) <= 2 * MOST_SWITCHES
            search = _Search(guard, variable, places if moving and places else {})
            found = search.roots(samples[0]) if can_search else None
            if can_search and not (moving or guard.is_switch or guard.at_integers):
                # A square that is multiplied out only touches 0, or stops short of it.
                turns = search.turning_points(samples[0])
                centres.append(
                    turns[_narrow(formula, {variable: turns}, variable, ends)] if is_alone else turns
                )
        if found is None:
            complete &= not guard.is_switch
            continue
        roots, owners = found
        if moving and places and not guard.is_switch:
            # Each place has its own centre, and following them all is dear.
            roots, owners = roots[roots > ends[0]], owners[roots > ends[0]]
            at_roots = {name: values[owners] for name, values in places.items()} | {variable: roots}
            roots = roots[_narrow(formula, at_roots, variable, ends)]
        # A few centres look narrow only because some other switch is near them.
        follows_places |= moving and len(roots) > len(owners) / 10
        (switches if guard.is_switch else centres).append(roots)
        samples += [roots * (1 - _SAME / 4), roots * (1 + _SAME / 4)] if guard.is_switch else [roots]
    varying = [part for part in formula.tree.parts if part.operands and variable in part.names]
    unbounded = any(_has_poles(part, variable) for part in varying)
    return Breakpoints(
        switches=_distinct(switches, ends),
        centres=_distinct(centres, ends),
        complete=complete,
        moving=follows_places,
        exhaustive=exhaustive,
        may_be_rough=unbounded or any(_has_branch_points(part, variable) for part in varying),
        may_be_unbounded=unbounded,
    )


def anchored(formula: Formula, variable: str, marks: Floats) -> Formula:
    """Write each linear sum that vanishes at one of `marks` as a multiple of (variable - mark).

    Close to its root, 3*t - 1 is mostly rounding error, whereas t - mark is exact. That matters at a pole.
    """
    done: dict[Node, Node] = {}
    for part in formula.tree.parts:
        line = straight_line(part, variable) if part.operation == "+" else None
        near = marks[abs(marks * line[0] + line[1]) <= _SAME * abs(line[1])] if line else marks[:0]
        if line and len(near):
            done[part] = call("*", number(line[0]), call("+", name(variable), number(-near[0])))
        else:
            done[part] = (
                call(part.operation, *map(done.__getitem__, part.operands)) if part.operands else part
            )
    return replace(formula, tree=done[formula.tree])


def _has_branch_points(node: Node, variable: str) -> bool:
    if node.operation == "^":
        return variable in node.operands[0].names and not (node.operands[1].value or 0.5).is_integer()
    if node.operation in WITH_AN_ORDER:
        return not float(node.operands[0].value or 0).is_integer()
    return node.operation in _WITH_BRANCH_POINTS


def _has_poles(node: Node, variable: str) -> bool:
    if node.operation == "/":
        return variable in node.operands[1].names
    if node.operation == "^":
        return variable in node.operands[0].names and (node.operands[1].value or -1) < 0
    if node.operation in WITH_AN_ORDER:
        return (node.operands[0].value or 0) < 0
    return node.operation in _WITH_POLES


def _guards(tree: Node, variable: str) -> list[_Guard]:
    parts = [part for part in tree.parts if part.operands and variable in part.names]
    inner: set[Node] = set()
    for part in reversed(parts):
        if part in inner or part.operation not in _LINEAR:
            inner.update(part.operands)
    guards: dict[_Guard, None] = {}
    for part in parts:
        for guard in _switches_of(part):
            guards[guard] = None
        if part in inner and part.operation == "+":
            guards[_Guard(part, is_switch=False)] = None
        if part in inner and part.operation in ("sin", "cos", "tan"):
            quarter_turns = call("/", part.operands[0], number(math.pi / 2))
            guards[_Guard(quarter_turns, is_switch=False, at_integers=True)] = None
    return [guard for guard in guards if variable in guard.tree.names]


def _switches_of(node: Node) -> Iterator[_Guard]:
    operands = node.operands
    match node.operation:
        case "abs" | "sign" | "heaviside" | "atan2":
            yield _Guard(operands[0], is_switch=True)
        case "floor" | "ceil":
            yield _Guard(operands[0], is_switch=True, at_integers=True)
        case "mod":
            yield _Guard(call("/", *operands), is_switch=True, at_integers=True)
        case "min" | "max" if len(operands) <= _MOST_OPERANDS:
            for count in range(1, len(operands)):
                leader = call(node.operation, *operands[:count]) if count > 1 else operands[0]
                yield _Guard(difference(leader, operands[count]), is_switch=True)
        case operation if operation == "pulse" or operation in COMPARISONS:
            yield from (_Guard(difference(operands[0], other), is_switch=True) for other in operands[1:])


def _narrow(formula: Formula, points: Coordinates, variable: str, ends: tuple[float, float]) -> Indices:
    """Pick the points that may have a feature around them that an even scan would not see."""
    offsets = (ends[1] - ends[0]) * _NEARBY[:, None]
    values = formula.unchecked({**points, variable: points[variable] + offsets})
    values = np.nan_to_num(values, posinf=0, neginf=0)
    return np.flatnonzero(abs(_ROUGH_PART @ values).max(axis=0) > _FAINTEST * abs(values).max(initial=0))


def _distinct(found: list[Floats], ends: tuple[float, float]) -> Floats:
    if len(found) == 1:
        return found[0]
    points: Floats = np.concatenate([ends[:1], *found])
    points = np.sort(points[points >= ends[0]])
    later, slack = points[1:], _SAME * abs(points[1:])
    return np.compress((later - points[:-1] > slack) & (later < ends[1] - slack), later)


@dataclass(frozen=True)
class _Search:
    """Finds a guard's roots along `variable`, from its changes of sign between samples, at each place."""

    guard: _Guard
    variable: str
    places: Coordinates

    def roots(self, samples: Floats) -> tuple[Floats, Indices] | None:
        """Find the roots and the index of each one's place, or return None if there are too many."""
        if self.guard.is_switch and len(turns := self.turning_points(samples)):
            samples = np.unique(np.concatenate([samples, turns]))
        values = self._values(samples[:, None], slice(None))
        classes = np.floor(values) if self.guard.at_integers else np.sign(values)
        changes = abs(np.diff(classes, axis=0))
        changes[np.diff(samples) <= _SAME * abs(samples[1:])] = 0  # a switch that is known already
        left, place = np.nonzero(changes > 0)
        levels = np.zeros(len(left))
        if self.guard.at_integers:
            counts = np.nan_to_num(changes[left, place], posinf=0)
            if counts.sum() > MOST_SWITCHES:
                return None
            bracket, step = ranges(counts.astype(np.intp))
            left, place = left[bracket], place[bracket]
            levels = np.minimum(classes[left, place], classes[left + 1, place]) + 1 + step
        if not len(left):
            return samples[:0], place
        at_ends = (values[left, place] - levels, values[left + 1, place] - levels)
        return self._solve(samples[left], samples[left + 1], at_ends, place, levels), place

    def _values(self, points: Floats, place: Indices | slice) -> Floats:
        others = {name: values[place] for name, values in self.places.items()}
        return evaluate(self.guard.tree, {**others, self.variable: points})

    def _solve(
        self, low: Floats, high: Floats, at_ends: tuple[Floats, Floats], place: Indices, levels: Floats
    ) -> Floats:
        """Find the root in each bracket: by two secant steps if the guard is linear, else by bisection."""
        run = (high - low) / (at_ends[1] - at_ends[0])
        roots = low - at_ends[0] * run
        roots = np.clip(roots - (self._values(roots, place) - levels) * run, low, high)
        margin = 4 * EPSILON * abs(roots) + np.finfo(float).tiny
        before, after = np.sign(self._values(np.array([roots - margin, roots + margin]), place) - levels)
        hard = (before == after) | np.isnan(roots)
        if hard.any():
            low, high, start = low[hard], high[hard], np.sign(at_ends[0][hard])
            for _ in range(64):
                middle = (low + high) / 2
                unchanged = np.sign(self._values(middle, place[hard]) - levels[hard]) == start
                low, high = np.where(unchanged, middle, low), np.where(unchanged, high, middle)
            roots[hard] = high
        return roots

    def turning_points(self, samples: Floats) -> Floats:
        """Find the peaks and troughs, at which the guard may cross and come back between two samples."""
        slopes = np.sign(np.diff(self._values(samples[:, None], slice(None)), axis=0))
        smooth = np.diff(samples) > _SAME * abs(samples[1:])
        left, place = np.nonzero((slopes[:-1] * slopes[1:] < 0) & (smooth[:-1] & smooth[1:])[:, None])
        low, high, rising = samples[left], samples[left + 2], slopes[left, place]
        for _ in range(24 if len(left) else 0):
            points = np.linspace(low, high, 9)
            best = np.argmax(rising * self._values(points, place), axis=0).clip(1, 7)
            low, high = points[best - 1, range(len(left))], points[best + 1, range(len(left))]
        return low
