"""Channels and synapses as currents in a step, and the record of the spikes that they make."""

import math
from collections.abc import Iterator

import numpy as np

from solver.active.channels import Kinetics
from solver.active.placement import densities
from solver.active.rates import bad_value, of_voltage, with_limits
from solver.active.spikes import Activity, SpikeDetector
from solver.active.synapses import MICROSIEMENS, EventConductances, evaluated_at
from solver.arrays import Complexes, Floats, Numbers
from solver.domains.fixed import FixedMesh, Points
from solver.inputs.formula import Formula
from solver.inputs.piecewise import Piecewise
from solver.problem import Grid, Probe, ProblemDocument
from solver.schemes.contour.forcing import Forcing
from solver.schemes.radau.collocation import Step
from solver.schemes.radau.currents import LocalCurrent
from solver.schemes.radau.inputs import PROJECTION, Signals
from solver.schemes.radau.readings import Recorder

_NUDGE_MV = 1e-4
_TABLE_SPACING_MV = 1 / 8
_INSTRUMENT_STEP_MS = 0.004
"""What an instrument shows is read this often. A straight line between then finds a spike to 2e-5 ms."""
_MOST_INSTRUMENT_STEPS = 2_000_000
_FEW_EVENTS, _SPARSE_MS, _MOST_RESTARTS = 50, 2.0, 20_000
_LOOSE_SHARE = 3e-3
"""Steps that may ignore a bend of this share need not end at any of many events."""


def read_points(problem: ProblemDocument, points: Points) -> Numbers:
    """Tell at which points an output reads u. Frames read it everywhere."""
    is_read = np.full(len(points.area), problem.is_read_everywhere)
    for path, entry in problem.placed().items():
        if getattr(entry, "name", None):
            at = points.placed[path]
            is_read |= np.all([values == values[at] for values in points.coordinates.values()], axis=0)
    return is_read


def error_weights(problem: ProblemDocument, points: Points, spans_events: bool) -> Floats:
    """Give the weight of each point in a step's error.

    The error within a step matters where an output reads it. Elsewhere only what later steps inherit does,
    and that is of order 9 and not 6. What a step misses of a synaptic event has no net charge, and has mostly
    died away before it reaches a probe. These weights keep the probes at about the tolerance.
    """
    return np.where(read_points(problem, points), 1.0, 3e-4 if spans_events else 1e-2)


class ChannelCurrent(LocalCurrent):
    """One kind of channel, at the points that have it. `gates` [gate, point] are those of the latest step."""

    def __init__(self, index: int, kinetics: Kinetics, conductances: Floats) -> None:
        """`index` counts the document's channels. `conductances` [point] are the largest, in µS."""
        points = np.flatnonzero(conductances)
        is_unbroken = points[-1] - points[0] < len(points)
        self.where = slice(points[0], points[-1] + 1) if is_unbroken else points
        self.index, self.kinetics, self.conductances = index, kinetics, conductances[points]

    def start(self, u: Floats) -> None:
        """Put the gates at their steady values for u at t = 0."""
        self.kinetics.require_valid(u)
        self.gates = self.kinetics.steady(u)
        self._stages = np.empty((len(self.gates), 5, len(u)))

    def begin(self, step: Step) -> None:
        self._derivative, self._s = step.derivative, step.s

    def at_stages(self, u: Floats) -> Floats:
        self._u = np.ascontiguousarray(u)
        self.kinetics.collocate(self._derivative, self._u, self.gates, self._stages)
        return self.kinetics.currents(self.conductances, self._u, self._stages)

    def admittances(self) -> Complexes:
        return self.kinetics.admittances(self.conductances, self._u[2], self._stages[:, 2].copy(), self._s)

    def accept(self, u: Floats) -> None:
        u = np.ascontiguousarray(u)
        self.kinetics.require_valid(u)
        self.kinetics.collocate(self._derivative, u, self.gates, self._stages)
        self.gates = self._stages[:, -1].copy()


def channel_currents(problem: ProblemDocument, points: Points, fineness: int = 1) -> Iterator[ChannelCurrent]:
    """Yield each channel that is somewhere on these points. `fineness` divides the tables' spacing."""
    has_area = np.flatnonzero(points.area)
    places = {name: values[has_area] for name, values in points.coordinates.items()}
    types = None if points.types is None else points.types[has_area]
    for index in range(len(problem.channels)):
        conductances = np.zeros(len(points.area))
        conductances[has_area] = points.area[has_area] * densities(problem, index, places, types)
        if conductances.any():
            yield ChannelCurrent(index, Kinetics(problem, index, _TABLE_SPACING_MV / fineness), conductances)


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
        self.where = np.array([points.placed["synapses", index] for index in owners], np.intp)
        if not self.spans_events:
            self.switches = np.append(self.switches, self._events.times)
        elif share < _LOOSE_SHARE:
            seen = self._events.times[read_points(problem, points)[self.where[self._events.targets]]]
            self.switches = np.append(self.switches, seen if len(seen) <= _MOST_RESTARTS else [])
        self._reversals = np.array([synapses[index].reversal_mv for index in owners])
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

    def at_stages(self, u: Floats) -> Floats:
        self._u, self._drives = u, self._driving(u)
        return self._conductances * self._drives

    def admittances(self) -> Floats:
        slopes = (self._drives[2] - self._driving(self._u[2:3] + _NUDGE_MV)[0]) / _NUDGE_MV
        return np.asarray(self._conductances[2] * slopes)

    def accept(self, u: Floats) -> None:
        for formula, columns in self._blocks:
            _checked_block(formula, u[:, columns])
        self._events.advance(self._step.end)

    def _driving(self, u: Floats) -> Floats:
        """Give block(u) (reversal - u). A block without a value counts as 0 until a step is accepted."""
        drives: Floats = self._reversals - u
        for formula, columns in self._blocks:
            blocks = with_limits(formula, u[:, columns])
            drives[:, columns] *= np.where(np.isfinite(blocks), blocks, 0.0)
        return drives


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
            self._of_synapses.add(
                step, self._mesh.at_points(values)[:, self._points] - self._problem.equation.rest
            )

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
