"""Everything that moves u away from rest, each as a load in space times a function of time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from solver.arrays import Complexes, Floats
from solver.domains.contract import Discretization
from solver.inputs.formula import Formula
from solver.inputs.piecewise import Piecewise
from solver.inputs.splitting import Sampler, Split, Splitter
from solver.memory import Memory
from solver.problem import Path, ProblemDocument, Samples, Signal, dotted
from solver.progress import SILENT, Progress
from solver.rig import Amplifiers, passed_share


@dataclass
class Forcing:
    """The inputs on one mesh. Input k is `loads[k]` in space times `signals[k]` in time."""

    loads: list[Any] = field(default_factory=list)
    signals: list[Piecewise] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    """The input in the document that each load comes from."""
    values: list[Floats | None] = field(default_factory=list)
    """The size of each term, if the input is a pipette's current or a clamp's command."""
    warnings: list[str] = field(default_factory=list)
    unresolved_fraction: float = 0.0
    """The largest fraction of an input that is not resolved in time."""

    def part(self, which: slice) -> "Forcing":
        """Give some of the inputs."""
        return Forcing(self.loads[which], self.signals[which], self.paths[which], self.values[which])

    def add(self, path: Path, splits: list[Split[Any]], sampler: Sampler[Any] | None = None) -> None:
        """Add the parts of an input. With `sampler` they hold plain values, which it turns into loads."""
        for split in splits:
            course = split.course
            if course.warning:
                self.warnings.append(course.warning)
            if course.warning or split.load is not None:
                self.unresolved_fraction = max(self.unresolved_fraction, course.unresolved_fraction)
            if split.load is not None:
                self.loads.append(sampler.to_load(split.load) if sampler else split.load)
                self.values.append(split.load.ravel() if sampler else None)
                self.signals.append(course.signal)
                self.paths.append(path)


def gather_forcing(
    problem: ProblemDocument, space: Discretization[Any], splitter: Splitter, progress: Progress
) -> Forcing:
    """Read every input of the problem on this mesh."""
    forcing = Forcing()
    forcing.add(("initial",), [Split(space.initial_load(), splitter.impulse)])
    source = Formula.of(problem, "source", problem.source)
    forcing.add(("source",), splitter.split(source, partial(space.sampler, ("source",)), progress))
    for path, value in problem.signals().items():
        if path[0] == "synapses":
            continue  # a conductance is no load
        sampler_of = partial(space.sampler, path)
        if path[0] in ("pipettes", "clamps"):  # their instruments show the values too
            plain = partial(_plain, sampler := sampler_of(None))
            forcing.add(path, _split_signal(problem, path, value, plain, splitter), sampler)
        else:
            forcing.add(path, _split_signal(problem, path, value, sampler_of, splitter))
    for index, point in enumerate(problem.point_sources):
        if point.amount:
            load = space.sampler(("point_sources", index, "value"), None).to_load(
                np.full((1, 1, 1), point.amount)
            )
            forcing.add(("initial", index), [Split(load, splitter.impulse)])
    if problem.pipettes:
        charge_pipettes(forcing, problem, space, splitter, space.initial_at_probes())
    return forcing


def charge_pipettes(
    forcing: Forcing,
    problem: ProblemDocument,
    space: Discretization[Any],
    splitter: Splitter,
    readings: Floats,
) -> None:
    """Start each pipette at the cell's voltage among the `readings`, by an impulse of current into it."""
    for index, pipette in enumerate(problem.pipettes):
        start = readings[len(problem.output.probes) + index] - problem.equation.rest
        if charge := pipette.capacitance_nf * start:
            sampler = space.sampler(("pipettes", index, "value"), None)
            forcing.add(("pipettes", index), [Split(np.full((1, 1, 1), charge), splitter.impulse)], sampler)


def synaptic_signals(
    problem: ProblemDocument, splitter: Splitter, forcing: Forcing
) -> dict[int, list[Piecewise]]:
    """Give the functions of time that add up to each synapse's `value`. `forcing` takes their warnings."""
    found, plain = {}, Sampler({"x": np.zeros((1, 1))}, np.asarray)
    for path, value in problem.signals().items():
        if path[0] == "synapses":
            courses = [
                split.course for split in _split_signal(problem, path, value, lambda _: plain, splitter)
            ]
            forcing.add(path, [Split(None, course) for course in courses])
            found[int(path[1])] = [course.signal for course in courses]
    return found


def _plain(sampler: Sampler[Any], _: Formula | None) -> Sampler[Floats]:
    return Sampler(sampler.places, np.asarray)


def _split_signal(
    problem: ProblemDocument,
    path: Path,
    value: Signal,
    sampler_of: Callable[[Formula | None], Sampler[Any]],
    splitter: Splitter,
) -> list[Split[Any]]:
    at_rest = problem.value_at_rest(path)
    if isinstance(value, Samples):
        return [splitter.split_samples(value, at_rest, sampler_of(None))]
    assert isinstance(value, float | str), "solve refuses uploads"
    if value == at_rest:
        return []
    formula = Formula.of(problem, dotted(path), value).minus(at_rest).at_fixed(sampler_of(None).places)
    return splitter.split(formula, sampler_of, SILENT)


class ForcedResponse:
    """A mesh's `Response` to a forcing, as the rig drives it and reads it.

    Every current takes the memory's factor on inputs, and a pipette passes on only a share of its own.
    `at_probes` gives the rows of `Amplifiers`: the readings, and then the clamps' commands.
    """

    def __init__(
        self,
        problem: ProblemDocument,
        space: Discretization[Any],
        forcing: Forcing,
        s: Complexes,
        rate: float,
    ) -> None:
        """The mesh is chosen to resolve `rate`, and responds at the points `s`."""
        memory = Memory.of(problem)
        self.space = space.resolving(forcing.loads, rate)
        self._response, self._amplifiers = self.space.response(forcing.loads, s), Amplifiers(problem, s)
        self._forcing, self._rest, self._has_filter = forcing, problem.equation.rest, memory.has_filter
        on_inputs = memory.factors(s).input if memory.scales_input else None
        self._scales = [on_inputs if is_current(problem, path) else None for path in forcing.paths]
        for index, path in enumerate(forcing.paths):
            if path[0] == "pipettes":
                share = passed_share(problem.pipettes[int(path[1])], s)
                self._scales[index] = share if on_inputs is None else share * on_inputs

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        pairs = zip(weights, self._scales, strict=True)
        return self._response.frames([w if scale is None else w * scale for w, scale in pairs], values)

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        (gains, instant), path, start = self._response.at_probes(index), self._forcing.paths[index], None
        if (scale := self._scales[index]) is not None:
            gains = gains * scale
        if self._has_filter and path == ("initial",):
            start = self.space.initial_at_probes() - self._rest
        return self._amplifiers.show(gains, instant, path, self._forcing.values[index], start)


def is_current(problem: ProblemDocument, path: Path) -> bool:
    """Tell whether an input takes the memory's factor on inputs. The others are initial data and sides."""
    return problem.sides[str(path[1])].type == "flux" if path[0] == "boundary" else path[0] != "initial"
