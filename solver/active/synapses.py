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
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import Floats, Indices, Numbers, chunks
from solver.inputs.formula import Formula
from solver.inputs.samples import values_at
from solver.problem import ProblemDocument, Samples, Synapse, dotted

MICROSIEMENS = 1e-3
"""One nS in the solver's unit, with which mV give nA."""
_VALUES_AT_ONCE, _EVENTS_AT_ONCE = 2**20, 2**12


@cache
def _graded_rule(cuts: int) -> tuple[Floats, Floats]:
    """Give Gauss's points and weights on [0, 1], with the first quarter cut off this many times."""
    edges = np.append(0.0, 4.0 ** np.arange(-cuts, 1))
    (points, weights), widths = legendre.leggauss(10), np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (points + 1) / 2).ravel(), (widths * weights / 2).ravel()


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
        kinds, self._kinds = np.unique(kinetics, axis=0, return_inverse=True)
        self._rise, self._decay = kinds.T
        self._is_instant = self._rise < 1e-30 * self._decay
        self._gap = 1 / np.where(self._is_instant, self._decay, self._rise) - 1 / self._decay
        self._fastest = float((self._gap + 1 / self._decay).max(initial=1e-9))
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
        self._weights = MICROSIEMENS * peaks[owners[order]] / self._peaks()[self._kinds[self.targets]]
        self._now, self._done = 0.0, 0
        self._conductance, self._rising = np.zeros((2, count))

    def at(self, times: Floats) -> Floats:
        """Give the conductances [time, target] just before these rising times, which are not in the past."""
        lags, everyone = (times - self._now)[:, None], slice(None)
        values = np.exp(-lags / self._decay)[:, self._kinds] * self._conductance
        values += self._shape(lags, everyone)[:, self._kinds] * self._rising
        new = slice(self._done, self.times.searchsorted(times[-1]))
        if new.stop > new.start:
            targets, lags = self.targets[new], times[:, None] - self.times[new]
            added = (lags > 0) * self._weights[new] * self._shape(np.maximum(lags, 0), self._kinds[targets])
            np.add.at(values.T, targets, added.T)
        return np.asarray(values)

    def projected(self, end: float, projection: Floats) -> Floats:
        """Give a projection [k, target] of the conductances from now to `end`, however brief an event is.

        `projection` acts on the means of x^0, x^1, ... times the conductance, where x runs from -1 to 1.
        """
        width, powers = end - self._now, projection.shape[1]
        fractions, weights = _graded_rule(max(math.ceil(math.log(width * self._fastest / 2, 4)), 0))
        rule = projection @ (np.vander(2 * fractions - 1, powers, increasing=True).T * weights)
        lags = width * fractions[:, None]
        values = (rule @ np.exp(-lags / self._decay)).take(self._kinds, axis=1) * self._conductance
        values += (rule @ self._shape(lags, slice(None))).take(self._kinds, axis=1) * self._rising
        for new in chunks(int(self.times.searchsorted(end)) - self._done, _EVENTS_AT_ONCE):
            events = slice(self._done + new.start, self._done + new.stop)
            targets, shares = self.targets[events], (end - self.times[events]) / width
            sizes = self._shape(lags * shares, self._kinds[targets]) * (weights[:, None] * shares)
            x = 1 - 2 * shares * (1 - fractions[:, None])
            moments = (sizes * x ** np.arange(powers)[:, None, None]).sum(axis=1) * self._weights[events]
            np.add.at(values.T, targets, (projection @ moments).T)
        return np.asarray(values)

    def advance(self, time: float) -> None:
        """Move on to just before this time."""
        self._conductance = self.at(np.array([time]))[0]
        self._rising *= self._fall(time - self._now, slice(None))[self._kinds]
        new = slice(self._done, int(self.times.searchsorted(time)))
        if new.stop > new.start:
            falls = self._fall(time - self.times[new], self._kinds[self.targets[new]])
            np.add.at(self._rising, self.targets[new], self._weights[new] * falls)
        self._now, self._done = time, new.stop

    def _shape(self, lags: Floats, kinds: Numbers | slice) -> Floats:
        """Give phi for these kinds of kinetics."""
        gap = np.maximum(self._gap[kinds], 1e-100)
        onset = np.where(self._is_instant[kinds], 1, -np.expm1(-gap * lags) / gap)
        return np.asarray(np.exp(-lags / self._decay[kinds]) * onset)

    def _fall(self, lags: Floats | float, kinds: Numbers | slice) -> Floats:
        """Give exp(-lag/rise), or 0 where the rise is 0."""
        return np.asarray(np.exp(-lags * (self._gap + 1 / self._decay)[kinds]) * ~self._is_instant[kinds])

    def _peaks(self) -> Floats:
        """Give the largest phi of each kind, which it has at t = log(1 + k decay)/k."""
        gap = np.maximum(self._gap, 1e-100)
        return self._shape(~self._is_instant * np.log1p(gap * self._decay) / gap, slice(None))


def evaluated_at(problem: ProblemDocument, index: int, times: Floats) -> Floats:
    """Give one synapse's conductance in µS at these rising times. At a jump it is the value after it."""
    synapse = problem.synapses[index]
    if isinstance(synapse.value, Samples):
        return MICROSIEMENS * values_at(synapse.value, times)
    if isinstance(synapse.value, float | str):
        formula = Formula.of(problem, dotted(("synapses", index, "value")), synapse.value)
        return MICROSIEMENS * formula({"t": np.maximum(times, 1e-12 * times[-1])})
    events = EventConductances([synapse], np.zeros(1, np.intp), times[-1] * 2)
    later, values = times * (1 + 1e-15) + 1e-300, []
    for some in chunks(len(times), min(_VALUES_AT_ONCE // (len(events.times) + 1), 4096)):
        events.advance(later[some.start])
        values.append(events.at(later[some])[:, 0])
    return np.concatenate(values)
