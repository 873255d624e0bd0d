"""A mesh with a problem's constants: the linear system at each s, and its response to loads.

With the factors of `solver.memory`, in µm, ms, mV and nA, and per unit length of cable:

    (c s + g leak(s) + g sag_ratio sag(s)) U - axial(s) (U'/r)' = currents

A shunt adds to g at the soma, and an electrode adds input(s) times its admittance at its place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from solver.arrays import Complexes, Floats, Indices, chunks, real_pairs
from solver.domains.contract import summed
from solver.domains.tree.cells import monomials
from solver.domains.tree.elimination import Network, add_rows
from solver.domains.tree.layout import Regions, specific
from solver.domains.tree.mesh import TreeMesh
from solver.inputs.pieces import Profiles
from solver.memory import Factors, Memory
from solver.problem import Clamp, Pipette
from solver.rig import admittances

_VALUES_AT_ONCE = 2**17
_FEWEST_AT_ONCE = 4
_MOST_VALUES = 2**23
_MOST_KEPT_VALUES = 2**23
_BUBBLE_ARRAYS = 6
"""The working memory for the bubbles, in cases."""
_SLIGHT = 1e-16
"""Stands for a ratio that vanishes. Its square root is the error that this leaves."""


@dataclass(frozen=True, kw_only=True)
class Conductances:
    """Paths to ground at some positions, in µS."""

    positions: Floats
    values: Floats


@dataclass(frozen=True, kw_only=True)
class Shunting:
    """The electrodes that draw current, and their positions."""

    positions: Floats
    electrodes: Sequence[Pipette | Clamp]

    @property
    def clamps(self) -> Conductances:
        """Those that draw a steady current too."""
        rows = [row for row, each in enumerate(self.electrodes) if isinstance(each, Clamp)]
        values = np.array([1 / self.electrodes[row].series_mohm for row in rows])
        return Conductances(positions=self.positions[rows], values=values)


class Circuit:
    """The admittances of a mesh's cells, of its soma, and of the shunt and the electrodes.

    `between` takes currents at sites alone, and needs only the pi networks. `solve` takes any load: it
    eliminates each cell's two bubbles, solves the network for the nodes, and puts the bubbles back.
    """

    def __init__(self, mesh: TreeMesh, regions: Regions, shunt: Conductances, shunting: Shunting) -> None:
        self.mesh = mesh
        constants = regions.specific(mesh.rules)
        self._resistivity, self._membrane, self._terms = constants[0], constants[1:], regions.terms
        self._sag_ratio = float(regions.factors[-1, 0]) if self._terms < 3 else 0.0
        self._soma = np.zeros(3)
        """The capacitance, leak and sag of a soma that is a sphere. `_membrane` has them for each cell."""
        if sphere := mesh.layout.line.cable.sphere:
            rules, profiles = mesh.layout.at_sphere
            self._soma = sphere.area * regions.specific(rules)[1:, 0]
            if regions.formulas:
                self._soma *= specific(profiles)[1:, 0]
        self.capacitance, self.soma_capacitance = self._membrane[0], self._soma[0]
        self._shunt, self._shunting = shunt, shunting

        self._polynomials = mesh.polynomials
        if not mesh.is_uniform:
            scales = monomials(*self._resistivity * self._membrane[: self._terms])
            self._polynomials = mesh.polynomials * scales.T
            self._polynomials[3] *= self._resistivity[:, None]

    def network(self, factors: Factors) -> Network:
        """Assemble the nodes' equations, and eliminate them."""
        axial, across = factors.axial, np.array([factors.capacitive, factors.leak, factors.sag])
        if self.mesh.is_uniform:  # the constants are the same in every cell, so they can go with the factors
            axial = axial / self._resistivity
            powers = monomials(self._membrane[:, 0] @ across / axial)
        else:
            terms = factors.capacitive, factors.leak_with_sag(self._sag_ratio), factors.sag
            powers = monomials(*(term / axial for term in terms[: self._terms]))
        table = np.empty((3, self.mesh.cells + 1, len(factors)), complex)
        np.matmul(self._polynomials[:3], real_pairs(powers * axial), out=table[:, :-1].view(float))
        denominators = (self._polynomials[3] @ real_pairs(powers)).view(complex)
        table[:, :-1] *= np.reciprocal(denominators, out=denominators)
        series, near, shunt = table
        shunt[-1] = self._soma @ across
        if self._shunt.values.any():
            at_soma = self.mesh.ranks_at(self._shunt.positions)
            add_rows(shunt, at_soma, np.outer(self._shunt.values, factors.leak))
        if electrodes := self._shunting.electrodes:
            drawn = admittances(electrodes, factors.capacitive) * factors.input
            add_rows(shunt, self.mesh.ranks_at(self._shunting.positions), drawn)
        return Network(self.mesh.elimination, series, near, shunt)

    def between(self, factors: Factors, sources: Indices, targets: Indices) -> Complexes:
        """Give the voltage [source, target, s] for a unit current, at the ranks of some sites."""
        if len(targets) < len(sources):
            return self.between(factors, targets, sources).swapaxes(0, 1)  # by reciprocity
        core = self.mesh.elimination.core
        size = self.mesh.cells + 1 - core
        voltages = np.empty((len(sources), len(targets), len(factors)), complex)
        for some in self.batches(factors, size * len(sources)):
            currents = np.zeros((size, len(sources), some.stop - some.start), complex)
            currents[sources - core, range(len(sources))] = 1
            voltages[:, :, some] = self.network(factors[some]).solve(currents)[targets - core].swapaxes(0, 1)
        return voltages

    def solve(self, factors: Factors, loads: Complexes) -> Complexes:
        """Turn loads [unknown, case, s] into the unknowns, in place."""
        mesh, cells = self.mesh, self.mesh.cells
        nodes, first, second = np.split(loads, [cells + 1, 2 * cells + 1])
        terms = real_pairs(np.array([factors.capacitive, factors.leak, factors.sag, factors.axial]))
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
        self.network(factors).solve(nodes)
        near, far = nodes[mesh.unknowns_of[0]], nodes[:-1]
        first[:], second[:] = bubbles(
            first - of_first[0] * near - of_first[1] * far, second - of_second[0] * near - of_second[1] * far
        )
        return loads

    def batches(self, factors: Factors, values_each: int) -> list[slice]:
        """Split the points s into batches whose arrays stay small, when each has this many values more."""
        at_once = max(_VALUES_AT_ONCE // (self.mesh.cells + 1), _FEWEST_AT_ONCE)
        return chunks(len(factors), min(at_once, _MOST_VALUES // values_each))

    @cached_property
    def _bubble_rows(self) -> Floats:
        """The bubbles' equations, as [bubble, function, cell, term]. Terms are as in `solve`."""
        masses = self.mesh.masses[:, 2:]
        stiffness = np.eye(4)[2:, :, None] / (self._resistivity * self.mesh.resistance)
        across = [masses[min(kind, len(masses) - 1)] * values for kind, values in enumerate(self._membrane)]
        return np.stack([*across, stiffness], axis=-1)


@dataclass(frozen=True)
class Injection:
    """A current at one position, with each term's strength in nA."""

    position: float
    strengths: Floats


TreeLoad = Injection | Profiles
"""Neither kind depends on the cells. Profiles are in mV, or mV/ms, and act through the capacitance."""


class TreeResponse:
    """The `Response` of a tree. It solves when it is first asked, and only for what is asked.

    The matrix is symmetric, so it takes one solve for each term of the loads, or else one for each probe or
    frame, whichever are fewer.
    """

    def __init__(self, circuit: Circuit, factors: Factors, loads: Sequence[TreeLoad], probes: Floats) -> None:
        """`probes` are the positions at which u is recorded."""
        self._circuit, self._mesh, self._factors, self._loads = circuit, circuit.mesh, factors, loads
        self._probes = circuit.mesh.ranks_at(probes)
        counts = [len(load.strengths if isinstance(load, Injection) else load.values) for load in loads]
        self._terms = [slice(start, stop) for start, stop in pairwise([0, *accumulate(counts)])]
        self._count = sum(counts)
        self._fields: Complexes | None = None
        """The response [unknown, term, s] at the unknowns that are read, once a frame has needed it."""

    def at_probes(self, index: int) -> tuple[Complexes, Floats]:
        gains = self._gains[self._terms[index]]
        return gains, np.zeros(gains.shape[:2])

    def frames(self, weights: Sequence[Complexes], values: Sequence[Floats]) -> Floats:
        mixes = np.concatenate(weights, axis=1)
        needed, places, shares = self._interpolation
        if self._fields is None and len(needed) * self._count * len(self._factors) <= _MOST_KEPT_VALUES:
            batches = self._batches(self._count)
            self._fields = np.concatenate(
                [self._solve(self._factors[some])[needed] for some in batches], axis=-1
            )
        if self._fields is not None:
            unknowns = summed(mixes, self._fields)
        else:
            unknowns = np.zeros((len(mixes), len(needed)))
            for some in self._batches(min(mixes.shape[:2])):
                unknowns += self._unknowns_of(mixes, some)
        return np.asarray(
            sum(unknowns[:, place] * share for place, share in zip(places, shares, strict=True))
        )[:, None]

    @cached_property
    def _gains(self) -> Complexes:
        """The response [term, probe, s]."""
        if self._fields is not None:
            return self._fields[self._interpolation[0].searchsorted(self._probes)].swapaxes(0, 1)
        injections = [load for load in self._loads if isinstance(load, Injection)]
        if len(injections) == len(self._loads):
            positions = np.array([load.position for load in injections for _ in load.strengths])
            gains = self._circuit.between(self._factors, self._mesh.ranks_at(positions), self._probes)
            gains *= np.concatenate([load.strengths for load in injections])[:, None, None]
            return gains
        cases = min(self._count, len(self._probes))
        solve = self._gains_from_loads if cases == self._count else self._gains_from_probes
        return np.concatenate([solve(self._factors[some]) for some in self._batches(cases)], axis=-1)

    def _gains_from_loads(self, factors: Factors) -> Complexes:
        return self._solve(factors)[self._probes].swapaxes(0, 1)

    def _gains_from_probes(self, factors: Factors) -> Complexes:
        """By reciprocity, a probe reads from a load what the load would read from a current at the probe."""
        currents = np.zeros((self._mesh.unknowns, len(self._probes), len(factors)), complex)
        currents[self._probes, range(len(self._probes))] = 1
        fields = self._circuit.solve(factors, currents)
        return np.concatenate(
            [np.tensordot(values, fields[unknowns], 1) for unknowns, values in self._vectors]
        )

    def _unknowns_of(self, mixes: Complexes, some: slice) -> Floats:
        """Give what some points s add to [frame, unknown]. It solves term by term, or frame by frame."""
        needed, factors, mixes = self._interpolation[0], self._factors[some], mixes[:, :, some]
        if self._count <= len(mixes):
            return summed(mixes, self._solve(factors)[needed])
        loads = np.zeros((self._mesh.unknowns, len(mixes), len(factors)), complex)
        for (unknowns, values), terms in zip(self._vectors, self._terms, strict=True):
            loads[unknowns] += np.tensordot(values, mixes[:, terms], (0, 1))
        return np.asarray(self._circuit.solve(factors, loads)[needed].real.sum(axis=-1).T)

    def _solve(self, factors: Factors) -> Complexes:
        """Give the response [unknown, term, s]."""
        loads = np.zeros((self._mesh.unknowns, self._count, len(factors)), complex)
        for (unknowns, values), terms in zip(self._vectors, self._terms, strict=True):
            loads[unknowns, terms] = values.T[:, :, None]
        return self._circuit.solve(factors, loads)

    def _batches(self, cases: int) -> list[slice]:
        return self._circuit.batches(self._factors, self._mesh.unknowns * (cases + _BUBBLE_ARRAYS))

    @cached_property
    def _vectors(self) -> list[tuple[slice, Floats]]:
        """For each load, the unknowns whose equations it enters, and its values there as [term, unknown]."""
        return [self._vector(load) for load in self._loads]

    def _vector(self, load: TreeLoad) -> tuple[slice, Floats]:
        mesh = self._mesh
        if isinstance(load, Injection):
            rank = mesh.ranks_at(np.array(load.position))
            return slice(rank, rank + 1), load.strengths[:, None]
        values = np.zeros((len(load.values), mesh.unknowns))
        for term, charges in zip(values, mesh.charges(load) * self._circuit.capacitance, strict=True):
            term += np.bincount(mesh.unknowns_of.ravel(), charges.ravel(), mesh.unknowns)
        values[:, mesh.cells] += self._circuit.soma_capacitance * load.at_root
        return slice(None), values

    @cached_property
    def _interpolation(self) -> tuple[Indices, Indices, Floats]:
        """The unknowns that frames and probes read, and each sample's places among those and its weights."""
        unknowns, weights = self._mesh.interpolation()
        is_needed = np.zeros(self._mesh.unknowns, bool)
        is_needed[unknowns] = is_needed[self._probes] = True
        return np.flatnonzero(is_needed), (is_needed.cumsum() - 1)[unknowns], weights


@dataclass(frozen=True, kw_only=True)
class SteadyLimit:
    """A steady state that stands for the limit."""

    factors: Factors
    confinement: float = 1.0
    """How much the leak outweighs the axial admittance. Above 1, no voltage gets away from the source."""


def steady_limit(memory: Memory, *, is_clamped: bool, has_own_leak: bool) -> SteadyLimit | float:
    """Give the steady state to solve for, or else the impedance at the source, which is 0 or infinite.

    The impedance at frequency 0 is a limit unless the three orders are equal. Against the input, the axial
    admittance goes as s^(alpha3 - alpha1), and the leak as s^(alpha3 - alpha2). As s goes to 0 each of them
    vanishes, stays or grows without bound, while a clamp stays and capacitance vanishes.

    The flags tell whether a clamp, and a sphere or a shunt, sit at the very place of the source.
    """
    axial, leak = np.round(np.subtract(memory.orders[2], memory.orders[:2]), 12)
    along_cable = np.round(axial + leak, 12)  # twice the power of a long cable's input admittance
    if leak < 0 and (has_own_leak or along_cable < 0):
        return 0.0
    if axial <= 0:
        return SteadyLimit(factors=Factors.steady(axial=1 / _SLIGHT if axial else 1, leak=0 if leak else 1))
    if along_cable > 0 and not (is_clamped or (has_own_leak and leak == 0)):
        return np.inf
    if leak >= axial:
        return SteadyLimit(factors=Factors.steady(axial=_SLIGHT, leak=_SLIGHT * (leak == axial)))
    weight = _SLIGHT**-0.5 if along_cable == 0 else _SLIGHT**0.5 if leak > 0 else 1.0
    return SteadyLimit(factors=Factors.steady(axial=_SLIGHT * weight, leak=weight), confinement=1 / _SLIGHT)
