"""Functions of the place as cubics on pieces: cutting the pieces, and integrating over them.

Each piece has the four points of Gauss's rule. Values at those points are arrays [..., point, piece].
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from solver.arrays import Floats, Indices, ranges
from solver.expressions import separate, substitute
from solver.inputs.bisection import Bisection
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Formula
from solver.problem import ProblemDocument

_ROOTS, _WEIGHTS = legendre.leggauss(4)

FRACTIONS: Floats = (_ROOTS[:, None] + 1) / 2
"""How far along a piece each point lies, as [point, 1]."""
WEIGHTS: Floats = _WEIGHTS[:, None] / 2

_CUBICS = np.linalg.inv(polynomial.polyvander(FRACTIONS[:, 0], 3))
RUNNING: Floats = polynomial.polyval(FRACTIONS[:, 0], polynomial.polyint(_CUBICS)).T / WEIGHTS.T
"""Turns the weighted values at the points into the integral from the piece's start to each point."""

MOST_CUTS = 100_000
_TOLERANCE = 1e-5
"""How far a cubic may miss an expression on a piece, against the expression's range."""
_NOISE = 1e-12
_NEGLIGIBLE = 1e-10
"""A share of the expression's integral that is not worth another cut."""
_HIDDEN = 3
"""How much of a singularity may lie between the Gauss points, against what they see. It covers x^-0.95."""
SNAPSHOTS = (np.arange(12) + 0.5) / 12
"""The times, as shares of the run, at which something that moves is looked at."""
_CHECKS = np.array([[1e-7], [0.5], [1 - 1e-7]])
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Profiles:
    """Functions of the place that are cubic between `edges`."""

    edges: Floats
    values: Floats
    """The values at the Gauss points, as [term, point, piece]."""
    at_root: Floats | float = 0.0
    """The values [term] at the root of a tree, for a soma that is a sphere."""

    def at(self, positions: Floats) -> Floats:
        """Give the values [term, ...] at these positions."""
        pieces = (self.edges.searchsorted(positions) - 1).clip(0, len(self.edges) - 2)
        starts = self.edges[pieces]
        weights = cubic_weights((positions - starts) / (self.edges[pieces + 1] - starts))
        return np.asarray(sum(self.values[:, point, pieces] * weight for point, weight in enumerate(weights)))


def cubic_weights(fractions: Floats) -> Floats:
    """Give the weight [point, ...] of each point's value in the cubic at these fractions of a piece."""
    return np.asarray(polynomial.polyval(fractions, _CUBICS))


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


def nearest(positions: Floats, wanted: Floats) -> Indices:
    """Find the nearest of some sorted positions to each wanted one."""
    return ((positions[:-1] + positions[1:]) / 2).searchsorted(wanted)


def with_cuts(edges: Floats, cuts: Floats, rounding: float) -> Floats:
    """Add the cuts that are further than `rounding` from every edge, and from the cut before."""
    cuts = np.sort(cuts)
    gaps = np.minimum(abs(cuts - edges[nearest(edges, cuts)]), np.diff(cuts, prepend=-np.inf))
    return merged(edges, cuts[gaps > rounding])


def profiles_of(formula: Formula, t_end: float) -> list[Formula]:
    """List the shapes in space that an input takes. A part that moves is taken at a few times."""
    if not formula.tree.names - {"t"}:
        return []
    terms, mixed = separate(formula.tree)
    shapes = [term.space for term in terms]
    if mixed is not None:
        shapes += [substitute(mixed, {"t": share * t_end}) for share in SNAPSHOTS]
    return [Formula(formula.name, shape) for shape in dict.fromkeys(shapes) if shape.names]


def typical_reaction(problem: ProblemDocument) -> Formula:
    """Give `reaction` at a value of u that is not special, where its features in space and time show."""
    return Formula.of(problem, "reaction", problem.reaction).at_fixed(
        {"u": np.array(problem.equation.rest + 0.381966)}
    )


def spread_profiles(problem: ProblemDocument) -> list[Formula]:
    """List the shapes in space of `source` and of `reaction`."""
    formulas = Formula.of(problem, "source", problem.source), typical_reaction(problem)
    return [shape for each in formulas for shape in profiles_of(each, problem.domain.t_end)]


def resolving_cuts(
    read: Callable[[Floats, Floats], Floats], starts: Floats, ends: Floats, rounding: float
) -> tuple[Floats, float]:
    """Halve these pieces until a cubic follows a function on each. Give the cuts, and the share missed.

    `read` takes the starts of some pieces and positions [point, piece] on them, and gives the values there.
    No piece shorter than `rounding` is halved. This closes in on singularities too, and on the jumps that
    `find_breakpoints` cannot solve for, such as the surface of a ball.
    """
    if not len(starts):
        return starts, 0.0
    bisection, allowed = Bisection(starts, ends, MOST_CUTS), 0.0
    prediction = cubic_weights(_CHECKS[:, 0]).T
    for lows, highs in bisection:
        widths = highs - lows
        values = read(lows, lows + np.vstack([FRACTIONS, _CHECKS]) * widths)
        values = np.where(np.isfinite(values), values, 0.0)  # whoever uses such a value refuses it
        inside, checks = np.split(values, [len(FRACTIONS)])
        allowed = max(allowed, _TOLERANCE * np.ptp(inside), _NOISE * abs(inside).max())
        misses = abs(prediction @ inside - checks).max(axis=0)
        sizes = widths * abs(inside).max(axis=0)
        is_rough = misses > allowed
        matters = misses * widths > _NEGLIGIBLE * (bisection.accepted_mass + sizes.sum())
        missed = is_rough * np.minimum(misses * widths, _HIDDEN * sizes)
        bisection.record(is_rough & matters & (widths > rounding), sizes, missed)
    lows, _, sizes, missed = bisection.accepted()
    return np.setdiff1d(lows, starts), float(missed.sum() / sizes.sum()) if missed.any() else 0.0


class Features(NamedTuple):
    """An interval, cut so that a cubic follows each of some expressions on every piece."""

    edges: Floats
    joints: Floats
    """The two ends, and the edges at which an expression jumps or bends."""
    missed: dict[str, float]
    """The share of each expression, by its name, that is too sharp or too fine to be followed."""
    rounding: float
    """A length that is lost in the rounding of positions."""


def cut_at_features(edges: Floats, formulas: Iterable[Formula]) -> Features:
    """Cut the pieces between these edges at the jumps and the peaks of some expressions of x."""
    ends, missed = (edges[0], edges[-1]), dict[str, float]()
    rounding = _ROUNDING * max(map(abs, ends))
    found = {formula: find_breakpoints(formula, "x", ends) for formula in formulas}
    switches = merged(edges[:0], *(each.switches[:MOST_CUTS] for each in found.values()))
    centres = merged(edges[:0], *(each.centres[:MOST_CUTS] for each in found.values()))
    joints = with_cuts(np.array(ends), switches, rounding)
    edges = with_cuts(with_cuts(joints, centres, rounding), edges, rounding)
    for formula in found:
        cuts, share = resolving_cuts(partial(_along_x, formula), edges[:-1], edges[1:], rounding)
        edges, missed[formula.name] = merged(edges, cuts), max(share, missed.get(formula.name, 0.0))
    return Features(edges, joints, missed, rounding)


def _along_x(formula: Formula, _: Floats, x: Floats) -> Floats:
    return formula.unchecked({"x": x})
