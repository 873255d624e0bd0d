"""The time side of `contour`: the points s at which a mesh must respond, and the weights on its responses."""

from collections.abc import Iterator, Sequence

import numpy as np

from solver.arrays import Complexes, Floats, chunks
from solver.inputs.piecewise import Piecewise
from solver.problem.levels import Levels
from solver.progress import Progress
from solver.schemes.contour.constant import ConstantFilter, ConstantHistory, is_constant
from solver.schemes.contour.history import History
from solver.schemes.contour.pooled import PooledFilter
from solver.schemes.contour.quadrature import Quadrature
from solver.schemes.contour.traces import FEW_PANELS, TraceFilter, trace_filter
from solver.schemes.contour.uneven import has_many_samples

_WEIGHTS_AT_ONCE = 2**20
KEPT_VALUES = 2**23
"""How many numbers the filters of one solve may keep from one mesh to the next."""

_POOLED_PER_PROBE, _MANY_LEVELS = (24, 128), 10_000
"""From this many signals for each probe, with few levels and with many, it pays to sum them first."""

# Over a window this much shorter than a panel, the powers that the near hyperbola finds hard are tiny.
_WINDOW_OF_A_CURVED_PANEL = 1 / 16

AnyHistory = History | ConstantHistory
Weights = tuple[list[Complexes], list[Floats]]
"""For each signal, its weights [time, term, s] and its values [time, term], for `Response.frames`."""


class Convolution:
    """Convolves some signals with any response: u(t) - rest = Re sum_s weights(t, s) response(s).

    It holds at the levels and at `times`, which increase and are above 0. Nothing in it depends on a mesh
    or on the equation's coefficients: it serves every response that is analytic outside `sector`.
    """

    def __init__(
        self,
        signals: Sequence[Piecewise],
        levels: Levels,
        times: Floats,
        *,
        sector: float = 0.0,
        kept_values: int = KEPT_VALUES,
    ) -> None:
        self._levels = levels
        distinct = {id(signal): signal for signal in signals}  # many electrodes may play one recording
        snapped = {key: snapped_to_outputs(signal, levels, times) for key, signal in distinct.items()}
        self.signals = [snapped[id(signal)] for signal in signals]
        self.window = min(_window(signal, levels, times) for signal in snapped.values())
        """The shortest time from an edge of a signal to an output. Over it, each signal is a polynomial."""
        powers = max(map(_powers_needed, snapped.values()))
        self._quadrature = Quadrature(window=self.window, t_end=levels.t_end, powers=powers, sector=sector)
        self.s, self.rate = self._quadrature.s, self._quadrature.rate
        self._filters: dict[tuple[int, int], TraceFilter | ConstantFilter] = {}
        self._spare_values = kept_values
        self._poolable = {
            index: signal
            for index, signal in enumerate(self.signals)
            if len(signal.widths) <= FEW_PANELS and not is_constant(signal)
        }
        if sum(len(signal.widths) for signal in self._poolable.values()) * len(self.s) > kept_values:
            self._poolable = {}  # a pool keeps a history for both ends of every panel
        self._pool: PooledFilter | None = None
        self._latest: tuple[Floats, Weights] | None = None

    def histories(self) -> list[AnyHistory]:
        """Start the state that `weights` carries forwards, from t = 0."""
        s = self._quadrature.wide
        return [
            ConstantHistory(each, s) if is_constant(each) else History(each, s, self.window)
            for each in self.signals
        ]

    def weights(self, times: Floats, histories: list[AnyHistory]) -> Iterator[tuple[slice, Weights]]:
        """Yield the weights for each block of these times, which follow those that the histories saw."""
        per_time = len(self.s) * sum(signal.terms for signal in self.signals)
        for block in chunks(len(times), _WEIGHTS_AT_ONCE // per_time):
            # The second mesh asks for the times that the first just had.
            if self._latest is None or not np.array_equal(self._latest[0], times[block]):
                self._latest = times[block], self._weights(times[block], histories)
            yield block, self._latest[1]

    def traces(self, gains: Iterator[tuple[Complexes, Floats]], count: int, progress: Progress) -> Floats:
        """Give u - rest at [probe, level] for `count` probes, from each signal's `Response.at_probes`."""
        traces = np.zeros((count, self._levels.count + 1))
        pooled, responses = self._poolable, []
        if len(pooled) < count * _POOLED_PER_PROBE[self._levels.count > _MANY_LEVELS]:
            pooled = {}
        done = 0
        for index, (at_s, instant) in enumerate(gains):
            if index in pooled:
                responses.append((at_s, instant))
                continue
            share = progress.part(done / len(self.signals), (done := done + 1) / len(self.signals))
            self._filter(index, count).add_to(traces, at_s, instant, share)
        if pooled:
            pool = self._pool or PooledFilter(list(pooled.values()), self._quadrature, self._levels)
            at_s, instant = (np.concatenate(parts) for parts in zip(*responses, strict=True))
            pool.add_to(traces, at_s, instant, progress.part(done / len(self.signals), 1))
            self._pool = pool
        return traces

    def _filter(self, index: int, probes: int) -> TraceFilter | ConstantFilter:
        """Give a signal's filter. As many as fit in `kept_values` are kept for the next mesh."""
        signal, quadrature, levels = self.signals[index], self._quadrature, self._levels
        if (id(signal), probes) in self._filters:
            return self._filters[id(signal), probes]
        made = (
            ConstantFilter(signal, quadrature, levels)
            if is_constant(signal)
            else trace_filter(signal, quadrature, levels, probes)
        )
        if made.values <= self._spare_values:
            made.keep()
            self._filters[id(signal), probes] = made
            self._spare_values -= made.values
        return made

    def _weights(self, times: Floats, histories: list[AnyHistory]) -> Weights:
        expansions = [signal.expansions(times, self.window) for signal in self.signals]
        weights = [
            self._quadrature.weights(history.advance(times), recent)
            for history, recent in zip(histories, expansions, strict=True)
        ]
        return weights, [recent[:, 0] for recent in expansions]


def _powers_needed(signal: Piecewise) -> int:
    """Count the powers of the lag that the quadrature must invert. Uneven samples ask for a ramp."""
    if is_constant(signal):
        return int(signal.coefficients.any())
    return 2 if has_many_samples(signal) else signal.powers


def snapped_to_outputs(signal: Piecewise, levels: Levels, frame_times: Floats) -> Piecewise:
    """Move each edge that is a rounding error from an output onto it, where it is meant to be."""
    if len(signal.widths) == 1:
        return signal
    signal = signal.snapped(levels.nearest(signal.edges))
    between = frame_times[levels.nearest(frame_times) != frame_times]
    if not len(between):
        return signal
    return signal.snapped(between[np.searchsorted((between[:-1] + between[1:]) / 2, signal.edges)])


def _window(signal: Piecewise, levels: Levels, frame_times: Floats) -> float:
    """Give the shortest time from an edge of the signal to the next output."""
    if is_constant(signal):
        return float(min(levels.t_end / levels.nt, frame_times[0]))
    starts = signal.edges[:-1]
    nearest = levels.numbers(starts)
    nearest += levels.times(nearest) <= starts
    next_levels = levels.times(nearest)
    before_frames = frame_times - starts[signal.panels_before(frame_times)]
    window = min((next_levels - starts).min(), before_frames.min())
    if signal.powers > 2:
        widths = signal.widths[(next_levels <= signal.edges[1:])]
        narrowest = min(widths.min(), signal.widths[signal.panels_before(frame_times)].min())
        window = min(window, narrowest * _WINDOW_OF_A_CURVED_PANEL)
    return float(window)
