"""The conductances that synaptic events give, in time proportional to the number of events.

An event at time 0 gives the conductance weight phi(t), where

    phi(t) = exp(-t/decay) (1 - exp(-k t))/k,    k = 1/rise - 1/decay

That is a difference of two exponentials, written so that it passes smoothly into the alpha function
t exp(-t/decay) at k = 0. With a rise of 0, phi is exp(-t/decay). All past events of a synapse are summed in
two states, g and r = the sum of weight exp(-t/rise), which move on exactly:

    g(t + h) = g(t) exp(-h/decay) + r(t) phi(h),    r(t + h) = r(t) exp(-h/rise)
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import Floats, Indices
from solver.compiled import kernel
from solver.inputs.formula import Formula
from solver.inputs.samples import values_at
from solver.problem import ProblemDocument, Samples, Synapse, dotted

MICROSIEMENS = 1e-3
"""One nS in the solver's unit, with which mV give nA."""
_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(10)
_MOMENTS = 6

_Synapses = tuple[Indices, Floats, Floats]
"""Each target's kind of kinetics, each kind's rates (1/decay and k), and the states [g or r, target].

k is infinite if the rise is 0.
"""
_Events = tuple[Floats, Indices, Floats]
"""The times of some events, their targets and their weights."""


class EventConductances:
    """The conductances of some synapses, in µS, as time moves forwards from 0."""

    def __init__(self, synapses: Sequence[Synapse], targets: Indices, t_end: float) -> None:
        """Synapses with the same number in `targets` add up, and must have the same kinetics."""
        count = int(targets.max(initial=-1)) + 1
        kinetics = np.zeros((count, 2))
        kinetics[targets] = np.sort([(each.rise_ms or 0.0, each.decay_ms) for each in synapses]).reshape(
            -1, 2
        )
        # Few kinds of kinetics serve many synapses, so the exponentials are worked out for each kind.
        distinct, kinds = np.unique(kinetics, axis=0, return_inverse=True)
        rise, decay = distinct.T
        gap = np.where(
            rise < 1e-30 * decay, np.inf, np.maximum(1 / np.maximum(rise, 1e-300) - 1 / decay, 1e-100)
        )
        rates = np.column_stack([1 / decay, gap])
        self._synapses = kinds.reshape(-1), rates, np.zeros((2, count))
        self._fastest = float(rates.sum(axis=1, where=np.isfinite(rates)).max(initial=1e-9))
        lists = [np.zeros(0) if each.times is None else each.times for each in synapses]
        owners = np.repeat(np.arange(len(synapses)), [len(times) for times in lists])
        times, peaks = (
            np.concatenate([np.zeros(0), *lists]),
            np.array([each.peak_ns for each in synapses], float),
        )
        order = np.flatnonzero((times <= t_end) & (peaks[owners] > 0))
        order = order[times[order].argsort(kind="stable")]
        self.times: Floats = times[order]
        """The times of all events, in order."""
        self.targets = targets[owners[order]]
        self._weights = MICROSIEMENS * peaks[owners[order]] / _largest_shapes(rates)[kinds[self.targets]]
        self._now, self._done = 0.0, 0

    def sampled(self, times: Floats) -> Floats:
        """Move from 0 through these rising times, and give the first target's g just before each."""
        return _sampled(self._synapses, self._events(math.inf), times)

    def projected(self, end: float, projection: Floats) -> Floats:
        """Give a projection [k, target] of the conductances from now to `end`, however brief an event is.

        `projection` acts on the means of x^0 to x^5 times the conductance, where x runs from -1 to 1.
        """
        cuts = max(math.ceil(math.log((end - self._now) * self._fastest / 2, 4)), 0)
        return _projected(self._synapses, self._events(end), self._now, end, cuts, projection)

    def advance(self, time: float) -> None:
        """Move on to just before this time."""
        events = self._events(time)
        _advance(self._synapses, events, self._now, float(time))
        self._now, self._done = float(time), self._done + len(events[0])

    def _events(self, end: float) -> _Events:
        """Give the events from now until just before `end`."""
        new = slice(self._done, self.times.searchsorted(end))
        return self.times[new], self.targets[new], self._weights[new]


@kernel
def _shapes(rates: Floats, kind: int, lag: float) -> tuple[float, float, float]:
    """Give exp(-lag/decay), phi(lag) and exp(-lag/rise) for one kind. The last is 0 if the rise is."""
    decayed, gap = math.exp(-lag * rates[kind, 0]), rates[kind, 1]
    if gap == np.inf:
        return decayed, decayed, 0.0
    risen = -math.expm1(-gap * lag)
    return decayed, decayed * risen / gap, decayed * (1 - risen)


def _largest_shapes(rates: Floats) -> Floats:
    """Give the largest phi of each kind, which it has at t = log(1 + k decay)/k."""
    peaks = np.ones(len(rates))
    slow, gap = rates[has_rise := np.isfinite(rates[:, 1])].T
    peaks[has_rise] = np.exp(-slow * np.log1p(gap / slow) / gap) / (gap + slow)
    return peaks


@kernel
def _advance(synapses: _Synapses, events: _Events, now: float, end: float) -> None:
    """Move the states from `now` to `end`, and add the events in between."""
    (kinds, rates, states), (times, targets, weights) = synapses, events
    shapes = np.empty((len(rates), 3))
    for kind in range(len(rates)):
        shapes[kind, 0], shapes[kind, 1], shapes[kind, 2] = _shapes(rates, kind, end - now)
    for target in range(len(kinds)):
        kind = kinds[target]
        states[0, target] = shapes[kind, 0] * states[0, target] + shapes[kind, 1] * states[1, target]
        states[1, target] *= shapes[kind, 2]
    for event in range(len(times)):
        _, phi, rising = _shapes(rates, kinds[targets[event]], end - times[event])
        states[0, targets[event]] += weights[event] * phi
        states[1, targets[event]] += weights[event] * rising


@kernel
def _sampled(synapses: _Synapses, events: _Events, ends: Floats) -> Floats:
    (_, _, states), (times, targets, weights) = synapses, events
    found, now, done = np.empty(len(ends)), 0.0, 0
    for index, end in enumerate(ends):
        stop = done
        while stop < len(times) and times[stop] < end:
            stop += 1
        _advance(synapses, (times[done:stop], targets[done:stop], weights[done:stop]), now, end)
        found[index], now, done = states[0, 0], end, stop
    return found


@kernel
def _projected(
    synapses: _Synapses, events: _Events, now: float, end: float, cuts: int, projection: Floats
) -> Floats:
    """Project what is left of the earlier events, and then each event within the step."""
    (kinds, rates, states), (times, targets, weights) = synapses, events
    found, parts = np.empty((len(projection), len(kinds))), np.empty((len(rates) + 1, 2, len(projection)))
    for kind in range(len(rates)):
        _project(rates, kind, end - now, 1.0, cuts, projection, parts[kind])
    for row in range(len(projection)):
        for target in range(len(kinds)):
            own = np.uintp(kinds[target])
            found[row, target] = (
                parts[own, 0, row] * states[0, target] + parts[own, 1, row] * states[1, target]
            )
    for event in range(len(times)):
        lag = end - times[event]
        _project(rates, kinds[targets[event]], lag, lag / (end - now), cuts, projection, parts[-1])
        for row in range(len(projection)):
            found[row, targets[event]] += weights[event] * parts[-1, 1, row]
    return found


@kernel
def _project(
    rates: Floats, kind: int, lag: float, share: float, cuts: int, projection: Floats, parts: Floats
) -> None:
    """Project exp(-t/decay) and phi(t) on a step's polynomials, into `parts`.

    t runs from 0 to `lag` over the last `share` of the step. That stretch is cut at a quarter of its length,
    and its first piece again, `cuts` times in all. Each piece takes Gauss's rule.
    """
    moments = np.zeros((2, _MOMENTS))
    for panel in range(cuts + 1):
        right = 0.25**panel
        width = right if panel == cuts else 0.75 * right
        for point in range(len(_GAUSS_POINTS)):
            fraction = right - width * (1 - _GAUSS_POINTS[point]) / 2
            decayed, phi, _ = _shapes(rates, kind, lag * fraction)
            weight = share * width * _GAUSS_WEIGHTS[point] / 2
            for power in range(_MOMENTS):
                moments[0, power] += weight * decayed
                moments[1, power] += weight * phi
                weight *= 1 - 2 * share * (1 - fraction)
    for part in range(2):
        for row in range(len(projection)):
            parts[part, row] = 0
            for power in range(_MOMENTS):
                parts[part, row] += projection[row, power] * moments[part, power]


def evaluated_at(problem: ProblemDocument, index: int, times: Floats) -> Floats:
    """Give one synapse's conductance in µS at these rising times. At a jump it is the value after it."""
    synapse = problem.synapses[index]
    if isinstance(synapse.value, Samples):
        return MICROSIEMENS * values_at(synapse.value, times)
    if isinstance(synapse.value, float | str):
        formula = Formula.of(problem, dotted(("synapses", index, "value")), synapse.value)
        return MICROSIEMENS * formula({"t": np.maximum(times, 1e-12 * times[-1])})
    events = EventConductances([synapse], np.zeros(1, np.intp), times[-1] * 2)
    return events.sampled(times * (1 + 1e-15) + 1e-300)
