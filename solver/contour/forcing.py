"""Everything that moves u away from rest, each as a load in space times a function of time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from solver.arrays import Floats
from solver.document import Problem, Samples, Signal
from solver.document.base import dotted
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.panels import Span
from solver.inputs.piecewise import Piecewise
from solver.inputs.samples import sampled
from solver.inputs.sampling import Sampling
from solver.inputs.splitting import Split, split
from solver.progress import SILENT, Progress
from solver.space.loads import Load, point_load, side_load, volume_load


@dataclass
class Drives:
    loads: list[Load] = field(default_factory=list)
    signals: list[Piecewise] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unresolved_fraction: float = 0.0
    """The largest fraction of an input that is not resolved in time."""

    def add(self, parts: list[Split], to_load: Callable[[Floats], Load]) -> None:
        for part in parts:
            self.warnings += [part.warning] if part.warning else []
            self.unresolved_fraction = max(self.unresolved_fraction, part.unresolved_fraction)
            if part.profiles.any():
                self.loads.append(to_load(part.profiles))
                self.signals.append(part.signal)


def gather_drives(problem: Problem, sampling: Sampling, span: Span, progress: Progress) -> Drives:
    drives = Drives()
    departure = sampling.initial(problem)[None] - problem.equation.rest
    drives.add(
        [Split(departure, Piecewise.constant(0, span.t_end, impulse=1))], partial(volume_load, sampling.mesh)
    )
    source = split(Formula.of(problem, "source", problem.source), sampling.places(), span, progress)
    drives.add(source, lambda profiles: volume_load(sampling.mesh, sampling.to_nodes(profiles)))
    for (path, value), (places, offset, to_load) in zip(
        problem.signals().items(), _outlets(problem, sampling), strict=True
    ):
        drives.add(_split_signal(problem, dotted(path), value, offset, places, span), to_load)
    return drives


def _outlets(
    problem: Problem, sampling: Sampling
) -> Iterator[tuple[Coordinates, float, Callable[[Floats], Load]]]:
    """For each of `problem.signals()`: where it is read, its value at rest, and how it loads the mesh."""
    per_current = problem.membrane.strength_per_nanoamp if problem.membrane else 1.0

    def on_side(name: str, kind: str, profiles: Floats) -> Load:
        values = sampling.to_nodes(profiles, name).reshape(len(profiles), -1)
        return side_load(sampling.mesh, name, kind, values * per_current if kind == "flux" else values)

    def at_point(place: float, profiles: Floats) -> Load:
        return point_load(sampling.mesh, place, per_current * profiles.ravel())

    for name, side in problem.sides.items():
        at_rest = problem.equation.rest if side.type == "dirichlet" else 0.0
        yield sampling.places(name), at_rest, partial(on_side, name, side.type)
    for source in problem.point_sources:
        yield {"x": np.full((1, 1), source.x)}, 0.0, partial(at_point, source.x)


def _split_signal(
    problem: Problem, name: str, value: Signal, offset: float, places: Coordinates, span: Span
) -> list[Split]:
    if isinstance(value, Samples):
        return [
            Split(np.ones((1, *np.broadcast(*places.values()).shape)), sampled(value, span.t_end, offset))
        ]
    assert isinstance(value, float | str), "solve refuses uploads"
    if value == offset:
        return []
    return split(Formula.of(problem, name, value).minus(offset).at_fixed(places), places, span, SILENT)
