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
from solver.domains.tree.condensation import OF_P_ALONE, monomials
from solver.domains.tree.elimination import Network, add_rows
from solver.domains.tree.mesh import TreeMesh
from solver.domains.tree.regions import Regions, specific
from solver.problem import ProblemDocument

_VALUES_AT_ONCE = 2**17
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

    def __init__(self, mesh: TreeMesh, regions: Regions, shunt: Conductances, clamps: Conductances) -> None:
        self.mesh = mesh
        self._resistivity, self.capacitance, self._leak = regions.specific(mesh.rules)
        self.soma_capacitance, self._soma_leak = 0.0, 0.0
        if sphere := mesh.layout.line.cable.sphere:
            rules, profiles = mesh.layout.at_sphere
            per_area = regions.specific(rules) * specific(profiles)
            self.soma_capacitance, self._soma_leak = sphere.area * per_area[1:, 0]
        self._shunt, self._clamps = shunt, clamps

        self._polynomials = mesh.polynomials
        if not mesh.is_uniform:
            scales = monomials(self._resistivity * self.capacitance, self._resistivity * self._leak)
            self._polynomials = mesh.polynomials * scales.T
            self._polynomials[3] *= self._resistivity[:, None]

    def network(self, symbols: Symbols) -> Network:
        """Assemble the nodes' equations, and eliminate them."""
        axial = symbols.axial
        if self.mesh.is_uniform:  # the constants are the same in every cell, so they can go with the symbols
            axial = axial / self._resistivity
            membrane = self.capacitance * symbols.capacitive + self._leak * symbols.leak
            powers = np.vander(membrane / axial, OF_P_ALONE, increasing=True).T
        else:
            powers = monomials(symbols.capacitive / axial, symbols.leak / axial)
        table = np.empty((3, self.mesh.cells + 1, len(symbols)), complex)
        np.matmul(self._polynomials[:3], real_pairs(powers * axial), out=table[:, :-1].view(float))
        denominators = (self._polynomials[3] @ real_pairs(powers)).view(complex)
        table[:, :-1] *= np.reciprocal(denominators, out=denominators)
        series, near, shunt = table
        shunt[-1] = self.soma_capacitance * symbols.capacitive + self._soma_leak * symbols.leak
        for paths, symbol in ((self._shunt, symbols.leak), (self._clamps, symbols.clamp)):
            if paths.values.any():
                add_rows(shunt, self.mesh.ranks_at(paths.positions), np.outer(paths.values, symbol))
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
        mesh, cells = self.mesh, self.mesh.cells
        nodes, first, second = np.split(loads, [cells + 1, 2 * cells + 1])
        terms = real_pairs(np.array([symbols.capacitive, symbols.leak, symbols.axial]))
        of_first, of_second = (self._bubble_rows @ terms).view(complex)[:, :, :, None]
        scale = np.reciprocal(of_first[2] * of_second[3] - of_first[3] ** 2)

        def bubbles(first: Complexes, second: Complexes) -> tuple[Complexes, Complexes]:
            """Solve each cell's two equations for its bubbles, with these right-hand sides."""
            return (
                scale * (of_second[3] * first - of_first[3] * second),
                scale * (of_first[2] * second - of_first[3] * first),
            )

        if first.any() or second.any():
            held = bubbles(-first, -second)
            add_rows(nodes, mesh.unknowns_of[0], of_first[0] * held[0] + of_second[0] * held[1])
            nodes[:-1] += of_first[1] * held[0] + of_second[1] * held[1]
        self.network(symbols).solve(nodes)
        near, far = nodes[mesh.unknowns_of[0]], nodes[:-1]
        first[:], second[:] = bubbles(
            first - of_first[0] * near - of_first[1] * far, second - of_second[0] * near - of_second[1] * far
        )
        return loads

    def batches(self, symbols: Symbols, values_each: int) -> list[slice]:
        """Split the points s into batches whose arrays stay small, when each has this many values more."""
        at_once = max(_VALUES_AT_ONCE // (self.mesh.cells + 1), _FEWEST_AT_ONCE)
        return chunks(len(symbols), min(at_once, _MOST_VALUES // values_each))

    @cached_property
    def _bubble_rows(self) -> Floats:
        """The bubbles' equations, as [bubble, function, cell, capacitive or leak or axial term]."""
        masses = self.mesh.masses[:, 2:]
        stiffness = np.eye(4)[2:, :, None] / (self._resistivity * self.mesh.resistance)
        return np.stack([masses[0] * self.capacitance, masses[-1] * self._leak, stiffness], axis=-1)
