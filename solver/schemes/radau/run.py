"""One run of `radau` on one mesh: its set-up, and its frames and traces."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from solver.active.channels import Kinetics
from solver.active.placement import placement_warnings
from solver.active.spikes import Activity
from solver.arrays import ROUNDING, Floats
from solver.domains.contract import Discretization
from solver.domains.fixed import FixedLoad, FixedMesh, Term
from solver.errors import SolveError
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Formula
from solver.inputs.piecewise import Piecewise
from solver.inputs.splitting import Splitter
from solver.limits import Limits
from solver.memory import Memory
from solver.problem import Path, ProblemDocument
from solver.problem.levels import Levels
from solver.progress import SILENT, Progress
from solver.schemes.contour.convolution import snapped_to_outputs
from solver.schemes.contour.forcing import Forcing, charge_pipettes, is_current, synaptic_signals
from solver.schemes.contract import InitialData
from solver.schemes.radau.active import (
    USUAL_RANGE_MV,
    ActivityRecorder,
    ChannelCurrent,
    SynapticCurrent,
    channel_conductances,
    stops_at_frames,
    suited_tolerance,
)
from solver.schemes.radau.currents import LocalCurrent, PipetteCharging, Reaction
from solver.schemes.radau.inputs import Signals
from solver.schemes.radau.newton import StageEquations
from solver.schemes.radau.readings import Recorder, ShownSignal
from solver.schemes.radau.resting import RestingCell
from solver.schemes.radau.stepper import Schedule, Stepper, Tolerance

__all__ = ["RadauRun", "Tolerance"]

_NOTICEABLE = 30
"""An input switches where it bends by this many tolerances. Steps may span what is less."""
_LONGEST_LAG = 0.01
"""A share of the run. However few the outputs, steps soon stop counting as young."""
_FEWEST_STEPS_IF_SAMPLED = 20
_MOST_PLACES = 256
_TIGHT = 3e-7
_STEPS_A_REPORT = 16
_WORTH_A_WARNING = 1e-5
_NEGLIGIBLE = 1e-12
_SHARE_OF_THE_CHECK = 0.01
# Peak memory, as measured: the process itself, and the arrays of unknowns that a step holds beside the past.
_BYTES_AT_REST, _WORKING_ARRAYS = 220_000_000, 140


class RadauRun:
    """Steps as far as the frames that are asked for, and records the probes on the way."""

    def __init__(
        self,
        problem: ProblemDocument,
        space: Discretization[Any],
        forcing: Forcing,
        splitter: Splitter,
        frame_times: Floats,
        tolerance: Tolerance,
        limits: Limits,
    ) -> None:
        """`frame_times` are above 0, and end with the end of the run."""
        self._problem, self._forcing, levels = problem, forcing, problem.levels
        self._outputs = _Outputs(levels, frame_times)
        self.loads: Sequence[Any] = forcing.loads
        snapped = [snapped_to_outputs(signal, levels, frame_times) for signal in forcing.signals]
        signals = Signals(snapped)
        switches = signals.switches(_NOTICEABLE * tolerance.relative)
        self.briefest_lag = float(self._outputs.lags(np.append(0.0, switches)).min())

        self.space = space.resolving(forcing.loads, 1 / self.briefest_lag)
        resting = RestingCell(problem, self.space) if problem.starts_steady and problem.channels else None
        self.initial: InitialData = resting or self.space
        if resting:
            resting.require_stable()
            charge_pipettes(forcing, problem, self.space, splitter, resting.initial_at_probes())
            snapped += forcing.signals[len(snapped) :]
        terms = [_term_of(problem, path) for path in forcing.paths]
        self._mesh = mesh = self.space.fixed_mesh(list(zip(terms, forcing.loads, strict=True)))
        currents = list(_currents(problem, mesh, forcing, snapped))
        if resting:
            mesh.loads = [*mesh.loads, FixedLoad(Term.CAPACITIVE, 0, resting.charge()[None])]
            signals = Signals([*snapped, splitter.impulse.signal])
        # Tables and samples are finer for a tighter run, so that the estimate sees their error too.
        fineness = 2 if tolerance.tightened > 1 or tolerance.relative <= _TIGHT else 1
        channels = channel_conductances(problem, mesh.points) if problem.channels else {}
        spans_events, weights = False, np.ones(len(mesh.points.area))
        if problem.synapses:
            conductances = synaptic_signals(problem, splitter, forcing)
            share = _NOTICEABLE * min(tolerance.relative, tolerance.absolute / USUAL_RANGE_MV)
            currents.append(synapses := SynapticCurrent(problem, mesh.points, conductances, share))
            spans_events = synapses.spans_events
        if problem.channels or problem.synapses:
            tolerance, weights = suited_tolerance(tolerance, problem, mesh.points, spans_events)
        self._warnings = [*forcing.warnings, *placement_warnings(problem, channels)]
        stops = frame_times if stops_at_frames(problem, spans_events) else frame_times[-1:]
        schedule = self._schedule(np.concatenate([switches, *(each.switches for each in currents)]), stops)

        # The sum must hold down to times well below any that an output or a step resolves.
        accuracy = tolerance.of_memory
        fastest = max(30 / schedule.lags.min() / accuracy**0.2, 1e3 / levels.t_end / accuracy**0.5)
        exponentials = Memory.of(problem).exponentials(1 / levels.t_end, fastest, accuracy)
        self._error_of_memory = exponentials.error if exponentials.error > accuracy else 0.0
        _require_memory(mesh.unknowns, len(exponentials.rates), limits)
        self.switches = schedule.switches[:-1]
        equations = StageEquations(mesh, signals, currents, exponentials, problem.equation.rest)
        self._stepper = Stepper(equations, schedule, tolerance, weights, limits)
        start = self.initial.initial_at_probes() - problem.equation.rest
        self.recorder, self._activity = Recorder(problem, forcing, start), None
        if problem.is_active:
            first_u = mesh.read_points(equations.initial) + problem.equation.rest
            if channels:
                equations.currents.append(ChannelCurrent(Kinetics(problem, channels, fineness), first_u))
            self._activity = ActivityRecorder(problem, mesh, forcing, start, first_u, fineness)
            self.recorder.listeners.append(self._activity.detect)

    @property
    def steps(self) -> int:
        return self._stepper.count

    @property
    def unresolved_fraction(self) -> float:
        """It counts what the check may miss too, since two runs can agree at a few outputs by chance."""
        stepper = self._stepper
        of_steps = stepper.unresolved_fraction + stepper.usual_error * _SHARE_OF_THE_CHECK
        return self._forcing.unresolved_fraction + of_steps + self._error_of_memory

    @property
    def warnings(self) -> list[str]:
        if self._stepper.unresolved_fraction < _WORTH_A_WARNING:
            return self._warnings
        cause = "a coefficient or the reaction is too singular in t, or an output too close to a switch"
        return [*self._warnings, f"the steps do not resolve u just after a switch: {cause}"]

    def frames(self, times: Floats, progress: Progress) -> Floats:
        frames, stepper, done = np.empty((len(times), *self.space.shape)), self._stepper, 0
        start = stepper.step.end
        while done < len(times):
            self._advance(float(times[done]), progress, start, float(times[-1]))
            reached = int(times.searchsorted(stepper.step.end, side="right"))
            frames[done:reached] = self._mesh.frames(
                stepper.step.weights(times[done:reached]) @ stepper.values
            )
            done = reached
        frames += self._problem.equation.rest
        return frames

    def traces(self, progress: Progress) -> Floats:
        t_end = self._problem.domain.t_end
        self._advance(t_end, progress, self._stepper.step.end, t_end)
        return self.recorder.traces()

    def activity(self, progress: Progress) -> Activity | None:
        if self._activity is None:
            return None
        t_end = self._problem.domain.t_end
        self._advance(t_end, progress, self._stepper.step.end, t_end)
        return self._activity.finish()

    def shown(self, rows: Sequence[int]) -> list[ShownSignal]:
        """Run to the end, and give these readings in a form that can be read at any times."""
        self.recorder.kept = list(rows)
        t_end = self._problem.domain.t_end
        self._advance(t_end, SILENT, 0, t_end)
        return list(self.recorder.shown())

    def _advance(self, time: float, progress: Progress, first: float, last: float) -> None:
        """Step until a step holds this time. Progress runs from the time `first` to `last`."""
        stepper, has_probes = self._stepper, self.space.probe_count > 0
        while stepper.step.end < time:
            stepper.advance()
            if has_probes:
                self.recorder.add(stepper.step, self._mesh.readings(stepper.values))
            if self._activity:
                self._activity.add(stepper.step, stepper.values)
            if stepper.count % _STEPS_A_REPORT == 0:
                progress(min((stepper.step.end - first) / (last - first), 1))

    def _schedule(self, switches: Floats, stops: Floats) -> Schedule:
        """Add the switches and peaks of the reaction and the coefficients, which are only sampled in time."""
        t_end, is_bounded = self._problem.domain.t_end, True
        sampled = [formula for formula in _sampled_formulas(self._problem) if "t" in formula.tree.names]
        for formula in sampled:
            found = find_breakpoints(formula, "t", (0, t_end), self._some_places(formula))
            switches = np.concatenate([switches, found.switches, found.centres])
            is_bounded &= not found.may_be_unbounded
            if not found.complete and "u" not in formula.tree.names:
                self._warnings.append(
                    f"{formula.name} switches too often to follow each switch, so a short pulse may be missed"
                )
        switches = np.unique(
            np.append(0.0, self._outputs.snap(switches[(switches > 0) & (switches < t_end)]))
        )
        # Those that only rounding tells apart are one, and so are those that a young step may span.
        is_apart = np.diff(switches) > np.maximum(
            ROUNDING * switches[1:], 1e-9 * self.briefest_lag * is_bounded
        )
        switches = switches[np.append(True, is_apart) & (switches < t_end * (1 - ROUNDING))]
        return Schedule(
            switches=np.append(switches, t_end),
            lags=np.minimum(self._outputs.lags(switches), _LONGEST_LAG * t_end),
            stops=stops,
            longest_step=t_end / _FEWEST_STEPS_IF_SAMPLED if sampled else t_end,
            forgives_youth=is_bounded,
            harmless_time=0.0 if is_bounded else min(map(self._harmless_time, sampled)),
        )

    def _harmless_time(self, formula: Formula) -> float:
        """Give a time up to which a formula's integral is a negligible share of that over the run."""
        times = self._problem.domain.t_end * 0.618034 * 10.0 ** -np.arange(100.0)
        values = formula.unchecked({**self._some_places(formula), "t": times[:, None]})
        integrals = times * abs(values).max(axis=1)
        last = np.flatnonzero(~(integrals < _NEGLIGIBLE * integrals[0]))[-1]
        return float(np.append(times, 0.0)[last + 1])

    def _some_places(self, formula: Formula) -> dict[str, Floats]:
        """Give places at which to look for switches that move. Those that depend on u cannot be foreseen."""
        points = self._mesh.points
        some = slice(None, None, 1 + len(points.capacitance) // _MOST_PLACES)
        places = {name: values[some] for name, values in points.coordinates.items()}
        places["u"] = np.full(len(points.capacitance[some]), self._problem.equation.rest + 0.381966)
        return {name: values for name, values in places.items() if name in formula.tree.names}


class _Outputs:
    """The times at which a run is read: the levels, and the frames."""

    def __init__(self, levels: Levels, frame_times: Floats) -> None:
        self._levels, self._frames = levels, frame_times

    def lags(self, times: Floats) -> Floats:
        """Give the time from each of these to the next output. They are before the end of the run."""
        numbers = self._levels.numbers(times)
        numbers += self._levels.times(numbers) <= times
        frames = self._frames[self._frames.searchsorted(times, side="right")]
        return np.asarray(np.minimum(self._levels.times(numbers), frames) - times)

    def snap(self, times: Floats) -> Floats:
        """Move each time that is a rounding error before an output onto it."""
        lags = self.lags(times)
        return np.where(lags <= ROUNDING * times, times + lags, times)


def _require_memory(unknowns: int, rates: int, limits: Limits) -> None:
    needed = _BYTES_AT_REST + 8 * unknowns * (rates + _WORKING_ARRAYS)
    if needed > max(limits.max_job_memory_bytes, 1.2 * _BYTES_AT_REST):
        cause = f"steps on {unknowns:,} unknowns would take about {needed:,} bytes of memory"
        raise SolveError(f"{cause}, and {limits.quote('max_job_memory_bytes')}")


def _term_of(problem: ProblemDocument, path: Path) -> Term:
    if path[0] == "initial":
        return Term.CAPACITIVE
    return Term.INPUT if is_current(problem, path) else Term.AXIAL


def _sampled_formulas(problem: ProblemDocument) -> Iterator[Formula]:
    yield Formula.of(problem, "reaction", problem.reaction)
    for key in ("k1", "k2", "velocity"):
        if isinstance(value := getattr(problem.equation, key), str):
            yield Formula.of(problem, f"equation.{key}", value)


def _currents(
    problem: ProblemDocument, mesh: FixedMesh, forcing: Forcing, signals: list[Piecewise]
) -> Iterator[LocalCurrent]:
    reaction = Formula.of(problem, "reaction", problem.reaction)
    if not reaction.is_zero:
        yield Reaction(reaction, mesh.points)
    for index, pipette in enumerate(problem.pipettes):
        if pipette.capacitance_pf:
            own = [row for row, path in enumerate(forcing.paths) if path[:2] == ("pipettes", index)]
            sizes = np.concatenate([np.zeros(0), *(np.ravel(forcing.values[row]) for row in own)])  # type: ignore[arg-type]
            point, sent = mesh.points.placed["pipettes", index], Signals([signals[row] for row in own])
            yield PipetteCharging(pipette, point, problem.equation.rest, sent, sizes)
