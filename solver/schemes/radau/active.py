"""Channels and synapses as currents in a step, and the record of the spikes that they make."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solver.active.channels import Kinetics
from solver.active.placement import densities
from solver.active.rates import bad_value, of_voltage, with_limits
from solver.active.spikes import Activity, SpikeDetector
from solver.active.synapses import MICROSIEMENS, EventConductances, evaluated_at
from solver.arrays import AT_ONCE, Complexes, Floats, Indices, Numbers
from solver.compiled import kernel, vectors
from solver.domains.fixed import FixedMesh, Points
from solver.inputs.formula import Formula
from solver.inputs.piecewise import Piecewise
from solver.problem import Grid, Probe, ProblemDocument
from solver.schemes.contour.forcing import Forcing
from solver.schemes.radau.collocation import STAGES, Step, to_modes, to_stages
from solver.schemes.radau.currents import SLOPE_STAGE, LocalCurrent
from solver.schemes.radau.inputs import PROJECTION, Signals
from solver.schemes.radau.newton import NoConvergenceError
from solver.schemes.radau.readings import Recorder
from solver.schemes.radau.stepper import Tolerance

USUAL_RANGE_MV = 100
_ALL_INHERITED = 1e-2
"""At a tolerance this loose, a step's end is no more accurate than its inside, so all points weigh 1."""
_BRIEF_STEP_MS, _SPARSE_FRAMES_MS = 0.25, 1.0
_NEWTON_SHARE_OF_BRIEF_STEPS = 0.1
_WEIGHT_AMID_EVENTS, _NEWTON_SHARE_AMID_EVENTS = 3e-4, 0.5
_ERROR_AMID_EVENTS = 4
"""Where steps span events, a probe's error is about this many times what a step is allowed."""
_NUDGE_MV = 1e-4
_INSTRUMENT_STEP_MS = 0.004
"""What an instrument shows is read this often. A straight line between then finds a spike to 2e-5 ms."""
_MOST_INSTRUMENT_STEPS = 2_000_000
_FEW_EVENTS, _SPARSE_MS, _MOST_RESTARTS = 50, 2.0, 20_000
_LOOSE_SHARE = 3e-3
"""Steps that may ignore a bend of this share need not end at any of many events."""


def _is_read(problem: ProblemDocument, points: Points) -> Numbers:
    """Tell at which points a probe, an electrode or a synapse with a name reads u."""
    is_read = np.zeros(len(points.area), bool)
    for path, entry in problem.placed().items():
        if getattr(entry, "name", None):
            at = points.placed[path]
            is_read |= np.all([values == values[at] for values in points.coordinates.values()], axis=0)
    return is_read


def stops_at_frames(problem: ProblemDocument, spans_events: bool) -> bool:
    """Tell whether frames are so few that steps had better end at them, where their error is far smaller."""
    is_sparse = problem.is_active and problem.frame_count <= problem.domain.t_end / _SPARSE_FRAMES_MS
    reads_between = problem.exact is not None or any(probe.radius for probe in problem.output.probes)
    return is_sparse and not (spans_events or reads_between)


def suited_tolerance(
    tolerance: Tolerance, problem: ProblemDocument, points: Points, spans_events: bool
) -> tuple[Tolerance, Floats]:
    """Suit a tolerance to channels or synapses, and give the weight of each point in a step's error.

    The error within a step matters where an output reads it. Elsewhere only what later steps inherit does,
    which is of order 9 and not 6, and so is the smaller the tighter the tolerance. What a step misses of a
    synaptic event has no net charge, and has mostly died away before it reaches a probe. These weights keep
    the probes at about the tolerance.
    """
    weight = min(math.sqrt(tolerance.as_asked(USUAL_RANGE_MV) / _ALL_INHERITED), 1.0)
    if problem.channels:
        tolerance = replace(tolerance, brief_step=_BRIEF_STEP_MS, newton_share=_NEWTON_SHARE_OF_BRIEF_STEPS)
    if spans_events:  # Newton's error then lies at the synapses, and little of it reaches a probe
        absolute, weight = tolerance.absolute / _ERROR_AMID_EVENTS, _WEIGHT_AMID_EVENTS
        tolerance = replace(tolerance, absolute=absolute, newton_share=_NEWTON_SHARE_AMID_EVENTS)
    if problem.is_read_everywhere and not stops_at_frames(problem, spans_events):
        weight = 1.0
    return tolerance, np.where(_is_read(problem, points), 1.0, weight)


class ChannelCurrent(LocalCurrent):
    """All of a problem's channels, with the state of their gates."""

    def __init__(self, kinetics: Kinetics, u: Floats) -> None:
        """The gates start from their steady values for u [point] at t = 0."""
        kinetics.require_valid(u, u.min(), u.max())
        self._kinetics, self._gates = kinetics, kinetics.steady(u)
        self._stages, self._start = np.zeros((STAGES, *self._gates.shape)), math.nan

    def begin(self, step: Step) -> None:
        self._derivative, self._s = step.derivative, step.s
        self._is_retry, self._start = step.start == self._start, step.start

    def add_currents(self, u: Floats, total: Floats) -> None:
        self._u = u
        low, high = self._kinetics.collocate(self._derivative, u, self._gates, self._stages, total)
        if not self._kinetics.reach(low, high):
            # Most often Newton's method has gone astray, and a shorter step costs less than wider tables.
            if self._is_retry:
                self._kinetics.cover(low, high)
            raise NoConvergenceError("u leaves the range of the channels' rates")

    def add_admittances(self, total: Complexes) -> None:
        self._kinetics.add_admittances(self._u[SLOPE_STAGE], self._stages[SLOPE_STAGE], self._s, total)

    def accept(self, u: Floats) -> None:
        low, high = self._kinetics.collocate(
            self._derivative, u, self._gates, self._stages, np.zeros(u.shape)
        )
        self._kinetics.require_valid(u, low, high)
        self._gates = self._stages[-1].copy()


def channel_conductances(problem: ProblemDocument, points: Points) -> dict[int, Floats]:
    """Give the largest conductances [point] in µS of each channel that is somewhere on these points."""
    has_area, found = np.flatnonzero(points.area), {}
    places = {name: values[has_area] for name, values in points.coordinates.items()}
    types = None if points.types is None else points.types[has_area]
    for index in range(len(problem.channels)):
        conductances = np.zeros(len(points.area))
        conductances[has_area] = points.area[has_area] * densities(problem, index, places, types)
        if conductances.any():
            found[index] = conductances
    return found


class SynapticCurrent(LocalCurrent):
    """All of a problem's synapses. Those that differ only in their events and peaks act as one."""

    def __init__(
        self, problem: ProblemDocument, points: Points, signals: dict[int, list[Piecewise]], share: float
    ) -> None:
        """`signals` add up to the conductance of each synapse that has a `value`, by the synapse's index.

        A signal switches where it bends by this `share` of its size.
        """
        synapses = problem.synapses
        with_events = [index for index, each in enumerate(synapses) if each.value is None]
        firsts: dict[object, int] = {}
        for index in with_events:
            firsts.setdefault(synapses[index].kind, index)
        columns = {kind: column for column, kind in enumerate(firsts)}
        targets = np.array([columns[synapses[index].kind] for index in with_events], np.intp)
        self._events = EventConductances(
            [synapses[index] for index in with_events], targets, problem.domain.t_end
        )
        onsets = len(np.unique(self._events.times))
        self.spans_events = onsets > max(_FEW_EVENTS, problem.domain.t_end / _SPARSE_MS)
        """Whether events are so dense that steps span them, and end only at those that an output sees."""
        self._signals = Signals([signal for each in signals.values() for signal in each])
        self.switches = self._signals.switches(share)

        owners = [*firsts.values(), *(index for index, each in signals.items() for _ in each)]
        self._where = np.array([points.placed["synapses", index] for index in owners], np.intp)
        if not self.spans_events:
            self.switches = np.append(self.switches, self._events.times)
        elif share < _LOOSE_SHARE:
            is_read = _is_read(problem, points) | problem.is_read_everywhere
            seen = self._events.times[is_read[self._where[self._events.targets]]]
            self.switches = np.append(self.switches, seen if len(seen) <= _MOST_RESTARTS else [])
        self._reversals = np.array([synapses[index].reversal_mv for index in owners], float)
        alike: dict[float | str, list[int]] = {}
        for column, index in enumerate(owners):
            if (block := synapses[index].block) is not None:
                alike.setdefault(block, []).append(column)
        self._blocks = [
            (of_voltage(problem, ("synapses", owners[found[0]], "block"), block), np.array(found))
            for block, found in alike.items()
        ]
        self._has_signals = len(owners) > len(firsts)

    def begin(self, step: Step) -> None:
        self._step, self._conductances = step, self._events.projected(step.end, PROJECTION)
        if self._has_signals:
            self._conductances = np.hstack([self._conductances, MICROSIEMENS * self._signals.at_stages(step)])

    def add_currents(self, u: Floats, total: Floats) -> None:
        self._u, self._opened = u, self._conductances.copy() if self._blocks else self._conductances
        for formula, columns in self._blocks:
            self._opened[:, columns] *= _block(formula, u[:, self._where[columns]])
        _add_currents(self._where, self._opened, self._reversals, u, total)

    def add_admittances(self, total: Complexes) -> None:
        slopes = self._opened[SLOPE_STAGE].copy()
        for formula, columns in self._blocks:
            u = self._u[SLOPE_STAGE, self._where[columns]]
            rise = (
                self._conductances[SLOPE_STAGE, columns] * _block(formula, u + _NUDGE_MV) - slopes[columns]
            ) / _NUDGE_MV
            slopes[columns] += rise * (u - self._reversals[columns])
        _add_slopes(self._where, slopes, total)

    def accept(self, u: Floats) -> None:
        for formula, columns in self._blocks:
            _checked_block(formula, u[:, self._where[columns]])
        self._events.advance(self._step.end)


@kernel
def _add_currents(where: Indices, conductances: Floats, reversals: Floats, u: Floats, total: Floats) -> None:
    """Add g (reversal - u) at these points, which may repeat. The conductances are [stage, synapse]."""
    for synapse in range(len(where)):
        point = np.uintp(where[synapse])
        for stage in range(STAGES):
            total[stage, point] += conductances[stage, synapse] * (reversals[synapse] - u[stage, point])


@kernel
def _add_slopes(where: Indices, slopes: Floats, total: Complexes) -> None:
    for synapse in range(len(where)):
        vectors(total, AT_ONCE)[where[synapse]] += slopes[synapse]


def _block(formula: Formula, u: Floats) -> Floats:
    """Give a synapse's block. Where it has no value it counts as 0, until a step is accepted."""
    blocks = with_limits(formula, u)
    return np.where(np.isfinite(blocks), blocks, 0.0)


def _checked_block(formula: Formula, u: Floats) -> Floats:
    blocks = with_limits(formula, u)
    if not (is_good := (blocks >= 0) & (blocks < np.inf)).all():
        raise bad_value(formula, blocks[~is_good][0], u[~is_good][0])
    return blocks


class ActivityRecorder:
    """Finds the probes' spikes, and the currents of the synapses that have names."""

    def __init__(
        self,
        problem: ProblemDocument,
        mesh: FixedMesh,
        forcing: Forcing,
        start: Floats,
        first_u: Floats,
        fineness: int,
    ) -> None:
        """At t = 0, `start` is u - rest at the readings, and `first_u` is u at the mesh's points.

        `fineness` divides the step at which instruments are read.
        """
        self._problem, self._mesh, self._start, output = problem, mesh, start, problem.output
        self._detector = SpikeDetector(problem.spike_threshold - problem.equation.rest, len(problem.probes))

        # A filter or a pipette changes the trace, so those are recorded again, on levels close together.
        filtered = [row for row, probe in enumerate(output.probes) if probe.filter_hz]
        self._instruments = [*filtered, *range(len(output.probes), len(problem.probes))]
        self._rows = [*filtered, *range(len(output.probes), len(problem.readings))]
        steps = min(math.ceil(problem.domain.t_end / _INSTRUMENT_STEP_MS), _MOST_INSTRUMENT_STEPS) * fineness
        fine = _with_probes(problem, [output.probes[row] for row in filtered], grid=Grid(nt=steps))
        self._fine_levels = fine.levels
        self._of_instruments = Recorder(fine, forcing, start[self._rows]) if self._instruments else None

        self._named = [index for index, synapse in enumerate(problem.synapses) if synapse.name]
        self._points = [mesh.points.placed["synapses", index] for index in self._named]
        self._first_u = first_u[self._points]
        beside = _with_probes(problem, [Probe(name="synapse")] * len(self._named), pipettes=(), clamps=())
        self._of_synapses = Recorder(beside, Forcing(), np.zeros(len(self._named))) if self._named else None

    def detect(self, block: Piecewise) -> None:
        """Take the polynomials of u - rest at the readings, as a listener of the run's `Recorder`."""
        if self._problem.probes:
            self._detector.add(block.edges, block.coefficients[:, :, : len(self._problem.probes)])

    def add(self, step: Step, values: Floats) -> None:
        """Take the unknowns [6, unknown] at a step's start and at its stages."""
        if self._of_instruments:
            self._of_instruments.add(step, self._mesh.readings(values)[:, self._rows])
        if self._of_synapses:
            start = self._mesh.read_points(values[0])[self._points]
            stages = to_stages(self._mesh.at_points(to_modes(values[1:]))[self._points], 0.0)
            self._of_synapses.add(step, np.vstack([start, stages]))

    def finish(self) -> Activity:
        problem, trains = self._problem, self._detector.trains()
        if self._of_instruments:
            shown = self._of_instruments.traces()[: len(self._instruments)]
            shown[:, 0] = self._start[self._instruments] + problem.equation.rest
            detector = SpikeDetector(problem.spike_threshold, len(shown))
            detector.add_samples(self._fine_levels.all_times(), shown)
            for row, train in zip(self._instruments, detector.trains(), strict=True):
                trains[row] = train
        names = [probe.name for probe in problem.probes]
        return Activity(dict(zip(names, trains, strict=True)), dict(self._currents()))

    def _currents(self) -> Iterator[tuple[str, Floats]]:
        if self._of_synapses is None:
            return
        problem, voltages, times = self._problem, self._of_synapses.traces(), self._problem.levels.all_times()
        voltages[:, 0] = self._first_u
        for index, u in zip(self._named, voltages, strict=True):
            synapse = problem.synapses[index]
            currents = evaluated_at(problem, index, times) * (synapse.reversal_mv - u)
            if synapse.block is not None:
                currents *= _checked_block(
                    of_voltage(problem, ("synapses", index, "block"), synapse.block), u
                )
            yield str(synapse.name), currents


def _with_probes(problem: ProblemDocument, probes: list[Probe], **changes: object) -> ProblemDocument:
    return problem.model_copy(
        update={"output": problem.output.model_copy(update={"probes": tuple(probes)}), **changes}
    )
