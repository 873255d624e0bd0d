"""What the probes and the instruments show, from the polynomials of the steps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Complexes, Floats, chunks
from solver.inputs.piecewise import Piecewise
from solver.memory import Memory
from solver.problem import ProblemDocument
from solver.progress import SILENT
from solver.rig import Amplifiers
from solver.schemes.contour.convolution import Convolution
from solver.schemes.contour.forcing import Forcing
from solver.schemes.radau.collocation import TO_LAGS, Step

_STEPS_AT_ONCE = 256
_VALUES_AT_ONCE = 2**18


class ShownSignal(NamedTuple):
    """What the instruments show a part of: the cell's voltage, or a current or command of their own."""

    signal: Piecewise
    gains: Callable[[Complexes], tuple[Complexes, Floats]]
    """Gives at points s what `Amplifiers.show` does: the response of each row to each term."""


class Recorder:
    """Reads u - rest at the places of `problem.readings`, at every level.

    It gathers a block of steps as one `Piecewise`, whose terms are the places, and hands it to each of its
    `listeners`. It keeps the blocks only for the places in `kept`, which are those with a delay in their
    instruments. The instruments are linear, so `contour` applies them exactly.
    """

    def __init__(self, problem: ProblemDocument, forcing: Forcing, start: Floats) -> None:
        """`start` is u - rest at each place at t = 0."""
        self._problem, self._levels, readings = problem, problem.levels, problem.readings
        self._forcing, self.start = forcing, start
        self._traces = np.zeros((len(readings) + len(problem.clamps), self._levels.count + 1))
        self._edges, self._filled = [0.0], 1
        self._values: list[Floats] = []
        self._blocks: list[Piecewise] = []
        self.kept = [
            row for row, each in enumerate(readings) if each.filter_hz or getattr(each, "capacitance_pf", 0)
        ]
        self.listeners: list[Callable[[Piecewise], None]] = [self._read_levels, self._keep]

    def add(self, step: Step, values: Floats) -> None:
        """Take the values [6, place] at a step's start and at its stages."""
        self._edges.append(step.end)
        self._values.append(values)
        if len(self._values) == _STEPS_AT_ONCE or step.end == self._levels.t_end:
            block = Piecewise(np.array(self._edges), TO_LAGS @ self._values, np.zeros(values.shape[1]))
            self._edges, self._values = [step.end], []
            for listener in self.listeners:
                listener(block)

    def traces(self) -> Floats:
        """Give the rows of `Run.traces`, after the last step."""
        traces, levels, forcing = self._traces, self._levels, self._forcing
        traces[self.kept] = 0
        for signal, gains in self.shown():
            sector = Memory.of(self._problem).sector
            convolution = Convolution(
                [signal], levels, np.array([levels.t_end]), sector=sector, kept_values=0
            )
            traces += convolution.traces(iter([gains(convolution.s)]), len(traces), SILENT)
        for path, sizes, signal in zip(forcing.paths, forcing.values, forcing.signals, strict=True):
            if path[0] == "clamps":
                traces[len(self.start) + int(path[1]), 0] += signal.coefficients[0].sum(axis=0) @ sizes
        traces += self._problem.equation.rest
        return traces

    def shown(self) -> Iterator[ShownSignal]:
        """Yield the voltage at each kept place, and the inputs that the instruments show by themselves."""
        places, forcing = len(self.start), self._forcing

        def gains(shares: Floats, *arguments: Any) -> Callable[[Complexes], tuple[Complexes, Floats]]:
            return lambda s: Amplifiers(self._problem, s).show(
                np.zeros((*shares.shape, len(s)), complex), shares, *arguments
            )

        if self.kept:
            edges = np.concatenate([[0.0], *(block.edges[1:] for block in self._blocks)])
            for column, row in enumerate(self.kept):
                coefficients = np.concatenate([block.coefficients[:, :, [column]] for block in self._blocks])
                voltage = Piecewise(edges, coefficients, np.zeros(1))
                yield ShownSignal(voltage, gains(np.eye(1, places, row), ("source",), None))
        if self.start.any() and Memory.of(self._problem).has_filter:
            impulse = Piecewise.constant(0, self._levels.t_end, impulse=1)
            yield ShownSignal(impulse, gains(np.zeros((1, places)), ("initial",), None, self.start))
        for path, sizes, signal in zip(forcing.paths, forcing.values, forcing.signals, strict=True):
            if sizes is not None:
                yield ShownSignal(signal, gains(np.zeros((len(sizes), places)), path, sizes))

    def _read_levels(self, block: Piecewise) -> None:
        last = int(self._levels.numbers(block.edges[-1:])[0])
        last -= int(self._levels.times(np.array([last]))[0] > block.edges[-1])
        for some in chunks(last + 1 - self._filled, _VALUES_AT_ONCE // block.terms):
            levels = np.arange(some.start, some.stop) + self._filled
            self._traces[: block.terms, levels] = values_at(block, self._levels.times(levels)).T
        self._filled = last + 1

    def _keep(self, block: Piecewise) -> None:
        if self.kept:
            self._blocks.append(replace(block, coefficients=block.coefficients[:, :, self.kept]))


def values_at(polynomials: Piecewise, times: Floats) -> Floats:
    """Evaluate each term at these times, as [time, term]."""
    panels = polynomials.panels_before(times)
    lags = ((polynomials.edges[panels + 1] - times) / polynomials.widths[panels])[:, None]
    values = polynomials.coefficients[panels, -1]
    for power in range(polynomials.powers - 2, -1, -1):
        values = values * lags + polynomials.coefficients[panels, power]
    return np.asarray(values)
