"""Estimate the error from a second solution, on other cells.

The mesh chooses those cells. They always run `contour`, so the gap between the two solutions shows the error
in time of a scheme that takes steps too.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from solver.arrays import EPSILON, Floats, chunks
from solver.domains.contract import UNRESOLVED, Discretization, FirstRun
from solver.errors import NotFiniteError, SolveError
from solver.limits import Limits
from solver.progress import SILENT, Progress
from solver.schemes.contour.scheme import Contour, ContourRun
from solver.schemes.contract import Run, Scheme

_ERROR_IN_TIME = 1e-12
"""Relative to the solution. Both meshes share this error, so their difference does not show it."""
_HARMLESS = 1e-3
"""A gap this small against the solution's size is worth no warning, however flat the solution is."""
_FIRST_ORDER_MARGIN = 2.0
_BLOCK_VALUES = 2**21, 2**24
"""The least and the most values in a block of the second mesh's frames. Frames in a block share work."""


class Estimator:
    """Solves on a second mesh beside a run. Give it the run's frames in order, and then call `finish`."""

    def __init__(
        self, scheme: Scheme, space: Discretization[Any], run: Run, limits: Limits, progress: Progress
    ) -> None:
        problem = scheme.problem
        self._space, self._run, self._rest = space, run, problem.equation.rest
        self._takes_steps = scheme.takes_steps
        self._remedy = "set a tolerance" if problem.is_tree else "use more cells"
        if problem.tolerance is not None:
            self._remedy = "lower the tolerance"
        self._reference: ContourRun | None = None
        self._frame_gap, self._worst_time = 0.0, 0.0
        self._block_values = min(max(limits.max_job_memory_bytes // 400, _BLOCK_VALUES[0]), _BLOCK_VALUES[1])
        self._low, self._high = np.inf, -np.inf
        self.warnings: list[str] = []
        lag = run.briefest_lag if isinstance(run, ContourRun) else problem.levels.step
        contour = scheme if isinstance(scheme, Contour) else Contour(problem, scheme.frame_times)
        with self._or_no_estimate():
            first = FirstRun(loads=run.loads, briefest_lag=lag, takes_steps=scheme.takes_steps)
            self._comparison = space.comparison(first, limits)
            self._reference = contour.start(self._comparison.second, progress)
        self.warnings += space.unresolved_inputs()

    def add_frames(self, times: Floats, frames: Floats) -> None:
        if self._reference is None:
            return
        start = np.searchsorted(times, 0, side="right")
        times, frames = times[start:], frames[start:]
        with self._or_no_estimate():
            for chunk in chunks(len(times), self._block_values // self._comparison.second.size):
                reference = self._checked(self._reference.frames(times[chunk], SILENT))
                gaps = self._comparison.frame_gaps(frames[chunk], reference)
                if gaps.max() > self._frame_gap:
                    self._frame_gap, self._worst_time = float(gaps.max()), float(times[chunk][gaps.argmax()])

    def finish(self, traces: Floats, names: list[str], progress: Progress) -> tuple[float, Floats] | None:
        """Give the estimate for the frames and for each trace, or None if the second mesh cannot be run.

        `names` says what each trace is, for a warning.
        """
        frame_range = self._range
        probe_gaps = self._probe_gaps(traces, progress)
        if self._reference is None:
            return None
        initial = self._space.initial_frame()
        extremes = [
            initial.min(),
            initial.max(),
            *traces[:, 0],
            *([self._low, self._high] if self._range >= 0 else []),
        ]
        size = max(abs(float(extreme) - self._rest) for extreme in extremes)
        self._warn_if_unresolved(dict(zip(names, probe_gaps.tolist(), strict=True)), frame_range, size)
        margin = self._comparison.margin
        if self.warnings and not self._takes_steps:
            margin = max(margin, _FIRST_ORDER_MARGIN)
        shared = _ERROR_IN_TIME + self._run.unresolved_fraction + self._space.unresolved_fraction()
        floor = shared * size + EPSILON * abs(self._rest)
        return margin * self._frame_gap + floor, margin * probe_gaps + floor

    @property
    def _range(self) -> float:
        """The range of the second solution so far, which is negative while none of it is known."""
        return self._high - self._low

    def _warn_if_unresolved(self, probe_gaps: dict[str, float], frame_range: float, size: float) -> None:
        harmless = _HARMLESS * size + 16 * EPSILON * abs(self._rest)
        places = [name for name, gap in probe_gaps.items() if gap > max(UNRESOLVED * self._range, harmless)]
        if self._frame_gap > max(UNRESOLVED * frame_range, harmless):
            places.insert(0, f"the frame at t = {self._worst_time:.6g}")
        if places:
            steps = " or steps" if self._takes_steps else ""
            self.warnings.append(
                f"the grid does not resolve the solution: on another one, {' and '.join(places[:3])} changed "
                f"by more than {UNRESOLVED:.0%} of its range. See error_estimate, and {self._remedy}{steps}"
            )

    def _probe_gaps(self, traces: Floats, progress: Progress) -> Floats:
        if self._reference is not None and len(traces):
            with self._or_no_estimate():
                gaps = self._checked(self._reference.traces(progress)[:, 1:])
                gaps -= traces[:, 1:]
                return self._comparison.probe_gaps(np.abs(gaps, out=gaps).max(axis=1))
        return np.zeros(0)

    def _checked(self, reference: Floats) -> Floats:
        """Note the range of these values of the second solution, which must be finite."""
        low, high = reference.min(), reference.max()
        if not np.isfinite([low, high]).all():
            raise NotFiniteError("its solution is not finite")
        self._low, self._high = min(self._low, low), max(self._high, high)
        return reference

    @contextmanager
    def _or_no_estimate(self) -> Iterator[None]:
        try:
            yield
        except SolveError as error:
            self._reference = None
            self.warnings.append(
                f"there is no error_estimate, because the second grid cannot be run: {error}"
            )
