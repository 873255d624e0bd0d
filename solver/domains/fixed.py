"""A mesh whose cells stay put, for a scheme that takes steps in time.

In Laplace space, with v = u - rest at the mesh's unknowns, every domain is the system

    sum over the terms of factor(s) (A_term v - loads of that term) = input(s) B I(P v)

The factors are those of `Memory`. A_capacitive is the mass matrix, and its load is the initial data. P reads
u at the mesh's points, I is whatever current depends on u there, and B turns currents into a load.

A step solves this at three complex s at once. So arrays of unknowns or of points come in two forms: real
ones are [time, ...], and complex ones are [..., s].
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

import numpy as np

from solver.arrays import AT_ONCE, Complexes, Floats, Indices
from solver.problem import Path


def repeated(values: Floats) -> Complexes:
    """Turn real values [k] into the same at each point s, as [k, s]."""
    return np.repeat(values[:, None], AT_ONCE, axis=1).astype(complex)


class Term(IntEnum):
    """The terms of the equation, in the order of `Factors`."""

    CAPACITIVE = 0
    AXIAL = 1
    LEAK = 2
    INPUT = 3
    SAG = 4


@dataclass(frozen=True, kw_only=True)
class Points:
    """The places at which a current may depend on u. Every array is [point].

    They are a quadrature of the membrane, and then one point at each of `ProblemDocument.placed`.
    """

    coordinates: Mapping[str, Floats]
    capacitance: Floats
    """What turns a rate of change of u into the point's current. With `membrane` it is in nF."""
    area: Floats
    """With `membrane`, the area in µm² that the point stands for, `area_factor` included."""
    types: Indices | None = None
    """On a tree, the type of sample."""
    placed: Mapping[Path, int] = field(default_factory=dict)
    """The point of each electrode and probe. It has no area, and its current is in nA with `membrane`.

    ("cell",) is the place at which the input resistance is taken.
    """


@dataclass(frozen=True)
class FixedLoad:
    """Right-hand sides `values[k, unknown]` from the unknown `first` on. Each has its function of time."""

    term: Term
    first: int
    values: Floats


class Factorization(Protocol):
    """The system at some points s, ready to solve."""

    def solve(self, loads: Complexes, currents: Complexes, guess: Complexes) -> Complexes:
        """Take one step of Newton's method, and give the unknowns [unknown, s].

        `currents[point, s]` are those that flow at `guess`. Without admittances the answer is exact.
        """

    def is_stable(self) -> bool:
        """Tell whether every mode grows more slowly than the first s, which is real."""


class Eliminated(Factorization, Protocol):
    """The `Factorization` of an interval or a tree."""

    def pivots(self) -> Complexes:
        """Give admittances [k, s] whose product is the determinant."""


class FixedMesh(ABC):
    """What `Discretization.fixed_mesh` gives. It applies its operators, and factors once to solve often."""

    unknowns: int
    terms: Sequence[Term]
    """The terms whose operator is not 0."""
    points: Points
    loads: Sequence[FixedLoad]
    """One for each load that the mesh was made for."""
    varies: bool = False
    """Whether `variations` has anything to add."""

    @abstractmethod
    def apply(self, term: Term, values: Complexes) -> Complexes:
        """Multiply unknowns [unknown, s] by a term's operator."""

    @abstractmethod
    def at_points(self, values: Complexes) -> Complexes:
        """Turn unknowns [unknown, s] into u - rest, as [point, s]."""

    @abstractmethod
    def factor(self, factors: Complexes, admittances: Complexes) -> Factorization:
        """Factor the sum of `factors[term, s]` times each operator, and of `admittances[point, s]`.

        The admittances are -dI/du. A mesh may approximate them, which only slows Newton's method.
        """

    @abstractmethod
    def frames(self, values: Floats) -> Floats:
        """Turn unknowns [time, unknown] into u - rest, as [time, row, column]."""

    @abstractmethod
    def readings(self, values: Floats) -> Floats:
        """Turn unknowns [time, unknown] into u - rest, as [time, probe]."""

    def read_points(self, values: Floats) -> Floats:
        """Turn real unknowns [unknown] into u - rest at each point."""
        return self.at_points(repeated(values))[:, 0].real.copy()

    def begin(self, times: Floats) -> None:  # noqa: B027
        """Take coefficients that depend on time at these times. The operators then hold their mean."""

    def variations(self, values: Floats, amplitudes: Floats) -> dict[Term, Floats]:
        """Give what the operators and `loads` leave out of each term at those times, as [time, unknown].

        `amplitudes[time, k]` are the loads' functions of time, side by side.
        """
        return {}
