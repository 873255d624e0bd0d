"""The `radau` scheme: what it takes, and how accurate its runs are to be."""

import copy
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from solver.active.spikes import Activity
from solver.arrays import Floats
from solver.coefficients import Coefficients
from solver.domains.contract import Discretization
from solver.inputs.panels import Span
from solver.inputs.splitting import Splitter
from solver.limits import Limits
from solver.problem import Fault, ProblemDocument
from solver.progress import Progress
from solver.schemes.contour.forcing import gather_forcing
from solver.schemes.contract import InitialData, Run, Scheme

if TYPE_CHECKING:
    from solver.schemes.radau.run import RadauRun

_USUAL_TOLERANCE = 1e-6
_LOOSEST_TOLERANCE = 5e-3
_BEST_MEMORY = 1e-12
_SHARE_FOR_TIME = 0.3
"""The share of `tolerance` that a step on the first mesh may take."""
_TIGHTER = 8
"""The check's steps are this many times as accurate."""


class Radau(Scheme):
    """Takes implicit steps of its own choosing, with Radau IIA. It has no stability limit."""

    takes_steps = False
    chooses_steps = True
    gain_of_check = _TIGHTER

    def __init__(self, problem: ProblemDocument, frame_times: Floats, limits: Limits) -> None:
        super().__init__(problem, frame_times, limits)
        levels = problem.levels
        self._times = np.unique(np.append(frame_times[frame_times > 0], levels.t_end))
        self._splitter = Splitter(Span(t_end=levels.t_end, first_output=min(self._times[0], levels.step)))
        self._tighter = 1
        self._resolutions: list[int] = []
        """The resolution of each mesh so far."""

    @staticmethod
    def faults(problem: ProblemDocument) -> Iterator[Fault]:
        if problem.cell:
            cause = "is solved by contour alone, which takes no reaction, synapses or channels"
            yield ("cell",), f"{cause}; for one compartment, give a morphology of one sample"
        if problem.output.frequencies and problem.reaction:
            yield (
                ("output", "frequencies"),
                "an impedance needs a linear equation; drive it with a small sine",
            )

    @staticmethod
    def grid_faults(problem: ProblemDocument) -> Iterator[Fault]:
        if problem.output.frequencies and problem.is_general and Coefficients.of(problem).varies_in_time:
            yield ("output", "frequencies"), "an impedance needs coefficients that do not depend on t"

    def start(self, space: Discretization[Any], progress: Progress) -> "RadauRun":
        from solver.schemes.radau.run import RadauRun, Tolerance  # here, since it loads numba

        problem = self.problem
        relative = of_memory = problem.time_tolerance or _USUAL_TOLERANCE
        absolute, tighter = math.inf, self._tighter
        if problem.tolerance is not None:
            # The search for a mesh cannot tell time from space, so steps and memory tighten as the cells do.
            self._resolutions.append(space.resolution)
            share = (self._resolutions[0] / space.resolution) ** 2
            absolute = share * _SHARE_FOR_TIME * problem.tolerance
            relative = problem.time_tolerance or _LOOSEST_TOLERANCE
            of_memory = max(min(relative, share * _USUAL_TOLERANCE), _BEST_MEMORY)
        tolerance = Tolerance(
            relative=relative / tighter,
            absolute=absolute / tighter,
            of_memory=of_memory / tighter,
            tightened=tighter,
        )
        forcing = gather_forcing(problem, space, self._splitter, progress)
        return RadauRun(problem, space, forcing, self._splitter, self._times, tolerance, self.limits)

    def initial(self, run: Run) -> InitialData:
        return cast("RadauRun", run).initial

    def activity(self, run: Run, progress: Progress) -> Activity | None:
        return cast("RadauRun", run).activity(progress)

    def check(self) -> "Radau":
        check = copy.copy(self)
        check._tighter = _TIGHTER
        return check
