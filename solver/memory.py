"""The equation's memory: what its derivatives in time become in Laplace space.

With V the transform of u - rest, and v0 its initial value, every problem reads

    s V - v0 = axial(s) [diffusion of V] - leak(s) [leak of V] + input(s) [inputs]

A derivative of order 1 - alpha gives the factor (tau s)^(1 - alpha), where tau is the membrane's time
constant, or 1 without `membrane`. So the factors have no units, and all three are 1 in a classical cable.

With `memory` or `tempering` all three factors are tau s/m(s), where

    m(s) = sum of weight ((tau (s + r))^order - (tau r)^order)

and r is the rate of tempering. A density over the orders becomes such a sum by a Gauss rule.

A sag is a slow current that follows the voltage through w, with sag_tau w' = (u - rest) - w. It multiplies
the membrane's leak by 1 + sag_ratio/(1 + s sag_tau).
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from solver.arrays import Complexes, Floats
from solver.coefficients import Coefficients
from solver.errors import SolveError
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Formula
from solver.problem import SAG_RANGE, OrderDensity, ProblemDocument
from solver.rig import FILTER_SECTOR

_CLOSEST_RATES = 0.2
"""The least step in log r between the rates of a sum of exponentials. Rounding spoils a finer fit."""
_SECTOR_STEP = math.radians(7.5)
"""Sectors are rounded up to this, so that the problems of a fit or a sweep can share one contour."""
MOST_PECLET = 1000
"""The strongest drift that a sector can take in."""
_DRIFT_GROWTH = 4.5
"""The logarithm of the factor by which a drift may magnify the error of a contour."""
_DENSITY_TERMS = 32
"""Enough to integrate s^order to rounding, for |s| from 1e-20 to 1e20."""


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
    terms: tuple[tuple[float, float], ...] = ()
    """The order and the weight of each power in m(s), unless that is only s^alpha."""
    tempering: float = 0.0
    """The rate r, in the units of s."""
    has_filter: bool = False
    peclet: float = 0.0
    """The integral of |velocity|/k1 over the interval."""

    @classmethod
    def of(cls, problem: ProblemDocument) -> Self:
        """Give a problem's memory, or raise `SolveError` if it has a density that cannot be integrated."""
        equation, membrane = problem.equation, problem.membrane
        terms: tuple[tuple[float, float], ...] = ((equation.alpha1, 1.0),) if equation.tempering else ()
        if isinstance(equation.memory, OrderDensity):
            terms = _gauss_rule(Formula.of(problem, "the density", equation.memory.density))
        elif equation.memory:
            terms = tuple((term.order, term.weight) for term in equation.memory if term.weight)
        ratios = membrane.sag_ratios if membrane else []
        return cls(
            orders=(equation.alpha1, equation.alpha2, equation.alpha3),
            tau=problem.time_constant,
            sag_tau=(membrane and membrane.sag_tau_ms) or 0.0,
            largest_sag_ratio=max((SAG_RANGE[1] if isinstance(r, str) else r for r in ratios), default=0.0),
            terms=terms,
            tempering=equation.tempering,
            peclet=Coefficients.of(problem).peclet if equation.velocity else 0.0,
            has_filter=any(reading.filter_hz for reading in problem.readings),
        )

    def factors(self, s: Complexes) -> Factors:
        """Give the factors at points s off the negative real axis."""
        if self.terms:
            axial = leak = of_input = self.tau * s / self._derivative(s)
        else:
            of_order = {order: (self.tau * s) ** (1 - order) for order in set(self.orders)}
            axial, leak, of_input = (of_order[order] for order in self.orders)
        return Factors(s, axial, leak, of_input, leak / (1 + self.sag_tau * s))

    def _derivative(self, s: Complexes) -> Complexes:
        """Give m(s)."""
        orders, weights = np.transpose(self.terms)
        if not self.tempering:
            return np.asarray(np.exp(np.multiply.outer(np.log(self.tau * s), orders)) @ weights)
        from scipy.special import log1p  # NumPy's loses the digits of a small complex number

        rises = np.expm1(np.multiply.outer(log1p(s / self.tempering), orders))
        return np.asarray(rises @ (weights * (self.tau * self.tempering) ** orders))

    def exponentials(self, slowest: float, fastest: float, accuracy: float) -> "Exponentials":
        """Give the memory's kernels as sums of exponentials, for |s| between these two rates.

        A kernel's transform is factor(s)/s. For any of our memories that is an integral of 1/(s + r) over a
        positive measure, so a sum with positive weights approximates it, and keeps the equation stable.
        """
        low, high = math.floor(math.log(slowest)) - 2, math.ceil(math.log(fastest))
        return _exponentials(self, low, high, accuracy)

    @property
    def scales_input(self) -> bool:
        """Whether the factor on the inputs may differ from 1."""
        return self.orders[2] != 1 or bool(self.terms)

    @property
    def sector(self) -> float:
        """The half-angle, in radians, of a sector about the negative real axis that holds every singularity.

        Powers of s keep them on that axis. A sag of ratio R makes the membrane resonate: a mode that leaks
        k times as much as the membrane alone has its poles where z = s sag_tau lies in the disc
        k |1 + z|^2 + R (1 + 2 Re z) <= 0. As k is at least 1, that disc lies within atan(sqrt(R)) of the
        axis. The bound is reached at order 1. A filter has poles of its own.

        A drift adds no poles, but a delay: at an angle of pi/2 + b from the positive axis, the response
        downstream grows to exp(peclet (1 - cos b)/2). The sector takes in all s at which that is large.
        """
        angle = math.atan(math.sqrt(max(self.largest_sag_ratio, 0)))
        angle = max(angle, FILTER_SECTOR) if self.has_filter else angle
        if self.peclet > 2 * _DRIFT_GROWTH:
            angle = max(angle, math.asin(1 - 2 * _DRIFT_GROWTH / min(self.peclet, MOST_PECLET)))
        return _SECTOR_STEP * math.ceil(angle / _SECTOR_STEP)


@functools.lru_cache(maxsize=16)
def _gauss_rule(density: Formula) -> tuple[tuple[float, float], ...]:
    """Give the nodes and weights of the Gauss rule that has this density as its weight function.

    Lanczos's method finds the three-term recurrence of the density's orthogonal polynomials. The nodes are
    the eigenvalues of its tridiagonal matrix, and the weights come from the eigenvectors.
    """
    (orders, masses), (other_orders, other_masses) = _sampled(density, 128), _sampled(density, 331)
    if not masses.any():
        raise SolveError("is 0 for every order; it needs some weight between 0 and 1")
    if abs(other_masses @ (1 + other_orders) / (masses @ (1 + orders)) - 1) > 1e-9:
        raise SolveError(
            "is too sharp or too singular to integrate; give a list of orders and weights instead"
        )
    basis = np.sqrt(masses / masses.sum())[None]
    for _ in range(_DENSITY_TERMS - 1):
        vector = orders * basis[-1]
        for _ in range(2):  # once leaves too much rounding
            vector -= (basis @ vector) @ basis
        if (length := np.linalg.norm(vector)) < 1e-12:
            break
        basis = np.vstack([basis, vector / length])
    nodes, vectors = np.linalg.eigh((basis * orders) @ basis.T)
    return tuple(zip(nodes.clip(0, 1).tolist(), (masses.sum() * vectors[0] ** 2).tolist(), strict=True))


def _sampled(density: Formula, panels: int) -> tuple[Floats, Floats]:
    """Give many orders, and the weight that each stands for. They crowd where the density is not smooth."""
    found = find_breakpoints(density, "order", (0, 1))
    marks = np.concatenate([[0, 1], found.switches, found.centres])[:100]
    steps = 2.0 ** -np.arange(7, 42 + panels // 100)
    near_marks = np.add.outer(marks, np.concatenate([-steps, [0], steps])).ravel()
    near_zero = 4.0 ** -np.arange(20, 100 + panels // 10)
    edges = np.unique(np.concatenate([np.linspace(0, 1, panels + 1), near_marks, near_zero]).clip(0, 1))
    points, weights = np.polynomial.legendre.leggauss(12)
    widths = np.diff(edges)[:, None]
    orders = (edges[:-1, None] + widths * (1 + points) / 2).ravel()
    with np.errstate(all="ignore"):
        values = density.unchecked({"order": orders})
    if not (is_good := (values >= 0) & (values < np.inf)).all():
        first = is_good.argmin()
        raise SolveError(
            f"should be finite and not negative, but is {values[first]:.6g} at order = {orders[first]:.6g}"
        )
    return orders, values * (widths * weights / 2).ravel()


@dataclass(frozen=True, kw_only=True)
class Exponentials:
    """Each factor but the capacitive one, as factor(s)/s = sum_j weights[factor, j]/(s + rates[j])."""

    rates: Floats
    """The first is 0."""
    weights: Floats
    error: float
    """The largest relative error of a sum, within the band that was asked for."""


@functools.lru_cache(maxsize=16)
def _exponentials(memory: Memory, low: int, high: int, accuracy: float) -> Exponentials:
    """Fit the sums for |s| from e^low to e^high, with rates that move closer until they are accurate."""
    # For a power of s, rates a distance d apart in log r leave an error of about exp(-pi^2/d).
    spacing, best = math.pi**2 / math.log(30 / accuracy), None
    while best is None or (best.error > accuracy and spacing > _CLOSEST_RATES):
        found = _fitted(memory, low, high, spacing)
        best = found if best is None or found.error < best.error else best
        spacing *= 0.8
    is_used = best.weights.any(axis=0) | (best.rates == 0)
    rates, weights = best.rates[is_used], np.vstack([best.weights, 0 * best.rates])[:, is_used]
    if memory.sag_tau:  # by partial fractions
        weights[3] = weights[1] / (1 - rates * memory.sag_tau)
        rates = np.append(rates, 1 / memory.sag_tau)
        weights = np.column_stack([weights, [0, 0, 0, -weights[3].sum()]])
    return Exponentials(rates=rates, weights=weights, error=best.error)


def _fitted(memory: Memory, low: int, high: int, spacing: float) -> Exponentials:
    """Fit positive weights by least squares on the imaginary axis, where the error is largest."""
    # The rates keep clear of a sag's own, and thin out beyond the band.
    anchor = spacing / 2 - math.log(memory.sag_tau or 1)
    logs = anchor + spacing * np.arange((low - 1.5 - anchor) // spacing, (high + 2 - anchor) / spacing)
    beyond = np.cumsum(spacing * 1.5 ** np.arange(1, 8))
    rates = np.append(0.0, np.exp(np.concatenate([logs[0] - beyond[2::-1], logs, logs[-1] + beyond])))
    exponents = np.arange(low - 0.5, high + 0.5, spacing / 3)
    s, is_inside = 1j * np.exp(exponents), (exponents >= low) & (exponents <= high)
    factors = memory.factors(s)
    weights, error = np.zeros((3, len(rates))), 0.0
    kernels = factors.axial, factors.leak, factors.input
    for row, factor in enumerate(kernels):
        if twins := [other for other in range(row) if np.array_equal(kernels[other], factor)]:
            weights[row] = weights[twins[0]]
        elif np.allclose(factor, factor[0].real, rtol=1e-13, atol=0):  # order 1 has no memory
            weights[row, 0] = factor[0].real
        else:
            from scipy.optimize import nnls

            columns = (s / factor)[:, None] / (s[:, None] + rates)
            matrix, sizes = np.vstack([columns.real, columns.imag]), np.linalg.norm(columns, axis=0)
            weights[row] = nnls(matrix / sizes, np.repeat([1.0, 0], len(s)), maxiter=10_000)[0] / sizes
            error = max(error, float(abs(columns @ weights[row] - 1)[is_inside].max()))
    return Exponentials(rates=rates, weights=weights, error=error)
