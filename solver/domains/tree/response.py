"""The loads on a tree, and its response to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from solver.arrays import Complexes, Floats, Indices, real_pairs
from solver.domains.tree.circuit import Circuit, Symbols
from solver.domains.tree.mesh import Profiles

_MOST_KEPT_VALUES = 2**23
_BUBBLE_ARRAYS = 6
"""The working memory for the bubbles, in cases."""


@dataclass(frozen=True)
class Injection:
    """A current at one position, with each term's strength in nA."""

    position: float
    strengths: Floats


TreeLoad = Injection | Profiles
"""Neither kind depends on the cells. Profiles are in mV, or mV/ms, and act through the capacitance."""


class TreeResponse:
    """The `Response` of a tree. It solves when it is first asked, and only for what is asked."""

    def __init__(self, circuit: Circuit, symbols: Symbols, loads: Sequence[TreeLoad], probes: Floats) -> None:
        """`probes` are the positions at which u is recorded."""
        self._circuit, self._mesh, self._symbols, self._loads = circuit, circuit.mesh, symbols, loads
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
        if self._fields is None and len(needed) * self._count * len(self._symbols) <= _MOST_KEPT_VALUES:
            batches = self._batches(self._count)
            self._fields = np.concatenate(
                [self._solve(self._symbols[some])[needed] for some in batches], axis=-1
            )
        if self._fields is not None:
            unknowns = _summed(mixes, self._fields)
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
            gains = self._circuit.between(self._symbols, self._mesh.ranks_at(positions), self._probes)
            gains *= np.concatenate([load.strengths for load in injections])[:, None, None]
            return gains
        cases = min(self._count, len(self._probes))
        solve = self._gains_from_loads if cases == self._count else self._gains_from_probes
        return np.concatenate([solve(self._symbols[some]) for some in self._batches(cases)], axis=-1)

    def _gains_from_loads(self, symbols: Symbols) -> Complexes:
        return self._solve(symbols)[self._probes].swapaxes(0, 1)

    def _gains_from_probes(self, symbols: Symbols) -> Complexes:
        """By reciprocity, a probe reads from a load what the load would read from a current at the probe."""
        currents = np.zeros((self._mesh.unknowns, len(self._probes), len(symbols)), complex)
        currents[self._probes, range(len(self._probes))] = 1
        fields = self._circuit.solve(symbols, currents)
        return np.concatenate(
            [np.tensordot(values, fields[unknowns], 1) for unknowns, values in self._vectors]
        )

    def _unknowns_of(self, mixes: Complexes, some: slice) -> Floats:
        """Give what some points s add to [frame, unknown]. It solves term by term, or frame by frame."""
        needed, symbols, mixes = self._interpolation[0], self._symbols[some], mixes[:, :, some]
        if self._count <= len(mixes):
            return _summed(mixes, self._solve(symbols)[needed])
        loads = np.zeros((self._mesh.unknowns, len(mixes), len(symbols)), complex)
        for (unknowns, values), terms in zip(self._vectors, self._terms, strict=True):
            loads[unknowns] += np.tensordot(values, mixes[:, terms], (0, 1))
        return np.asarray(self._circuit.solve(symbols, loads)[needed].real.sum(axis=-1).T)

    def _solve(self, symbols: Symbols) -> Complexes:
        """Give the response [unknown, term, s]."""
        loads = np.zeros((self._mesh.unknowns, self._count, len(symbols)), complex)
        for (unknowns, values), terms in zip(self._vectors, self._terms, strict=True):
            loads[unknowns, terms] = values.T[:, :, None]
        return self._circuit.solve(symbols, loads)

    def _batches(self, cases: int) -> list[slice]:
        return self._circuit.batches(self._symbols, self._mesh.unknowns * (cases + _BUBBLE_ARRAYS))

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


def _summed(mixes: Complexes, fields: Complexes) -> Floats:
    """Sum Re(mixes[frame, term, s] fields[unknown, term, s]) over the terms and s."""
    return real_pairs(mixes.conj()).reshape(len(mixes), -1) @ real_pairs(fields).reshape(len(fields), -1).T
