"""Finding where an expression jumps, bends or peaks along the cable, so that the mesh can be cut there."""

import numpy as np

from solver.arrays import Floats
from solver.domains.tree.line import Line
from solver.domains.tree.quadrature import FRACTIONS, cubic_weights
from solver.expressions import separate, substitute
from solver.inputs.bisection import Bisection
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Formula

MOST_CUTS = 100_000

_TOLERANCE = 1e-5
"""How far a cubic may miss an expression on a piece, against the expression's range."""
_NOISE = 1e-12
_NEGLIGIBLE = 1e-10
"""A share of the expression's integral that is not worth another cut."""
_HIDDEN = 3
"""How much of a singularity may lie between the Gauss points, against what they see. It covers x^-0.95."""
_SNAPSHOTS = (np.arange(12) + 0.5) / 12
_CHECKS = np.array([[1e-7], [0.5], [1 - 1e-7]])
_PREDICTION = cubic_weights(_CHECKS[:, 0]).T


def profiles_of(formula: Formula, t_end: float) -> list[Formula]:
    """List the shapes in space that an input takes. A part that moves is taken at a few times."""
    if not formula.tree.names - {"t"}:
        return []
    terms, mixed = separate(formula.tree)
    shapes = [term.space for term in terms]
    if mixed is not None:
        shapes += [substitute(mixed, {"t": share * t_end}) for share in _SNAPSHOTS]
    return [Formula(formula.name, shape) for shape in dict.fromkeys(shapes) if shape.names]


def breakpoints(line: Line, formula: Formula) -> Floats:
    """Find the positions at which the expression's form says that it switches, or may hide a narrow peak."""
    found = [np.zeros(0)]
    for name in sorted(formula.tree.names):
        low, high = line.at_samples[name].min(), line.at_samples[name].max()
        if low < high:
            levels = find_breakpoints(formula, name, (low, high))
            found.append(line.crossings(name, np.union1d(levels.switches, levels.centres), most=MOST_CUTS))
    return np.concatenate(found)


def resolving_cuts(line: Line, formula: Formula, starts: Floats, ends: Floats) -> tuple[Floats, float]:
    """Halve these pieces until a cubic follows the expression on each. Give the cuts, and the share missed.

    This also closes in on singularities, and on the jumps that `breakpoints` cannot solve for, such as the
    surface of a ball.
    """
    if not len(starts):
        return starts, 0.0
    bisection, allowed = Bisection(starts, ends, MOST_CUTS), 0.0
    for lows, highs in bisection:
        widths, cones = highs - lows, line.cones_after(lows)
        positions = lows + np.vstack([FRACTIONS, _CHECKS]) * widths
        values = formula.unchecked({name: line.read(name, cones, positions) for name in formula.tree.names})
        values = np.where(np.isfinite(values), values, 0.0)  # whoever uses such a value refuses it
        inside, checks = np.split(values, [len(FRACTIONS)])
        allowed = max(allowed, _TOLERANCE * np.ptp(inside), _NOISE * abs(inside).max())
        misses = abs(_PREDICTION @ inside - checks).max(axis=0)
        sizes = widths * abs(inside).max(axis=0)
        is_rough = misses > allowed
        matters = misses * widths > _NEGLIGIBLE * (bisection.accepted_mass + sizes.sum())
        missed = is_rough * np.minimum(misses * widths, _HIDDEN * sizes)
        bisection.record(is_rough & matters & (widths > line.cable.rounding), sizes, missed)
    lows, _, sizes, missed = bisection.accepted()
    return np.setdiff1d(lows, starts), float(missed.sum() / sizes.sum()) if missed.any() else 0.0
