"""Finding where an expression jumps, bends or peaks along the cable, so that the mesh can be cut there."""

import numpy as np

from solver.arrays import Floats
from solver.expressions import separate, substitute
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Formula
from solver.tree.line import Line
from solver.tree.quadrature import FRACTIONS, cubic_weights

MOST_CUTS = 100_000

_TOLERANCE = 1e-5
"""How far a cubic may miss an expression on a piece, against the expression's range."""
_NOISE = 1e-12
_HALVINGS = 30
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


def resolving_cuts(line: Line, formula: Formula, starts: Floats, ends: Floats) -> tuple[Floats, bool]:
    """Halve these pieces until a cubic follows the expression on each. Give the cuts, and whether it does.

    This also closes in on the jumps that `breakpoints` cannot solve for, such as the surface of a ball.
    """
    cuts, count = [np.zeros(0)], 0
    cones, allowed = line.cones_after(starts), 0.0
    for _ in range(_HALVINGS):
        if not len(cones):
            break
        positions = starts + np.vstack([FRACTIONS, _CHECKS]) * (ends - starts)
        values = formula.unchecked({name: line.read(name, cones, positions) for name in formula.tree.names})
        values = np.where(np.isfinite(values), values, 0.0)  # whoever uses such a value refuses it
        inside, checks = values[: len(FRACTIONS)], values[len(FRACTIONS) :]
        allowed = max(allowed, _TOLERANCE * np.ptp(inside), _NOISE * abs(inside).max())
        is_rough = (abs(_PREDICTION @ inside - checks).max(axis=0) > allowed) & (
            ends - starts > line.cable.rounding
        )
        count += int(is_rough.sum())
        if count > MOST_CUTS:
            return np.concatenate(cuts), False
        starts, ends, cones = starts[is_rough], ends[is_rough], np.tile(cones[is_rough], 2)
        cuts.append((starts + ends) / 2)
        starts, ends = np.append(starts, cuts[-1]), np.append(cuts[-1], ends)
    return np.concatenate(cuts), True
