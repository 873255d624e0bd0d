"""The `contour` scheme: u(t) - rest = Re sum_s weights(t, s) H(s), summed over the inputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from solver.arrays import Floats
from solver.contour.convolution import Convolution, snapped_to_outputs
from solver.contour.forcing import ForcedResponse, Forcing, clamp_command, gather_forcing
from solver.document import ProblemDocument
from solver.inputs.panels import Span
from solver.inputs.splitting import Splitter
from solver.progress import Progress
from solver.scheme import Scheme
from solver.space import Discretization


class Contour(Scheme):
    """Inverts the Laplace transform on a hyperbola. It takes no steps, and is good to about ten digits."""

    takes_steps = False

    def __init__(self, problem: ProblemDocument, frame_times: Floats) -> None:
        super().__init__(problem, frame_times)
        levels = problem.levels
        self._times = np.unique(np.append(frame_times[frame_times > 0], levels.t_end))
        self._splitter = Splitter(Span(t_end=levels.t_end, first_output=min(self._times[0], levels.step)))
        self._latest: tuple[list[Any], Convolution] | None = None

    def start(self, space: Discretization[Any], progress: Progress) -> "ContourRun":
        forcing = gather_forcing(self.problem, space, self._splitter, progress)
        return ContourRun(self.problem, space, forcing, self._convolution(forcing))

    def commands(self, space: Discretization[Any], times: Floats) -> Floats:
        """Give each clamp's value at [clamp, time], for levels or frame times.

        At a jump it is the value just before, which is the one that u has felt. At 0 it is the first value.
        """
        problem, later = self.problem, times > 0
        values = np.full((len(problem.clamps), len(times)), problem.equation.rest)
        for index, row in enumerate(values):
            for factors, signal in clamp_command(problem, index, space, self._splitter):
                snapped = snapped_to_outputs(signal, problem.levels, self._times)
                row[later] += snapped.expansions(times[later], 1.0)[:, 0] @ factors
                row[~later] += signal.coefficients[0].sum(axis=0) @ factors
        return values

    def _convolution(self, forcing: Forcing) -> Convolution | None:
        """Meshes share a convolution, unless an input had to be split numerically on each."""
        signals = forcing.signals
        if not signals:
            return None
        if self._latest is None or list(map(id, self._latest[0])) != list(map(id, signals)):
            self._latest = signals, Convolution(signals, self.problem.levels, self._times)
        return self._latest[1]


class ContourRun:
    """Joins a convolution to the response of one mesh. Without a convolution, u stays at rest."""

    def __init__(
        self,
        problem: ProblemDocument,
        space: Discretization[Any],
        forcing: Forcing,
        convolution: Convolution | None,
    ) -> None:
        self._rest, self._levels = problem.equation.rest, problem.levels
        self._space, self._convolution = space, convolution
        self.warnings, self.unresolved_fraction = forcing.warnings, forcing.unresolved_fraction
        self.loads: Sequence[Any] = forcing.loads
        self.briefest_lag = convolution.window if convolution else self._levels.t_end
        if convolution:
            self._response = ForcedResponse(problem, space, forcing, convolution.s)
            self._histories = convolution.histories()

    def frames(self, times: Floats, progress: Progress) -> Floats:
        if not self._convolution:
            return np.full((len(times), *self._space.shape), self._rest)
        blocks = []
        for block, weights in self._convolution.weights(times, self._histories):
            blocks.append(self._response.frames(*weights))
            progress(block.stop / len(times))
        frames = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        if self._rest:
            frames += self._rest
        return frames

    def traces(self, progress: Progress) -> Floats:
        count = self._space.probe_count
        if not self._convolution:
            return np.full((count, self._levels.count + 1), self._rest)
        gains = map(self._response.at_probes, range(len(self.loads)))
        traces = self._convolution.traces(gains, count, progress)
        traces += self._rest
        return traces
