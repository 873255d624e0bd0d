"""The `contour` scheme: u(t) - rest = Re sum_s weights(t, s) H(s), summed over the inputs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from solver.arrays import ROUNDING, Floats, chunks
from solver.coefficients import Coefficients
from solver.domains.contract import Discretization
from solver.inputs.panels import Span
from solver.inputs.pieces import merged
from solver.inputs.piecewise import Piecewise
from solver.inputs.splitting import Splitter
from solver.limits import Limits
from solver.memory import MOST_PECLET, Memory
from solver.problem import Fault, ProblemDocument
from solver.progress import Progress
from solver.reuse import reused
from solver.schemes.contour.convolution import KEPT_VALUES, AnyHistory, Convolution
from solver.schemes.contour.forcing import ForcedResponse, Forcing, gather_forcing
from solver.schemes.contract import Scheme

_GROUP = 64
"""Loads go in groups of this many, so that the weights of many frames fit in memory however many loads."""
_GAINS_OF_A_GROUP = 2**13
"""Without frames, a group has up to this many pairs of a load and a probe."""

_Group = tuple[Convolution, ForcedResponse, list[AnyHistory]]


class Contour(Scheme):
    """Inverts the Laplace transform on a hyperbola. It takes no steps, and is good to about ten digits."""

    takes_steps = False

    def __init__(self, problem: ProblemDocument, frame_times: Floats, limits: Limits) -> None:
        super().__init__(problem, frame_times, limits)
        levels = problem.levels
        self._times = merged(frame_times[frame_times > 0], np.array([levels.t_end]))
        self._splitter = Splitter(Span(t_end=levels.t_end, first_output=min(self._times[0], levels.step)))
        self._signals: list[Piecewise] = []
        self._shared: list[Convolution] = []

    @staticmethod
    def faults(problem: ProblemDocument) -> Iterator[Fault]:
        if problem.is_active:
            yield ("scheme",), 'contour has no channels, synapses or spikes; leave scheme out, or use "radau"'
        if problem.reaction:
            yield ("reaction",), 'contour solves linear equations only; leave scheme out, or use "radau"'

    @staticmethod
    def grid_faults(problem: ProblemDocument) -> Iterator[Fault]:
        if not problem.is_general:
            return
        coefficients, instead = Coefficients.of(problem), 'use "scheme": "radau"'
        if coefficients.varies_in_time:
            yield ("scheme",), f"contour needs coefficients that do not depend on t; {instead}"
        elif coefficients.peclet > MOST_PECLET * (1 + ROUNDING):
            cause = (
                f"the integral of |velocity|/k1 is {coefficients.peclet:.4g}, above contour's {MOST_PECLET}"
            )
            yield ("scheme",), f"{cause}; {instead}"
        elif coefficients.may_grow(problem):
            cause = "the drift enters at a neumann or robin side and piles up, so u may grow exponentially"
            yield ("scheme",), f"{cause}, which contour cannot follow. Give a flux side, or {instead}"

    def start(self, space: Discretization[Any], progress: Progress) -> "ContourRun":
        forcing = gather_forcing(self.problem, space, self._splitter, progress)
        return ContourRun(self.problem, space, forcing, self._convolutions(forcing.signals))

    def check(self) -> "Contour":
        return self

    def _convolutions(self, signals: list[Piecewise]) -> list[Convolution]:
        """Give a convolution for each group. Meshes share them, unless an input was split anew on each."""
        if list(map(id, self._signals)) != list(map(id, signals)):
            groups, levels = _groups(self.problem, len(signals)), self.problem.levels
            sector, kept = Memory.of(self.problem).sector, KEPT_VALUES // max(len(groups), 1)

            def make() -> tuple[list[Piecewise], list[Convolution]]:
                return signals, [
                    Convolution(signals[group], levels, self._times, sector=sector, kept_values=kept)
                    for group in groups
                ]

            # Signals that are made anew for each mesh would be of no use to another solve.
            key = (
                "convolutions",
                tuple(map(id, signals)),
                levels,
                self._times.tobytes(),
                sector,
                len(groups) and groups[0].stop,
            )
            self._signals, self._shared = make() if self._signals else reused(key, make)
        return self._shared


def _groups(problem: ProblemDocument, loads: int) -> list[slice]:
    has_frames = problem.frame_count or problem.exact is not None or problem.source
    return chunks(loads, max(_GROUP, 0 if has_frames else _GAINS_OF_A_GROUP // max(len(problem.readings), 1)))


class ContourRun:
    """Joins the convolutions to the responses of one mesh. If there are none, u stays at rest."""

    steps = None

    def __init__(
        self,
        problem: ProblemDocument,
        space: Discretization[Any],
        forcing: Forcing,
        convolutions: list[Convolution],
    ) -> None:
        self._rest, self._levels = problem.equation.rest, problem.levels
        self._clamps, self._forcing = problem.clamps, forcing
        self.warnings, self.unresolved_fraction = forcing.warnings, forcing.unresolved_fraction
        self.loads: Sequence[Any] = forcing.loads
        self.briefest_lag = min((each.window for each in convolutions), default=self._levels.t_end)
        self._groups = [
            (each, ForcedResponse(problem, space, forcing.part(group), each.s, each.rate), each.histories())
            for each, group in zip(convolutions, _groups(problem, len(self.loads)), strict=True)
        ]
        self.space = self._groups[-1][1].space if self._groups else space

    def frames(self, times: Floats, progress: Progress) -> Floats:
        def of_groups() -> Iterator[Floats]:
            for (convolution, response, histories), share in self._with_shares(progress):
                blocks = []
                for block, weights in convolution.weights(times, histories):
                    blocks.append(response.frames(*weights))
                    share(block.stop / len(times))
                yield blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

        return self._total(of_groups(), (len(times), *self.space.shape))

    def traces(self, progress: Progress) -> Floats:
        count = self.space.probe_count + len(self._clamps)
        of_groups = (
            convolution.traces(map(response.at_probes, range(len(histories))), count, share)
            for (convolution, response, histories), share in self._with_shares(progress)
        )
        traces = self._total(of_groups, (count, self._levels.count + 1))
        forcing = self._forcing
        for path, values, signal in zip(forcing.paths, forcing.values, forcing.signals, strict=True):
            if path[0] == "clamps":
                traces[self.space.probe_count + int(path[1]), 0] += (
                    signal.coefficients[0].sum(axis=0) @ values
                )
        return traces

    def _with_shares(self, progress: Progress) -> Iterator[tuple[_Group, Progress]]:
        for index, group in enumerate(self._groups):
            yield group, progress.part(index / len(self._groups), (index + 1) / len(self._groups))

    def _total(self, departures: Iterator[Floats], shape: tuple[int, ...]) -> Floats:
        """Add up the groups' departures from rest, in the memory of the first."""
        total = next(departures) if self._groups else np.zeros(shape)
        for departure in departures:
            total += departure
        if self._rest:
            total += self._rest
        return total
