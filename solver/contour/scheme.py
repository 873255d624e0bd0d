"""The `contour` scheme: u(t) - rest = Re sum_s weights(t, s) H(s), summed over the inputs."""

import numpy as np

from solver.arrays import Floats, chunks
from solver.contour.forcing import gather_drives
from solver.contour.history import History
from solver.contour.quadrature import Quadrature
from solver.contour.traces import add_traces
from solver.document import Problem
from solver.inputs.panels import Span
from solver.inputs.piecewise import Piecewise
from solver.inputs.sampling import Sampling
from solver.levels import Levels
from solver.progress import Progress
from solver.space.probes import Probes
from solver.space.response import Response

_WEIGHTS_AT_ONCE = 2**19

# Over a window this much shorter than a panel, the powers that the near hyperbola finds hard are tiny.
_WINDOW_OF_A_CURVED_PANEL = 1 / 16


class ContourRun:
    def __init__(self, problem: Problem, sampling: Sampling, frame_times: Floats, progress: Progress) -> None:
        """`frame_times` lists the times, beside the levels, at which frames may be asked for."""
        self._problem, self._mesh, self._levels = problem, sampling.mesh, Levels.of(problem)
        t_end = problem.domain.t_end
        frame_times = np.unique(np.append(frame_times[frame_times > 0], t_end))
        span = Span(t_end=t_end, first_output=min(frame_times[0], self._levels.step))
        drives = gather_drives(problem, sampling, span, progress)
        self.warnings, self.unresolved_fraction = drives.warnings, drives.unresolved_fraction
        self.held_arrays = sum(len(load.plain) * (1 if load.reactive is None else 3) for load in drives.loads)
        self._signals = [_snapped(signal, self._levels, frame_times) for signal in drives.signals]
        self.window = min(
            (_window(signal, self._levels, frame_times) for signal in self._signals), default=t_end
        )
        if self._signals:
            powers = max(signal.powers for signal in self._signals)
            self._quadrature = Quadrature(window=self.window, t_end=t_end, powers=powers)
            self._response = Response(problem, self._mesh, drives.loads, self._quadrature.s)
        self._histories = [History(signal, self._quadrature.wide) for signal in self._signals]

    def frames(self, times: Floats, progress: Progress) -> Floats:
        if not self._signals:
            return np.full((len(times), *self._mesh.shape), self._problem.equation.rest)
        per_frame = len(self._quadrature.s) * sum(signal.terms for signal in self._signals)
        blocks = []
        for chunk in chunks(len(times), _WEIGHTS_AT_ONCE // per_frame):
            blocks.append(self._departures(times[chunk]))
            progress(chunk.stop / len(times))
        frames = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        if self._problem.equation.rest:
            frames += self._problem.equation.rest
        return frames

    def traces(self, probes: Probes, progress: Progress) -> Floats:
        traces = np.zeros((len(probes), self._levels.count + 1))
        for index, signal in enumerate(self._signals):
            gains, instant = self._response.at_probes(index, probes)
            add_traces(
                traces,
                signal=signal,
                gains=gains,
                instant=instant,
                quadrature=self._quadrature,
                levels=self._levels,
                progress=progress.part(index / len(self._signals), (index + 1) / len(self._signals)),
            )
        traces += self._problem.equation.rest
        return traces

    def _departures(self, times: Floats) -> Floats:
        expansions = [signal.expansions(times, self._quadrature.window) for signal in self._signals]
        weights = [
            self._quadrature.weights(history.advance(times), recent)
            for history, recent in zip(self._histories, expansions, strict=True)
        ]
        return self._response.frames(weights, [recent[:, 0] for recent in expansions])


def _snapped(signal: Piecewise, levels: Levels, frame_times: Floats) -> Piecewise:
    """An edge that is a rounding error before an output is meant to be on it."""
    if len(signal.widths) == 1:
        return signal
    signal = signal.snapped(levels.nearest(signal.edges))
    between = frame_times[levels.nearest(frame_times) != frame_times]
    if not len(between):
        return signal
    return signal.snapped(between[np.searchsorted((between[:-1] + between[1:]) / 2, signal.edges)])


def _window(signal: Piecewise, levels: Levels, frame_times: Floats) -> float:
    """The longest time before every output in which the signal has no edge."""
    starts = signal.edges[:-1]
    nearest = levels.numbers(starts)
    next_levels = levels.times(nearest + (levels.times(nearest) <= starts))
    before_frames = frame_times - starts[signal.panels_before(frame_times)]
    window = min((next_levels - starts).min(), before_frames.min())
    if signal.powers > 2:
        widths = signal.widths[(next_levels <= signal.edges[1:])]
        narrowest = min(widths.min(), signal.widths[signal.panels_before(frame_times)].min())
        window = min(window, narrowest * _WINDOW_OF_A_CURVED_PANEL)
    return float(window)
