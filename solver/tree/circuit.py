"""A mesh with a problem's constants: the linear system at each s.

With sigma = s tau, in µm, ms, mV and nA, and per unit length of cable:

    (c s + g sigma^(1-alpha2)) U - sigma^(1-alpha1) (U'/r)' = currents

A shunt adds to g at the soma, and a clamp adds sigma^(1-alpha3)/series_mohm at its place.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from solver.arrays import Complexes, Floats, Indices, chunks, real_pairs
from solver.document import ProblemDocument
from solver.tree.condensation import monomials
from solver.tree.elimination import Network, add_rows
from solver.tree.mesh import Mesh
from solver.tree.regions import Regions, specific

_VALUES_AT_ONCE = 2**16
_FEWEST_AT_ONCE = 4
_MOST_VALUES = 2**23


@dataclass(frozen=True)
class Symbols:
    """What multiplies each term of the equation, at each of some points s."""

    axial: Complexes
    capacitive: Complexes
    leak: Complexes
    clamp: Complexes

    @classmethod
    def of(cls, problem: ProblemDocument, s: Complexes) -> Self:
        assert problem.membrane is not None
        equation, sigma = problem.equation, s * problem.membrane.time_constant
        axial, leak, clamp = (
            sigma ** (1 - order) for order in (equation.alpha1, equation.alpha2, equation.alpha3)
        )
        return cls(axial, s, leak, clamp)

    @classmethod
    def steady(cls, *, axial: float = 1.0, leak: float = 1.0, clamp: float = 1.0) -> Self:
        """Give the symbols of a steady state, in which no current flows through the capacitance."""
        return cls(*np.array([[axial], [0], [leak], [clamp]], complex))

    def __len__(self) -> int:
        return len(self.axial)

    def __getitem__(self, some: slice) -> Self:
        return type(self)(self.axial[some], self.capacitive[some], self.leak[some], self.clamp[some])


@dataclass(frozen=True, kw_only=True)
class Conductances:
    """Paths to ground at some positions, in µS."""

    positions: Floats
    values: Floats


class Circuit:
    """The admittances of a mesh's cells, of its soma, and of the shunt and the clamps."""

    def __init__(self, mesh: Mesh, regions: Regions, shunt: Conductances, clamps: Conductances) -> None:
        self.mesh = mesh
        resistivity, self.capacitance, self._leak = regions.specific(mesh.rules)
        self._conductance = 1 / (resistivity * mesh.resistance)
        self.soma_capacitance, soma_leak = 0.0, 0.0
        if sphere := mesh.layout.line.cable.sphere:
            rules, profiles = mesh.layout.at_sphere
            _, self.soma_capacitance, soma_leak = (
                sphere.area * regions.specific(rules) * specific(profiles)
            )[:, 0]
        self.leaks = mesh.ranks_at(np.append(0.0, shunt.positions)), np.append(soma_leak, shunt.values)
        """The ranks and the sizes of the leaks that sit on a node."""
        self.clamps = mesh.ranks_at(clamps.positions), clamps.values

        # The root is last, and no cell leads to it.
        cells = mesh.elimination.order[:-1] - 1
        scales = monomials(resistivity * self.capacitance, resistivity * self._leak)
        self._polynomials = mesh.polynomials.take(cells, axis=1) * scales.T[cells]
        self._polynomials[:3] *= self._conductance[cells, None]

    def network(self, symbols: Symbols) -> Network:
        """Assemble the nodes' equations, and eliminate them."""
        powers = monomials(symbols.capacitive / symbols.axial, symbols.leak / symbols.axial)
        table = np.empty((3, self.mesh.cells + 1, len(symbols)), complex)
        np.matmul(self._polynomials[:3], real_pairs(powers * symbols.axial), out=table[:, :-1].view(float))
        table[:, :-1] *= np.reciprocal((self._polynomials[3] @ real_pairs(powers)).view(complex))
        series, near, shunt = table
        shunt[-1] = self.soma_capacitance * symbols.capacitive
        for (ranks, sizes), symbol in ((self.leaks, symbols.leak), (self.clamps, symbols.clamp)):
            add_rows(shunt, ranks, np.outer(sizes, symbol))
        return Network(self.mesh.elimination, series, near, shunt)

    def between(self, symbols: Symbols, sources: Indices, targets: Indices) -> Complexes:
        """Give the voltage [source, target, s] for a unit current, at the ranks of some sites."""
        if len(targets) < len(sources):
            return self.between(symbols, targets, sources).swapaxes(0, 1)  # by reciprocity
        core = self.mesh.elimination.core
        size = self.mesh.cells + 1 - core
        voltages = np.empty((len(sources), len(targets), len(symbols)), complex)
        for some in self.batches(symbols, size * len(sources)):
            currents = np.zeros((size, len(sources), some.stop - some.start), complex)
            currents[sources - core, range(len(sources))] = 1
            voltages[:, :, some] = self.network(symbols[some]).solve(currents)[targets - core].swapaxes(0, 1)
        return voltages

    def solve(self, symbols: Symbols, loads: Complexes) -> Complexes:
        """Turn loads [unknown, case, s] into the unknowns, in place."""
        mesh = self.mesh
        nodes, bubbles = (
            loads[: mesh.cells + 1],
            loads[mesh.cells + 1 :].reshape(2, mesh.cells, *loads.shape[1:]),
        )
        capacitive, leak = self._bubble_rows
        rows = (capacitive * symbols.capacitive + leak * symbols.leak)[:, :, :, None]
        axial = np.outer(self._conductance, symbols.axial)[:, None]
        first, mixed, second = rows[0, 2] + axial, rows[0, 3], rows[1, 3] + axial
        inverse = np.array([[second, -mixed], [-mixed, first]]) * np.reciprocal(first * second - mixed**2)

        if bubbles.any():
            held = (inverse * bubbles).sum(axis=1)
            for end in (0, 1):
                add_rows(nodes, mesh.unknowns_of[end], -(rows[:, end] * held).sum(axis=0))
        self.network(symbols).solve(nodes)
        for end in (0, 1):
            bubbles -= rows[:, end] * nodes[mesh.unknowns_of[end]]
        bubbles[:] = (inverse * bubbles).sum(axis=1)
        return loads

    def batches(self, symbols: Symbols, values_each: int) -> list[slice]:
        """Split the points s into batches whose arrays stay small, when each has this many values more."""
        at_once = max(_VALUES_AT_ONCE // (self.mesh.cells + 1), _FEWEST_AT_ONCE)
        return chunks(len(symbols), min(at_once, _MOST_VALUES // values_each))

    @cached_property
    def _bubble_rows(self) -> Floats:
        """The bubbles' rows of the mass matrices: [capacitance or leak, bubble, function, cell, 1]."""
        factors = np.array([self.capacitance, self._leak])[:, None, None]
        return np.asarray(self.mesh.masses[:, 2:] * factors)[..., None]
