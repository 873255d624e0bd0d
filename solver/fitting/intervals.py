"""The interval of each free number. A narrow one comes from the linear model, a wide one from the profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.errors import SolveError
from solver.fitting.descent import Optimum, descend
from solver.fitting.model import FitModel
from solver.fitting.uncertainty import Uncertainty

_NARROW = 0.25
"""Up to this reach in a logarithm, and four times it in another coordinate, the model counts as linear."""
_FIRST_DISTANCE = 1.5
_MOST_TRIALS = 9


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
    reach = float(uncertainty.reach[index])
    if uncertainty.is_hidden[index] or not math.isfinite(reach):
        return FittedNumber(value=number.value(centre), low=None, high=None)
    ends: list[float | None] = []
    for sign, bound, is_limit in zip(
        (-1, 1), number.bounds, (number.low_is_limit, number.high_is_limit), strict=True
    ):
        room = max(sign * (bound - centre), 0)
        distance = reach * _share_within_limits(model, best, uncertainty, index, sign)
        if reach > _NARROW * (1 if number.unit is None else 4) and room > 0 and not roughly:
            # Of the constant, its logarithm and its reciprocal, the one that gives the nearest end.
            least = math.log1p(distance) if number.unit is None else distance
            distance = max(_profile(model, best, uncertainty, index, sign, room), least)
        distance = max(
            [distance, *(sign * (rival.point[index] - centre) + min(reach, distance) for rival in rivals)]
        )
        if distance < room:
            ends.append(number.value(centre + sign * distance))
        else:
            ends.append(number.value(bound) if is_limit else None)
    return FittedNumber(value=number.value(centre), low=ends[0], high=ends[1])


def _share_within_limits(
    model: FitModel, best: Optimum, uncertainty: Uncertainty, index: int, sign: int
) -> float:
    """Give the share of its reach that a number can go before it needs another to pass a field's limit.

    The plausible points fill an ellipse. If its far end has an order above 1, only the cut ellipse counts.
    """
    shares = [1.0]
    for other, number in enumerate(model.task.free):
        correlation = sign * float(uncertainty.correlation[index, other])
        side = int(correlation > 0)
        if other != index and (number.low_is_limit, number.high_is_limit)[side]:
            room = float(abs(number.bounds[side] - best.point[other]) / uncertainty.reach[other])
            if room < abs(correlation):
                shares.append(abs(correlation) * room + math.sqrt((1 - correlation**2) * (1 - room**2)))
    return min(shares)


def _profile(
    model: FitModel, best: Optimum, uncertainty: Uncertainty, index: int, sign: int, room: float
) -> float:
    """Find how far a coordinate can move, with the others fitted anew, until the cost has risen too much.

    Too much is the rise that the linear model has at the end of its interval, so the noise counts as there.
    """
    reach, inverse = float(uncertainty.reach[index]), uncertainty.inverse[index]
    allowed, fixed = reach**2 / inverse[index], uncertainty.fixed | (np.arange(len(best.point)) == index)
    near, near_ratio, near_point = 0.0, 0.0, best.point
    far, far_ratio = math.inf, math.inf
    distance = min(reach, _FIRST_DISTANCE, room)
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
            return max(distance, reach)
        ratio = math.sqrt(max(found.cost - best.cost, 0) / allowed)
        if abs(ratio - 1) < 0.05:
            return distance / ratio
        if ratio > 1:
            far, far_ratio = distance, ratio
        elif distance == room:
            return math.inf
        else:
            near, near_ratio, near_point = distance, ratio, found.point
        if far == math.inf:
            distance = min(distance * (3 if distance > 2 * reach else 1.05 / max(ratio, 0.3)), room)
        else:
            share = (1 - near_ratio) / (far_ratio - near_ratio)
            distance = near + (far - near) * min(max(share, 0.25), 0.9)
    return far
