"""A cell without a reconstruction, as a `Discretization` that has one place and no error in space.

Seen from its soma, any passive cell with a uniform membrane has the impedance

    Z = (tau/C) (1/y + sum_k w_k/(y + l_k)),    y = (s tau)^alpha + 1 + sag_ratio/(1 + s sag_tau)

C is its whole capacitance. The first term is the cell charging as one compartment. Each further term is a
mode in which charge spreads from the soma to the dendrites, with one of Rall's equalizing time constants,
tau/(1 + l_k). The document gives each mode's `rate` l_k, and its `share`, which is w_k/(1 + l_k).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.arrays import Complexes, Floats
from solver.domains.contract import Discretization, Response
from solver.domains.description import CellProperties, DomainDescription
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.splitting import Sampler
from solver.limits import Limits
from solver.memory import Factors, Memory
from solver.problem import Path, ProblemDocument
from solver.rig import admittances

_SOMA = {"x": np.zeros((1, 1))}


@dataclass(frozen=True)
class Load:
    """Each term's current into the soma, in nA, or else its push on the whole membrane, in mV or mV/ms."""

    strengths: Floats
    is_uniform: bool


@dataclass(frozen=True)
class _Response:
    gains: list[Complexes]
    """The soma's response [term, s] to each load."""
    probes: int

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        parts = [np.tensordot(each, gains, 2).real for each, gains in zip(weights, self.gains, strict=True)]
        return np.reshape(np.sum(parts, axis=0), (-1, 1, 1))

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        gains = self.gains[index][:, None].repeat(self.probes, axis=1)
        return gains, np.zeros(gains.shape[:2])


class ModalCell(Discretization[Load]):
    """The `cell` of a document. Every electrode and probe is at its soma."""

    order = 4
    dimensions = resolution = cells = 1
    shape = 1, 1

    def __init__(self, problem: ProblemDocument) -> None:
        assert problem.cell is not None
        assert not isinstance(problem.initial, np.ndarray), "a cell refuses an array"
        self._problem, self._cell, self._memory = problem, problem.cell, Memory.of(problem)
        self._initial = Formula.of(problem, "initial", problem.initial or 0.0)
        self.probe_coordinates = {"x": np.zeros((len(problem.readings), 1))}

    @property
    def coordinates(self) -> Coordinates:
        return _SOMA

    @property
    def axes(self) -> tuple[Floats, None]:
        return np.zeros(1), None

    def initial_frame(self) -> Floats:
        return self._initial({"t": np.zeros((1, 1))})

    def initial_at_probes(self) -> Floats:
        return np.full(self.probe_count, self.initial_frame().item())

    def initial_load(self) -> Load | None:
        departure = self.initial_frame()[0] - self._problem.equation.rest
        return Load(departure, is_uniform=True) if departure.any() else None

    def sampler(self, path: Path, formula: Formula | None) -> Sampler[Load]:
        factor = 1 / self._problem.clamps[int(path[1])].series_mohm if path[0] == "clamps" else 1.0
        return Sampler(_SOMA, lambda values: Load(factor * values.ravel(), is_uniform=path[0] == "source"))

    def response(self, loads: Sequence[Load], s: Complexes) -> Response:
        to_current, to_uniform = self._solve(self._memory.factors(s))
        gains = [np.outer(load.strengths, to_uniform if load.is_uniform else to_current) for load in loads]
        return _Response(gains, self.probe_count)

    def impedance(self, s: Complexes) -> Complexes:
        impedance, factors = np.empty(len(s), complex), self._memory.factors(s[s != 0])
        impedance[s != 0] = self._solve(factors)[0] * factors.input
        impedance[s == 0] = self._solve(Factors.steady())[0]
        return np.tile(impedance, (self.probe_count, 1))

    def description(self) -> DomainDescription:
        resistance = self._solve(Factors.steady(input=0))[0].real.item()
        cell = CellProperties(tau_ms=self._cell.tau_ms, input_resistance_mohm=resistance)
        return DomainDescription(cell=cell)

    def _solve(self, factors: Factors) -> tuple[Complexes, Complexes]:
        """Give the soma's response [s] to a unit current and to a uniform load, with the electrodes on."""
        cell, membrane = self._cell, self._problem.membrane
        assert membrane is not None
        decay = factors.capacitive + factors.leak_with_sag(membrane.sag_ratio) / cell.tau_ms
        total = 1 / decay
        for mode in cell.modes:
            total += mode.share * (1 + mode.rate) / (decay + mode.rate / cell.tau_ms * factors.axial)
        impedance = total / (1e-3 * cell.capacitance_pf)
        drawn = admittances(self._problem.shunting, factors.capacitive).sum(axis=0) * factors.input
        kept = 1 / (1 + impedance * drawn)
        return impedance * kept, kept / decay

    def integrate(self, frames: Floats) -> Floats:
        return frames[:, 0, 0]

    def for_problem(self, problem: ProblemDocument) -> Self:
        return type(self)(problem)

    def with_resolution(self, resolution: int) -> Self:
        return self

    def refined(self, factor: int) -> Self:
        return self

    def exceeded_limit(self, limits: Limits, loads: Sequence[Load] = ()) -> None:
        return None
