"""Estimate the error from a second solution, on cells half as wide.

The second mesh is the finer one, so the difference is most of the error whatever the order. It always runs
`contour`, so it shows the error in time of a scheme that takes steps too.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from solver.arrays import EPSILON, Floats, chunks
from solver.contour.scheme import Contour, ContourRun
from solver.errors import NotFiniteError, SolveError
from solver.limits import Limits
from solver.progress import SILENT, Progress
from solver.scheme import Run, Scheme
from solver.space import UNRESOLVED, Discretization, ProbeCheck

_ERROR_IN_TIME = 1e-12
"""Relative to the solution. Both meshes share this error, so their difference does not show it."""
_BLOCK_VALUES = 2**21, 2**24
"""The least and the most values in a block of the second mesh's frames. Frames in a block share work."""


class Estimator:
    """Solves on a second mesh beside a run. Give it the run's frames in order, and then call `finish`."""

    def __init__(
        self, scheme: Scheme, space: Discretization[Any], run: Run, limits: Limits, progress: Progress
    ) -> None:
        self._scheme, self._space, self._run = scheme, space, run
        self._rest = scheme.problem.equation.rest
        self._contour = scheme if isinstance(scheme, Contour) else Contour(scheme.problem, scheme.frame_times)
        self._reference: ContourRun | None = None
        self._frame_gap, self._worst_time = 0.0, 0.0
        self._block_values = int(np.clip(limits.max_job_memory_bytes // 400, *_BLOCK_VALUES))
        self._low, self._high = np.inf, -np.inf
        self.warnings: list[str] = []
        with self._or_no_estimate():
            self.warnings += space.unresolved_inputs()
            if obstacle := space.obstacle(limits, run.loads):
                raise SolveError(obstacle)
            self._fine = space.refined(2)
            self._reference = self._contour.start(self._fine, progress)

    def add_frames(self, times: Floats, frames: Floats) -> None:
        if self._reference is None:
            return
        start = np.searchsorted(times, 0, side="right")
        times, frames = times[start:], frames[start:]
        with self._or_no_estimate():
            for chunk in chunks(len(times), self._block_values // self._fine.size):
                reference = self._checked(self._reference.frames(times[chunk], SILENT))
                gaps = self._space.frame_gaps(frames[chunk], reference)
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
        extremes = [initial.min(), initial.max(), *([self._low, self._high] if self._range >= 0 else [])]
        size = float(abs(np.array(extremes) - self._rest).max())
        by_name = dict(zip(names, probe_gaps.tolist(), strict=True))
        self._warn_if_unresolved(by_name, frame_range, noise=1000 * _ERROR_IN_TIME * size)
        order = 1 if self.warnings and not self._scheme.takes_steps else self._space.order
        factor = 1 / (1 - 0.5**order)
        floor = (_ERROR_IN_TIME + self._run.unresolved_fraction) * size + EPSILON * abs(self._rest)
        return factor * self._frame_gap + floor, factor * probe_gaps + floor

    @property
    def _range(self) -> float:
        """The range of the second solution so far, which is negative while none of it is known."""
        return self._high - self._low

    def _warn_if_unresolved(self, probe_gaps: dict[str, float], frame_range: float, *, noise: float) -> None:
        noticeable = max(UNRESOLVED * self._range, noise)
        places = [name for name, gap in probe_gaps.items() if gap > noticeable]
        if self._frame_gap > max(UNRESOLVED * frame_range, noise):
            places.insert(0, f"the frame at t = {self._worst_time:.6g}")
        if places:
            steps = " or steps" if self._scheme.takes_steps else ""
            self.warnings.append(
                f"the grid does not resolve the solution: on a finer one, {' and '.join(places[:3])} changed "
                f"by more than {UNRESOLVED:.0%} of its range. See error_estimate, and use more cells{steps}"
            )

    def _probe_gaps(self, traces: Floats, progress: Progress) -> Floats:
        if self._reference is None or not len(traces):
            return np.zeros(0)

        def gaps_to(run: ContourRun, progress: Progress) -> Floats:
            gaps: Floats = abs(self._checked(run.traces(progress)[:, 1:]) - traces[:, 1:]).max(axis=1)
            return gaps

        def gaps_when_refined(factor: int) -> Floats:
            return gaps_to(self._contour.start(self._space.refined(factor), SILENT), SILENT)

        with self._or_no_estimate():
            check = ProbeCheck(
                gaps=gaps_to(self._reference, progress),
                departures=traces - self._rest,
                solution_range=self._range,
                step=self._scheme.problem.levels.step,
                briefest_lag=self._reference.briefest_lag,
                takes_steps=self._scheme.takes_steps,
                gaps_when_refined=gaps_when_refined,
            )
            return self._space.probe_gaps(check)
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
                f"there is no error_estimate, because the second, finer grid cannot be run: {error}"
            )
