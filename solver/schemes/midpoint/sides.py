"""Dirichlet values at the levels."""

import numpy as np

from solver.arrays import ROUNDING, Floats, Indices
from solver.domains.rectangle.mesh import Mesh, on_side
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Formula
from solver.inputs.piecewise import Piecewise
from solver.inputs.samples import sampled
from solver.problem import ProblemDocument, Samples
from solver.problem.base import dotted


class Sides:
    """Gives the sides' values at the levels. At a jump that falls on a level, the earlier value holds."""

    def __init__(self, problem: ProblemDocument, mesh: Mesh) -> None:
        self._mesh, self._levels = mesh, problem.levels
        self._recordings: dict[str, Piecewise] = {}
        self._formulas: dict[str, tuple[Formula, Floats]] = {}
        t_end = problem.domain.t_end
        for path, value in problem.signals().items():
            side = str(path[1])
            if isinstance(value, Samples):
                signal = sampled(value, t_end)
                self._recordings[side] = signal.snapped(self._levels.nearest(signal.edges))
            elif isinstance(value, float | str):
                formula = Formula.of(problem, dotted(path), value).at_fixed(mesh.side_coordinates(side))
                switches = find_breakpoints(formula, "t", (0, t_end * (1 + ROUNDING))).switches
                self._formulas[side] = formula, self._levels.snap(switches)

    def at(self, numbers: Indices) -> Floats:
        """Make frames [level, y, x] that hold the sides' values, and are 0 elsewhere."""
        times = self._levels.times(numbers)
        values = {side: signal.expansions(times, 1.0)[:, 0] for side, signal in self._recordings.items()}
        for side, (formula, switches) in self._formulas.items():
            moments = (
                np.where(np.isin(times, switches), times * (1 - 2 * ROUNDING), times)
                if len(switches)
                else times
            )
            values[side] = formula.at_times(moments, self._mesh.side_coordinates(side)).reshape(
                len(times), -1
            )
        frames = np.zeros((len(times), *self._mesh.shape))
        for side, along in values.items():
            on_side(frames, side)[...] += along * self._mesh.share_of_corners(side)
        return frames
