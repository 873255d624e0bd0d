"""How wrong a result is: its estimated error, the search for a mesh that meets `tolerance`, and its norms.

The estimate comes from a second solution. The mesh chooses its cells (`Discretization.comparison`), and the
scheme chooses what runs on them (`Scheme.check`). If that solution is p times as accurate as the first,

    error of the first <= gap / (1 - 1/p)

which is Richardson's argument. What both solutions miss alike, such as an unresolved input, is added to it.
"""

import bisect
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from solver.active.spikes import Activity, Agreement
from solver.arrays import EPSILON, Floats, chunks
from solver.domains.contract import UNRESOLVED, Discretization, FirstRun
from solver.errors import NotFiniteError, SolveError, ToleranceError
from solver.inputs.formula import Formula, require_finite
from solver.limits import Limits
from solver.progress import Progress
from solver.result import Norms
from solver.schemes.contract import Run, Scheme

_ERROR_IN_TIME = 1e-12
"""Relative to the solution. Both meshes share this error, so their difference does not show it."""
_FAR_BEYOND = 10
"""An error of so many estimates draws a warning. The worst seen on a right `exact` is about 4."""
_ROUNDED_CONSTANTS = 1e-6
"""By this share of u, `exact` may be off through its own constants or a series that is cut short."""
_HARMLESS = 1e-3
"""A gap this small against the solution's size is worth no warning, however flat the solution is."""
_FIRST_ORDER_MARGIN = 2.0
_BLOCK_VALUES = 2**21, 2**24
"""The least and the most values in a block of the second mesh's frames. Frames in a block share work."""

_SAFETY = 1.5
"""An estimate can fall short by about this factor, so it must be that far under the tolerance."""
_MARGIN = 1.15
_BOLDEST_STEP = 8
_HOPELESS = 16
"""A factor in resolution: beyond the finest mesh, or over which the estimate has not fallen."""


class Estimator:
    """Solves on a second mesh beside a run. Give it the run's frames in order, and then call `finish`."""

    def __init__(
        self, scheme: Scheme, space: Discretization[Any], run: Run, limits: Limits, progress: Progress
    ) -> None:
        problem = scheme.problem
        self._space, self._run, self._rest = space, run, problem.equation.rest
        self._scheme, self._takes_steps = scheme, scheme.takes_steps
        self._remedy = "set a tolerance" if problem.is_tree else "use more cells"
        if problem.tolerance is not None:
            self._remedy = "lower the tolerance"
        self._reference: Run | None = None
        self._frame_gap, self._worst_time = 0.0, 0.0
        self._block_values = min(max(limits.max_job_memory_bytes // 400, _BLOCK_VALUES[0]), _BLOCK_VALUES[1])
        self._low, self._high = np.inf, -np.inf
        self.warnings: list[str] = []
        self.spike_errors: dict[str, float] = {}
        self.synaptic_errors: dict[str, float] = {}
        """The errors of each probe's spikes and of each synapse's current, after `finish`."""
        with self._or_no_estimate():
            first = FirstRun(
                loads=run.loads,
                briefest_lag=run.briefest_lag,
                takes_steps=scheme.takes_steps or scheme.chooses_steps,
                check_takes_steps=scheme.chooses_steps,
            )
            self._comparison = space.comparison(first, limits)
            self._reference = scheme.check().start(self._comparison.second, progress)
        self.warnings += space.unresolved_inputs()

    def add_frames(self, times: Floats, frames: Floats, progress: Progress) -> None:
        """Compare frames [time, row, column] of the first run with the second solution at the same times."""
        if self._reference is None:
            return
        start = np.searchsorted(times, 0, side="right")
        times, frames = times[start:], frames[start:]
        with self._or_no_estimate():
            for chunk in chunks(len(times), self._block_values // self._comparison.second.size):
                share = progress.part(chunk.start / len(times), chunk.stop / len(times))
                reference = self._checked(self._reference.frames(times[chunk], share))
                gaps = self._comparison.frame_gaps(frames[chunk], reference)
                if gaps.max() > self._frame_gap:
                    self._frame_gap, self._worst_time = float(gaps.max()), float(times[chunk][gaps.argmax()])

    def finish(
        self, traces: Floats, names: list[str], activity: Activity | None, progress: Progress
    ) -> tuple[float, Floats] | None:
        """Give the estimate for the frames and for each trace, or None if the second mesh cannot be run.

        `names` says what each trace is, for a warning.
        """
        frame_range = self._range
        probe_gaps = self._probe_gaps(traces, progress)
        agreement = self._agreement(activity, progress)
        if self._reference is None:
            return None
        initial = self._scheme.initial(self._run).initial_frame()
        extremes = [
            initial.min(),
            initial.max(),
            *traces[:, 0],
            *([self._low, self._high] if self._range >= 0 else []),
        ]
        size = max(abs(float(extreme) - self._rest) for extreme in extremes)
        self.warnings += agreement.warnings(self._remedy)
        if not agreement.miscounted:  # which would say the same, and say it better
            gaps = dict(zip(names, probe_gaps.tolist(), strict=True))
            self._warn_if_unresolved(gaps, frame_range, size, agreement.excused)
        margin = max(self._comparison.margin, 1 / (1 - 1 / self._scheme.gain_of_check))
        if self.warnings and not self._takes_steps:
            margin = max(margin, _FIRST_ORDER_MARGIN)
        self.spike_errors = {name: margin * shift for name, shift in agreement.shifts.items()}
        self.synaptic_errors = {name: margin * gap for name, gap in agreement.current_gaps.items()}
        shared = _ERROR_IN_TIME + self._run.unresolved_fraction + self._space.unresolved_fraction()
        floor = shared * size + EPSILON * abs(self._rest)
        return margin * self._frame_gap + floor, margin * probe_gaps + floor

    @property
    def _range(self) -> float:
        """The range of the second solution so far, which is negative while none of it is known."""
        return self._high - self._low

    def _warn_if_unresolved(
        self, probe_gaps: dict[str, float], frame_range: float, size: float, excused: float
    ) -> None:
        harmless = excused + _HARMLESS * size + 16 * EPSILON * abs(self._rest)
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
                gaps = self._checked(self._reference.traces(progress)[: len(traces), 1:])
                gaps -= traces[:, 1:]
                return self._comparison.probe_gaps(np.abs(gaps, out=gaps).max(axis=1))
        return np.zeros(0)

    def _agreement(self, activity: Activity | None, progress: Progress) -> Agreement:
        if activity and self._reference is not None:
            with self._or_no_estimate():
                return Agreement(activity, self._scheme.activity(self._reference, progress) or activity)
        return Agreement(Activity({}, {}), Activity({}, {}))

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


class MeshSearch:
    """Chooses the meshes to try, one after another, until one meets `tolerance`.

    If the estimate falls as resolution^-order, the next resolution is (estimate/tolerance)^(1/order) times
    the last. The order is fitted to the meshes so far, since rough inputs lower it.
    """

    def __init__(self, first: Discretization[Any], tolerance: float, frames: int, limits: Limits) -> None:
        self._space, self._tolerance, self._frames, self._limits = first, tolerance, frames, limits
        self._tried: list[tuple[float, int]] = []

    def accepts(self, estimate: float | None) -> bool:
        """Tell whether a mesh with this estimate meets the tolerance."""
        return estimate is not None and _SAFETY * estimate <= self._tolerance

    def after(
        self, space: Discretization[Any], estimate: float | None, warnings: list[str]
    ) -> Discretization[Any]:
        """Give the mesh to try after one whose estimate was too large, or raise `ToleranceError`."""
        self._space = space
        if estimate is None:
            raise self._failure(warnings[-1])
        self._tried.append((estimate, space.resolution))
        if self._has_stalled():
            raise self._failure("more cells no longer help. " + " ".join(warnings))
        excess = min(_SAFETY * estimate / self._tolerance, 1e100)
        growth = _MARGIN * excess ** (1 / max(self._observed_order(), 1))
        boldest = math.pow(_BOLDEST_STEP, 1 / space.dimensions)
        wanted = 2 * math.ceil(space.resolution * min(max(growth, 1.25), boldest) / 2)
        # The first few estimates may not show the order yet, so they are no reason to give up.
        needed = space.resolution * growth / _HOPELESS if len(self._tried) > 3 else 0
        if self._is_too_large(max(wanted, math.ceil(min(needed, self._limits.max_nodes)))):
            finest = bisect.bisect(range(1, self._limits.max_nodes), False, key=self._is_too_large)
            if space.resolution >= finest or needed > finest:
                most = self._space.with_resolution(max(finest, 2)).cells
                raise self._failure(
                    f"at this rate it needs more than the {most:,} cells that the limits allow"
                )
            wanted = min(wanted, finest)
        return space.with_resolution(wanted)

    def _failure(self, cause: str) -> ToleranceError:
        closest = ""
        if self._tried:
            estimate, resolution = min(self._tried)
            cells = self._space.with_resolution(resolution).cells
            closest = f"the closest estimate was {estimate:.3g}, with {cells:,} cells, and "
        return ToleranceError(f"tolerance {self._tolerance:g} cannot be met: {closest}{cause}".strip())

    def _observed_order(self) -> float:
        """Fit the order to the last few meshes, as the error at a jump varies with its place in a cell."""
        if len(self._tried) < 2:
            return self._space.order
        estimates, resolutions = np.log(self._tried[-3:]).T
        return min(-float(np.polyfit(resolutions, estimates, 1)[0]), self._space.order)

    def _has_stalled(self) -> bool:
        """Tell whether many times the cells have brought nothing, even against the worst coarser mesh."""
        estimate, resolution = self._tried[-1]
        coarser = [earlier for earlier, lower in self._tried if lower * _HOPELESS <= resolution]
        return len(coarser) >= 2 and estimate > max(coarser[-2:]) / 2

    def _is_too_large(self, resolution: int) -> bool:
        space = self._space.with_resolution(resolution)
        stored = self._frames * space.size
        return stored > self._limits.max_stored_values or space.exceeded_limit(self._limits) is not None


class NormTracker:
    """Measures the distance from `exact` as the frames [time, row, column] of the levels arrive, in order.

    `stored` are the times of the stored frames, which are all that the error estimate covers.
    """

    def __init__(self, exact: Formula, space: Discretization[Any], stored: Floats) -> None:
        self._exact, self._space, self._stored = exact, space, stored[stored > 0]
        self._worst = 0.0, 0.0, 0.0  # of the stored frames: the error, its time, and the size of u then
        self.norms = Norms(max=0, l2=0, final_max=0, final_l2=0)
        self.warnings: list[str] = []

    def add(self, times: Floats, frames: Floats) -> None:
        coordinates = {**self._space.coordinates, "t": times[:, None, None]}
        exact = self._exact.unchecked(coordinates)
        if times[0] == 0 and np.isnan(exact[0]).any():  # as in erfc(x / sqrt(t))
            self.warnings.append("exact is NaN at t = 0 on some nodes, which the errors leave out")
            exact = np.concatenate([np.where(np.isnan(exact[:1]), frames[:1], exact[:1]), exact[1:]])
        errors = frames - exact
        largest = np.abs(errors, out=errors).max(axis=(1, 2))
        if not np.isfinite(largest).all():
            require_finite(self._exact.name, exact, coordinates)
            require_finite("the distance from exact", errors, coordinates)
        of_stored = largest * (self._stored.searchsorted(times, "right") > self._stored.searchsorted(times))
        if of_stored[worst := of_stored.argmax()] > self._worst[0]:
            self._worst = float(of_stored[worst]), float(times[worst]), float(abs(frames[worst]).max())
        errors /= np.where(largest > 0, largest, 1)[:, None, None]  # squares could leave the range of floats
        l2 = largest * np.sqrt(self._space.integrate(np.square(errors, out=errors)))
        self.norms = Norms(
            max=max(self.norms.max, float(largest.max())),
            l2=max(self.norms.l2, float(l2.max())),
            final_max=float(largest[-1]),
            final_l2=float(l2[-1]),
        )

    def doubts(self, estimate: float) -> list[str]:
        """Warn if a stored frame is so far from `exact` that the mesh cannot be the cause."""
        error, time, size = self._worst
        if error <= max(_FAR_BEYOND * estimate, _ROUNDED_CONSTANTS * size):
            return []
        return [
            f"u differs from exact by {error:.2g} at t = {time:.6g}, far beyond the estimated error of "
            f"{estimate:.2g}. Most likely exact does not solve this problem; correct it, or leave it out. "
            "If it is right, the grid is far too coarse"
        ]
