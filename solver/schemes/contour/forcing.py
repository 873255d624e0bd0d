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

_REACH = 64
"""The largest |s| on the contour, times the shortest lag that it serves."""


@dataclass
class Forcing:
    """The inputs on one mesh. Input k is `loads[k]` in space times `signals[k]` in time."""

    loads: list[Any] = field(default_factory=list)
    signals: list[Piecewise] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    """The input in the document that each load comes from."""
    warnings: list[str] = field(default_factory=list)
    unresolved_fraction: float = 0.0
    """The largest fraction of an input that is not resolved in time."""

    def part(self, which: slice) -> "Forcing":
        """Give some of the loads, with their signals and paths."""
        return Forcing(self.loads[which], self.signals[which], self.paths[which])

    def add(self, path: Path, splits: list[Split[Any]]) -> None:
        for split in splits:
            course = split.course
            if course.warning:
                self.warnings.append(course.warning)
            if course.warning or split.load is not None:
                self.unresolved_fraction = max(self.unresolved_fraction, course.unresolved_fraction)
            if split.load is not None:
                self.loads.append(split.load)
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
        sampler_of = partial(space.sampler, path)
        forcing.add(path, _split_signal(problem, path, value, sampler_of, splitter))
    return forcing


def clamp_command(
    problem: ProblemDocument, index: int, space: Discretization[Any], splitter: Splitter
) -> list[tuple[Floats, Piecewise]]:
    """Split a clamp's value, less `rest`, into functions of time, each after the factors of its terms."""
    path = ("clamps", index, "value")
    plain = Sampler(space.sampler(path, None).places, np.ravel)
    splits = _split_signal(problem, path, problem.clamps[index].value, lambda _: plain, splitter)
    return [(split.load, split.course.signal) for split in splits if split.load is not None]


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
    """A mesh's `Response` to a forcing, with the factor that the memory puts on every current."""

    def __init__(
        self, problem: ProblemDocument, space: Discretization[Any], forcing: Forcing, s: Complexes
    ) -> None:
        memory = Memory.of(problem)
        self.space = space.resolving(forcing.loads, abs(s).max() / _REACH)
        self._response, self._factor = self.space.response(forcing.loads, s), memory.factors(s).input
        self._is_scaled = [memory.scales_input and _is_current(problem, path) for path in forcing.paths]

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        pairs = zip(weights, self._is_scaled, strict=True)
        return self._response.frames([w * self._factor if scaled else w for w, scaled in pairs], values)

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        gains, instant = self._response.at_probes(index)
        return gains * self._factor if self._is_scaled[index] else gains, instant


def _is_current(problem: ProblemDocument, path: Path) -> bool:
    return problem.sides[str(path[1])].type == "flux" if path[0] == "boundary" else path[0] != "initial"
