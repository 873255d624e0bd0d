"""The 95% interval of each free number, and the test of other points against the optimum.

With derivatives J and weights W, noise e moves the estimate by (J'WJ)^-1 J'W e. `Uncertainty` takes the
spread of that from the noise models. Where that spread is too wide for a linear model to hold, `interval`
follows the profile of the cost instead (Bates and Watts, Nonlinear Regression Analysis, chapter 6).
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solver.arrays import Floats
from solver.errors import SolveError
from solver.fitting.model import FitModel
from solver.fitting.noise import BinnedTrace, Noise, bin_trace
from solver.fitting.search import WEAKEST, Differences, Optimum, condensed, descend
from solver.fitting.task import Mask, Observation

_LEVEL = 0.95
_LEAST_MARGIN = 1e-6
"""No half-width is below this, since a descent ends before it is exact."""
_FEWEST_FOR_OWN_NOISE = 200
"""An electrode with this many samples has a noise of its own kind. The others share one."""
_TOUCHED = 1e-3
"""A number is undetermined if the null space of the Jacobian has this large a component along it."""
_STRETCHES = 200

_NARROW = 0.25
"""Up to this margin in a logarithm, and four times it in another coordinate, the model counts as linear."""
_FIRST_DISTANCE = 1.5
_MOST_TRIALS = 9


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
        """The model [point, sample] at the optimum and, if there are any, at the last of the others."""
        triangle, binned = self._linearise(model, gaps)
        self._widening = math.sqrt(_shared_noise({each: self.curves[each][0] for each in binned}))
        self.noises = [(pool, Noise([binned[each] for each in pool], free)) for pool in _pools(list(binned))]
        """The traces of each electrode, with their noise."""

        lengths = np.linalg.norm(triangle[:, :free], axis=0)
        self.has_effect = lengths > 0
        lengths[~self.has_effect] = 1
        _, strengths, right = np.linalg.svd(triangle[:free, :free] / lengths)
        strong, weak = right[strengths > WEAKEST], right[strengths <= WEAKEST]
        self.inverse: Floats = strong.T / strengths[: len(strong)] ** 2 @ strong / np.outer(lengths, lengths)
        """The pseudo-inverse of J'WJ, as [free, free]."""
        self._null_space = weak.T @ weak
        self.is_undetermined = self._null_space.diagonal() > _TOUCHED**2
        """Whether a number can change, with others or alone, and leave the model as it is."""
        self._rows = np.hstack([self.inverse, np.zeros((free, len(others)))])
        shifts = self.inverse @ triangle[:, :free].T @ triangle[:, -1]
        self.margin: Floats = self._margin(self._rows) + abs(shifts) + _LEAST_MARGIN
        """Half the width of each coordinate's interval, the error of the mesh included."""
        self._least_cost = 100 * model.least_cost + 4 * float(triangle[:, -1] @ triangle[:, -1])

    @cached_property
    def correlation(self) -> Floats:
        covariance = self._rows @ sum(noise.covariance for _, noise in self.noises) @ self._rows.T
        covariance = np.where(
            self.is_undetermined | self.is_undetermined[:, None], self._null_space, covariance
        )
        covariance[self.is_undetermined != self.is_undetermined[:, None]] = 0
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
        return bool(excess > max(widening * self._margin(direction)[0], self._least_cost))

    def _margin(self, combinations: Floats) -> Floats:
        margins = [noise.margin(combinations, _LEVEL) for _, noise in self.noises]
        return np.asarray(self._widening * np.linalg.norm(margins, axis=0))

    def _linearise(
        self, model: FitModel, gaps: dict[Observation, Floats]
    ) -> tuple[Floats, dict[Observation, BinnedTrace]]:
        """Give the triangle R of the derivatives and the gaps, and each trace in bins."""
        point = self._best.point
        differences = Differences(model, point, ~self.fixed)
        points = [*differences.points, *(other.point for other in self._others)]
        moving = np.append(np.flatnonzero(~self.fixed), self._free + np.arange(len(self._others)))
        triangle, binned = np.zeros((self._free + 1, self._free + 1)), {}
        for observation, curves in model.curves(points):
            self.curves[observation] = curves[[0, -1] if self._others else [0]]
            if not observation.weight:
                continue
            differences.slopes(curves)
            curves[len(differences.points) :] -= curves[0]
            directions = curves[1:]
            if self.fixed.any():
                directions = np.zeros((self._free + len(self._others), curves.shape[1]))
                directions[moving] = curves[1:]
            gap = gaps.get(observation, np.broadcast_to(0.0, curves.shape[1]))
            triangle = condensed(triangle, observation, directions[: self._free], gap)
            binned[observation] = bin_trace(observation, observation.values - curves[0], directions)
            del curves, directions  # those of a long trace are most of a fit's memory
        for observation, shapes in model.misfits(point):
            if observation.weight:
                binned[observation] = binned[observation].with_misfits(
                    [*shapes, shapes[0] ** 2, observation.in_window]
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


@dataclass(frozen=True, kw_only=True)
class FittedNumber:
    """A fitted value with its 95% interval. An end is None where the data set no bound."""

    value: float
    low: float | None
    high: float | None

    def joined(self, other: "FittedNumber") -> "FittedNumber":
        """Widen the interval to hold another."""
        return FittedNumber(
            value=self.value,
            low=None if self.low is None or other.low is None else min(self.low, other.low),
            high=None if self.high is None or other.high is None else max(self.high, other.high),
        )


def interval(
    model: FitModel,
    best: Optimum,
    uncertainty: Uncertainty,
    index: int,
    rivals: Sequence[Optimum],
    *,
    roughly: bool = False,
) -> FittedNumber:
    """Give one number's interval, widened to hold the `rivals`, which fit as well as `best`.

    `roughly` keeps to the linear model, however wide the interval.
    """
    number, centre = model.task.free[index], float(best.point[index])
    margin = float(uncertainty.margin[index])
    if uncertainty.is_undetermined[index] or not math.isfinite(margin):
        return FittedNumber(value=number.value(centre), low=None, high=None)
    ends: list[float | None] = []
    for sign, bound, is_limit in zip(
        (-1, 1), number.bounds, (number.low_is_limit, number.high_is_limit), strict=True
    ):
        to_bound = max(sign * (bound - centre), 0)
        distance = margin * _share_within_limits(model, best, uncertainty, index, sign)
        if margin > _NARROW * (1 if number.unit is None else 4) and to_bound > 0 and not roughly:
            # Of the constant, its logarithm and its reciprocal, the one that gives the nearest end.
            least = math.log1p(distance) if number.unit is None else distance
            distance = max(_profile(model, best, uncertainty, index, sign, to_bound), least)
        distance = max(
            [distance, *(sign * (rival.point[index] - centre) + min(margin, distance) for rival in rivals)]
        )
        if distance < to_bound:
            ends.append(number.value(centre + sign * distance))
        else:
            ends.append(number.value(bound) if is_limit else None)
    return FittedNumber(value=number.value(centre), low=ends[0], high=ends[1])


def _share_within_limits(
    model: FitModel, best: Optimum, uncertainty: Uncertainty, index: int, sign: int
) -> float:
    """Give the share of its margin that a number can go before it needs another to pass a field's limit.

    The plausible points fill an ellipse. If its far end has an order above 1, only the cut ellipse counts.
    """
    shares = [1.0]
    for other, number in enumerate(model.task.free):
        correlation = sign * float(uncertainty.correlation[index, other])
        side = int(correlation > 0)
        if other != index and (number.low_is_limit, number.high_is_limit)[side]:
            to_bound = float(abs(number.bounds[side] - best.point[other]) / uncertainty.margin[other])
            if to_bound < abs(correlation):
                shares.append(
                    abs(correlation) * to_bound + math.sqrt((1 - correlation**2) * (1 - to_bound**2))
                )
    return min(shares)


def _profile(
    model: FitModel, best: Optimum, uncertainty: Uncertainty, index: int, sign: int, to_bound: float
) -> float:
    """Find how far a coordinate can move, with the others fitted anew, until the cost has risen too much.

    Too much is the rise that the linear model has at the end of its interval, so the noise counts as there.
    """
    margin, inverse = float(uncertainty.margin[index]), uncertainty.inverse[index]
    allowed, fixed = margin**2 / inverse[index], uncertainty.fixed | (np.arange(len(best.point)) == index)
    near, near_ratio, near_point = 0.0, 0.0, best.point
    far, far_ratio = math.inf, math.inf
    distance = min(margin, _FIRST_DISTANCE, to_bound)
    for _ in range(_MOST_TRIALS):
        start = near_point + (inverse / inverse[index] * sign * distance if near == 0 else 0)
        start = np.clip(start, near_point - _FIRST_DISTANCE, near_point + _FIRST_DISTANCE)
        start[index] = np.clip(best.point[index] + sign * distance, *model.task.bounds[:, index])
        try:
            found = descend(
                model,
                np.where(uncertainty.fixed, best.point, start),
                fixed,
                enough=allowed / 100,
            )
        except SolveError:
            return max(distance, margin)
        ratio = math.sqrt(max(found.cost - best.cost, 0) / allowed)
        if abs(ratio - 1) < 0.05:
            return distance / ratio
        if ratio > 1:
            far, far_ratio = distance, ratio
        elif distance == to_bound:
            return math.inf
        else:
            near, near_ratio, near_point = distance, ratio, found.point
        if far == math.inf:
            distance = min(distance * (3 if distance > 2 * margin else 1.05 / max(ratio, 0.3)), to_bound)
        else:
            share = (1 - near_ratio) / (far_ratio - near_ratio)
            distance = near + (far - near) * min(max(share, 0.25), 0.9)
    return far
