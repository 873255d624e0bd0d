"""Currents that depend on u at their own place, such as a reaction."""

from abc import ABC, abstractmethod

import numpy as np

from solver.arrays import AT_ONCE, Complexes, Floats
from solver.compiled import kernel, vectors
from solver.domains.fixed import Points
from solver.expressions import evaluate
from solver.inputs.formula import Formula, require_finite
from solver.problem import Pipette
from solver.rig import passed_share
from solver.schemes.radau.collocation import Step, to_modes, to_stages
from solver.schemes.radau.inputs import Signals

SLOPE_STAGE = 3
"""The stage at which Newton's method takes the currents' slopes. This one needs the fewest rounds."""
_NUDGE = 1e-7


class LocalCurrent(ABC):
    """A current into some of a mesh's points, which may have a state of its own there. It counts as input.

    1. `begin` starts a step. If the step is rejected, it is called again with a shorter one.
    2. `add_currents` is called in each round of Newton's method. It solves for the state that goes with u.
    3. `add_admittances` follows some of those calls. An approximation only slows Newton's method.
    4. `accept` ends the step.

    Their arrays hold all of the mesh's points.
    """

    switches: Floats = np.zeros(0)
    """The times at which it jumps or bends. Steps end there, and start afresh."""

    @abstractmethod
    def begin(self, step: Step) -> None:
        """Get ready for a step that starts from the last accepted state."""

    @abstractmethod
    def add_currents(self, u: Floats, total: Floats) -> None:
        """Add the inward current at these values of u, both [stage, point]. It may refuse the step."""

    @abstractmethod
    def add_admittances(self, total: Complexes) -> None:
        """Add -dI/du about the latest u, as [point, mode]. With a state, that depends on `Step.s`."""

    def accept(self, u: Floats) -> None:  # noqa: B027
        """Keep the state at the step's end. `u` is one correction later than the last that it was given."""


class Reaction(LocalCurrent):
    """The document's `reaction`, which is a rate of change of u."""

    def __init__(self, formula: Formula, points: Points) -> None:
        self._where = where = slice(int(np.flatnonzero(points.capacitance)[-1]) + 1)
        self._formula, self._capacitance = formula, points.capacitance[where]
        self._places = {name: values[where] for name, values in points.coordinates.items()}

    def begin(self, step: Step) -> None:
        self._times = step.times[:, None]

    def add_currents(self, u: Floats, total: Floats) -> None:
        u = u[:, self._where]
        self._rates = self._evaluated(u, self._times)
        if not _add_reaction(self._rates, self._capacitance, total):
            require_finite(self._formula.name, self._rates, {"u": u, **self._places, "t": self._times})
        self._u = u[SLOPE_STAGE]

    def add_admittances(self, total: Complexes) -> None:
        """Take the slope by a difference. It counts as 0 where that has no value."""
        nudge = _NUDGE * (float(abs(self._u).max()) or 1.0)
        beside = self._evaluated(self._u + nudge, self._times[SLOPE_STAGE])
        _add_slopes(self._rates[SLOPE_STAGE], beside, nudge, self._capacitance, total)

    def _evaluated(self, u: Floats, times: Floats) -> Floats:
        """Give the reaction as a new array in the shape of u."""
        rates = np.empty(u.shape)
        rates[...] = evaluate(self._formula.tree, {"u": u, **self._places, "t": times})
        return rates


@kernel
def _add_reaction(rates: Floats, capacitance: Floats, total: Floats) -> bool:
    """Add the currents [stage, point] that these rates make, and tell whether they are finite."""
    check = 0.0
    for stage in range(len(rates)):
        for point in range(len(capacitance)):
            total[stage, point] += rates[stage, point] * capacitance[point]
            check += 0 * rates[stage, point]
    return check == 0


@kernel
def _add_slopes(rates: Floats, beside: Floats, nudge: float, capacitance: Floats, total: Complexes) -> None:
    for point in range(len(capacitance)):
        slope = (rates[point] - beside[point]) / nudge
        if np.isfinite(slope):
            vectors(total, AT_ONCE)[point] += slope * capacitance[point]


class PipetteCharging(LocalCurrent):
    """What a pipette's own capacitance takes from the current I that is sent through it.

    The pipette's voltage w, counted from `rest`, follows R C w' = (u - rest) + R I - w. See `solver.rig`.
    """

    def __init__(self, pipette: Pipette, point: int, rest: float, signals: Signals, sizes: Floats) -> None:
        """I is the sum of the signals' terms, each times its size."""
        self._where = slice(point, point + 1)
        self._pipette, self._rest, self._signals, self._sizes = pipette, rest, signals, sizes
        self._voltage = 0.0

    def begin(self, step: Step) -> None:
        self._s, self._share = step.s, passed_share(self._pipette, step.s)
        sent = self._signals.at_stages(step) @ self._sizes
        self._drive = (self._pipette.series_mohm * sent - self._rest - self._voltage)[:, None]

    def add_currents(self, u: Floats, total: Floats) -> None:
        total[:, self._where] -= to_stages(self._rise(u) * (self._pipette.capacitance_nf * self._s), 0.0)

    def add_admittances(self, total: Complexes) -> None:
        total[self._where] += self._pipette.capacitance_nf * self._s * self._share

    def accept(self, u: Floats) -> None:
        self._voltage = to_stages(self._rise(u), self._voltage)[-1, 0]

    def _rise(self, u: Floats) -> Complexes:
        """Give the modes of w, less its value at the step's start."""
        return to_modes(u[:, self._where] + self._drive) * self._share
