"""How far noise could have moved the optimum, and whether the data rule out some other points."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver.arrays import Floats
from solver.fitting.bins import BinnedTrace, bin_trace
from solver.fitting.descent import WEAKEST, Differences, Optimum, condensed
from solver.fitting.model import FitModel
from solver.fitting.noise import Noise
from solver.fitting.task import Mask, Observation

_LEVEL = 0.95
_LEAST_REACH = 1e-6
"""No interval reaches less far than this, since a descent ends before it is exact."""
_FEWEST_FOR_OWN_NOISE = 200
"""An electrode with this many samples has a noise of its own kind. The others share one."""
_TOUCHED = 1e-3
_STRETCHES = 200


@dataclass(frozen=True, kw_only=True)
class Misfit:
    """The signs of a wrong model in the traces of one electrode. A small chance is a strong sign."""

    observations: list[Observation]
    chance: float
    """The chance that noise would keep time with the stimulus as well as the residuals do."""
    roughness: float
    """The probability that the residuals are as rough as noise is."""


class Uncertainty:
    """The model, made linear at the optimum, under the noise that the residuals show.

    `gaps` holds each observation's difference to a finer mesh. The `others` are points to compare with.
    A coordinate that is `fixed` counts as one with no effect.
    """

    def __init__(
        self,
        model: FitModel,
        best: Optimum,
        others: Sequence[Optimum],
        gaps: dict[Observation, Floats],
        fixed: Mask | None = None,
    ) -> None:
        self._best, self._others, self._free = best, others, len(best.point)
        free = self._free
        self.fixed = np.zeros(free, bool) if fixed is None else fixed
        self.curves: dict[Observation, Floats] = {}
        """The model [1 + other, sample] at the optimum and at each of the other points."""
        triangle, binned = self._linearise(model, gaps)
        self._widening = math.sqrt(_shared_noise({each: self.curves[each][0] for each in binned}))
        self._noises = [(pool, Noise([binned[each] for each in pool], free)) for pool in _pools(list(binned))]

        lengths = np.linalg.norm(triangle[:, :free], axis=0)
        self.has_effect = lengths > 0
        lengths[~self.has_effect] = 1
        _, strengths, right = np.linalg.svd(triangle[:free, :free] / lengths)
        strong, weak = right[strengths > WEAKEST], right[strengths <= WEAKEST]
        self.inverse: Floats = strong.T / strengths[: len(strong)] ** 2 @ strong / np.outer(lengths, lengths)
        """The inverse of J'WJ, as far as it has one."""
        self._hidden = weak.T @ weak
        self.is_hidden = self._hidden.diagonal() > _TOUCHED**2
        """Whether a number can change, with others or alone, and leave the model as it is."""
        self._rows = np.hstack([self.inverse, np.zeros((free, len(others)))])
        shifts = self.inverse @ triangle[:, :free].T @ triangle[:, -1]
        self.reach: Floats = self._reach(self._rows) + abs(shifts) + _LEAST_REACH
        """Half the width of each coordinate's interval, the error of the mesh included."""
        self._least_cost = 100 * model.least_cost + 4 * float(triangle[:, -1] @ triangle[:, -1])

    @cached_property
    def correlation(self) -> Floats:
        covariance = self._rows @ sum(noise.covariance for _, noise in self._noises) @ self._rows.T
        covariance = np.where(self.is_hidden | self.is_hidden[:, None], self._hidden, covariance)
        covariance[self.is_hidden != self.is_hidden[:, None]] = 0
        spreads = np.sqrt(covariance.diagonal().clip(min=0))
        spreads[spreads == 0] = 1
        correlation: Floats = ((covariance + covariance.T) / 2 / np.outer(spreads, spreads)).clip(-1, 1)
        np.fill_diagonal(correlation, 1)
        return correlation

    def rules_out(self, index: int, constraints: int) -> bool:
        """Tell whether one of `others` fits worse than noise can explain, if it has fewer free numbers.

        Its excess cost is set against the noise along the difference of the two curves. In a linear model
        that is Wald's test, and unlike that test it needs neither a linear model nor determined numbers.
        """
        from scipy import special

        excess = self._others[index].cost - self._best.cost
        direction = np.eye(self._free + len(self._others))[[self._free + index]]
        widening = math.sqrt(special.chdtri(constraints, 1 - _LEVEL) / special.chdtri(1, 1 - _LEVEL))
        return bool(excess > max(widening * self._reach(direction)[0], self._least_cost))

    def misfits(self) -> list[Misfit]:
        """Test each electrode. The chances allow for there being several."""
        return [
            Misfit(
                observations=pool,
                chance=noise.chance_of_misfit() * len(self._noises),
                roughness=noise.chance_of_roughness(),
            )
            for pool, noise in self._noises
        ]

    def _reach(self, combinations: Floats) -> Floats:
        reaches = [noise.reach(combinations, _LEVEL) for _, noise in self._noises]
        return np.asarray(self._widening * np.linalg.norm(reaches, axis=0))

    def _linearise(
        self, model: FitModel, gaps: dict[Observation, Floats]
    ) -> tuple[Floats, dict[Observation, BinnedTrace]]:
        """Give the triangle R of the derivatives and the gaps, and each trace in bins."""
        point = self._best.point
        differences = Differences(model, point, ~self.fixed)
        points = [*differences.points, *(other.point for other in self._others)]
        triangle, binned = np.zeros((self._free + 1, self._free + 1)), {}
        for (observation, curves), (_, misfits) in zip(
            model.curves(points), model.misfits(point), strict=True
        ):
            slopes, others = np.zeros((self._free, curves.shape[1])), curves[len(differences.points) :]
            slopes[~self.fixed] = differences.slopes(curves)
            self.curves[observation] = np.vstack([curves[0], others])
            if not observation.weight:
                continue
            rows = np.vstack([slopes, gaps.get(observation, 0 * curves[0])])
            triangle = condensed(triangle, rows * (math.sqrt(observation.weight) * observation.in_window))
            binned[observation] = bin_trace(
                observation.times,
                observation.values - curves[0],
                np.vstack([slopes, others - curves[0]]),
                misfits,
                in_window=observation.in_window,
                in_baseline=observation.in_baseline,
                weight=observation.weight,
            )
        return triangle, binned


def _pools(observations: list[Observation]) -> list[list[Observation]]:
    """Sort the traces into those that share a kind of noise."""
    by_site: dict[tuple[bool, int], list[Observation]] = {}
    for observation in observations:
        by_site.setdefault((observation.is_current, observation.site), []).append(observation)
    pools: dict[tuple[bool, int], list[Observation]] = {}
    for (is_current, site), traces in by_site.items():
        is_long = sum(len(trace.times) for trace in traces) >= _FEWEST_FOR_OWN_NOISE
        pools.setdefault((is_current, site if is_long else -1), []).extend(traces)
    return list(pools.values())


def _shared_noise(curves: dict[Observation, Floats]) -> float:
    """Give the factor on the variance that comes from noise which traces have in common, such as flicker.

    For traces at the same times, it is the variance of their residuals' sum over the sum of the variances.
    """
    together: dict[tuple[int, int], list[Floats]] = {}
    for observation, curve in curves.items():
        size = -(-len(curve) // _STRETCHES)
        sums = (observation.values - curve)[: len(curve) // size * size].reshape(-1, size).sum(axis=1)
        steps = np.diff(sums)  # unlike the residuals, these are nearly independent of one another
        if steps.any():
            key = observation.setup, zlib.crc32(observation.times.tobytes())
            together.setdefault(key, []).append(steps / np.linalg.norm(steps))
    factor = 1.0
    for group in together.values():
        found = float(np.square(np.sum(group, axis=0)).sum()) / len(group)
        by_chance = math.sqrt(3 * (1 - 1 / len(group)) / len(group[0]))
        if found > 1 + 3.5 * by_chance:
            factor = max(factor, found)
    return factor
