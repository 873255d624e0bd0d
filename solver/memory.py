"""The equation's memory: what its derivatives in time become in Laplace space.

With V the transform of u - rest, and v0 its initial value, every problem reads

    s V - v0 = axial(s) [diffusion of V] - leak(s) [leak of V] + input(s) [inputs]

A derivative of order 1 - alpha gives the factor (tau s)^(1 - alpha), where tau is the membrane's time
constant, or 1 without `membrane`. So the factors have no units, and all three are 1 in a classical cable.

A sag is a slow current that follows the voltage through w, with sag_tau w' = (u - rest) - w. It multiplies
the membrane's leak by 1 + sag_ratio/(1 + s sag_tau).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.arrays import Complexes
from solver.problem import SAG_RANGE, ProblemDocument

_SECTOR_STEP = math.radians(7.5)
"""Sectors are rounded up to this, so that the problems of a fit or a sweep can share one contour."""


@dataclass(frozen=True)
class Factors:
    """What multiplies each term of the equation at some points s. Every array is [s]."""

    capacitive: Complexes
    """s itself."""
    axial: Complexes
    leak: Complexes
    input: Complexes
    """The factor on every current that enters: sources, flux sides and electrodes."""
    sag: Complexes
    """What a `sag_ratio` of 1 adds to `leak`."""

    @classmethod
    def steady(cls, *, axial: float = 1.0, leak: float = 1.0, input: float = 1.0) -> Self:
        """Give the factors of a steady state, in which no current flows through the capacitance."""
        return cls(*np.array([[0], [axial], [leak], [input], [leak]], complex))

    def leak_with_sag(self, sag_ratio: float) -> Complexes:
        """Give the factor on the leak of a membrane that has this sag."""
        return self.leak + sag_ratio * self.sag if sag_ratio else self.leak

    def __len__(self) -> int:
        return len(self.capacitive)

    def __getitem__(self, some: slice) -> Self:
        return type(self)(*(values[some] for values in vars(self).values()))


@dataclass(frozen=True, kw_only=True)
class Memory:
    """The derivatives in time of one problem. No other part of the solver raises s to a power."""

    orders: tuple[float, float, float]
    """The orders of diffusion, of the leak and of the input."""
    tau: float = 1.0
    sag_tau: float = 0.0
    largest_sag_ratio: float = 0.0
    """A bound on the sag ratio anywhere in the cell."""

    @classmethod
    def of(cls, problem: ProblemDocument) -> Self:
        equation, membrane = problem.equation, problem.membrane
        orders = equation.alpha1, equation.alpha2, equation.alpha3
        if membrane is None:
            return cls(orders=orders)
        ratios = [SAG_RANGE[1] if isinstance(ratio, str) else ratio for ratio in membrane.sag_ratios]
        return cls(
            orders=orders,
            tau=membrane.time_constant,
            sag_tau=membrane.sag_tau_ms or 0.0,
            largest_sag_ratio=max(ratios, default=0.0),
        )

    def factors(self, s: Complexes) -> Factors:
        """Give the factors at points s off the negative real axis."""
        of_order = {order: (self.tau * s) ** (1 - order) for order in set(self.orders)}
        axial, leak, of_input = (of_order[order] for order in self.orders)
        return Factors(s, axial, leak, of_input, leak / (1 + self.sag_tau * s))

    @property
    def scales_input(self) -> bool:
        """Whether the factor on the inputs differs from 1."""
        return self.orders[2] != 1

    @property
    def sector(self) -> float:
        """The half-angle, in radians, of a sector about the negative real axis that holds every singularity.

        Powers of s keep them on that axis. A sag of ratio R makes the membrane resonate: a mode that leaks
        k times as much as the membrane alone has its poles where z = s sag_tau lies in the disc
        k |1 + z|^2 + R (1 + 2 Re z) <= 0. As k is at least 1, that disc lies within atan(sqrt(R)) of the
        axis. The bound is reached at order 1.
        """
        angle = math.atan(math.sqrt(max(self.largest_sag_ratio, 0)))
        return _SECTOR_STEP * math.ceil(angle / _SECTOR_STEP)
