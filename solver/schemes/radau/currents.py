"""Currents that depend on u at their own place, such as a reaction."""

from abc import ABC, abstractmethod

import numpy as np

from solver.arrays import Complexes, Floats, Indices
from solver.domains.fixed import Points
from solver.inputs.formula import Formula, require_finite
from solver.problem import Pipette
from solver.rig import passed_share
from solver.schemes.radau.collocation import Step, to_modes, to_stages
from solver.schemes.radau.inputs import Signals

_NUDGE = 1e-7


class LocalCurrent(ABC):
    """A current into some of a mesh's points, which may have a state of its own there. It counts as input.

    1. `begin` starts a step. If the step is rejected, it is called again with a shorter one.
    2. `at_stages` is called in each round of Newton's method. It solves for the state that goes with that u.
    3. `admittances` follows some of those calls. An approximation only slows Newton's method.
    4. `accept` ends the step.
    """

    where: Indices | slice = slice(None)
    """Its points. A point may be named more than once."""
    switches: Floats = np.zeros(0)
    """The times at which it jumps or bends. Steps end there, and start afresh."""

    @abstractmethod
    def begin(self, step: Step) -> None:
        """Get ready for a step that starts from the last accepted state."""

    @abstractmethod
    def at_stages(self, u: Floats) -> Floats:
        """Give the inward current for these values of u, both [stage, point]. It may raise `SolveError`."""

    @abstractmethod
    def admittances(self) -> Complexes | Floats:
        """Give -dI/du about the latest u. It is [mode, point] at `Step.s`, or [point] if it has no state."""

    def accept(self, u: Floats) -> None:  # noqa: B027
        """Keep the state at the step's end. `u` is one correction later than the last that it was given."""


class Reaction(LocalCurrent):
    """The document's `reaction`, which is a rate of change of u."""

    def __init__(self, formula: Formula, points: Points) -> None:
        self.where = slice(int(np.flatnonzero(points.capacitance)[-1]) + 1)
        self._formula, self._capacitance = formula, points.capacitance[self.where]
        self._places = {name: values[self.where] for name, values in points.coordinates.items()}

    def begin(self, step: Step) -> None:
        self._times = step.times[:, None]

    def at_stages(self, u: Floats) -> Floats:
        variables = {"u": u, **self._places, "t": self._times}
        self._u, self._rates = u, self._formula.unchecked(variables)
        require_finite(self._formula.name, self._rates, variables)
        return self._rates * self._capacitance

    def admittances(self) -> Floats:
        """Take the slope at the middle stage, by a difference. It counts as 0 where that has no value."""
        u = self._u[2]
        nudge = _NUDGE * (float(abs(u).max()) or 1.0)
        beside = self._formula.unchecked({"u": u + nudge, **self._places, "t": self._times[2]})
        slopes = (self._rates[2] - beside) / nudge
        return np.where(np.isfinite(slopes), slopes, 0.0) * self._capacitance


class PipetteCharging(LocalCurrent):
    """What a pipette's own capacitance takes from the current I that is sent through it.

    The pipette's voltage w, counted from `rest`, follows R C w' = (u - rest) + R I - w. See `solver.rig`.
    """

    def __init__(self, pipette: Pipette, point: int, rest: float, signals: Signals, sizes: Floats) -> None:
        """I is the sum of the signals' terms, each times its size."""
        self.where = slice(point, point + 1)
        self._pipette, self._rest, self._signals, self._sizes = pipette, rest, signals, sizes
        self._voltage = 0.0

    def begin(self, step: Step) -> None:
        self._s, self._share = step.s, passed_share(self._pipette, step.s)
        sent = self._signals.at_stages(step) @ self._sizes
        self._drive = (self._pipette.series_mohm * sent - self._rest - self._voltage)[:, None]

    def at_stages(self, u: Floats) -> Floats:
        return to_stages(self._rise(u) * (-self._pipette.capacitance_nf * self._s))

    def admittances(self) -> Complexes:
        return (self._pipette.capacitance_nf * self._s * self._share)[:, None]

    def accept(self, u: Floats) -> None:
        self._voltage += to_stages(self._rise(u))[-1, 0]

    def _rise(self, u: Floats) -> Complexes:
        """Give the modes of w, less its value at the step's start."""
        return to_modes(u + self._drive) * self._share
