"""The 95% intervals of the free numbers and of what derives from them, and the test of other points.

With derivatives J and weights W, noise e moves the estimate by (J'WJ)^-1 J'W e. `Uncertainty` takes the
spread of that from the noise models. That linear interval is trusted only if every free number is well
determined. Otherwise the plausible points lie along a curved valley, which may carry any quantity far from
its best value, and `intervals` follows each quantity's own profile of the cost (Bates and Watts, Nonlinear
Regression Analysis, chapter 6).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from solver.arrays import Floats
from solver.errors import SolveError
from solver.fitting.model import Differences, FitModel
from solver.fitting.noise import noises_of, shared_noise
from solver.fitting.search import FAR_OUT, WEAKEST, Optimum, descend
from solver.fitting.task import FreeNumber, Mask, Observation, Points

_LEVEL = 0.95
_LEAST_MARGIN = 1e-6
"""No half-width is below this, since a descent ends before it is exact."""
_TOUCHED = 1e-3
"""A quantity is undetermined if this share of its gradient lies in the null space of the Jacobian."""
_NARROW = 0.25
"""The model counts as linear up to this half-width in a logarithm, and four times it in other coordinates."""
_FIRST_DISTANCE = 1.5
_MOST_TRIALS = 12
_MOST_JACOBIANS = 400
"""A profile that has not passed its end after about this many has none, as far as the fit can tell."""
_FARTHEST = 1e3
"""A property has no bound on a side where it can go this factor, or this many units, from its value."""
_UNITS = {"series_mohm": 10.0, "sag_ratio": 0.25, "alpha": 0.25}
"""The properties whose coordinate is not their logarithm."""


@dataclass(frozen=True, kw_only=True)
class FittedNumber:
    """A fitted value with its 95% interval. An end is None where the data set no bound."""

    value: float
    low: float | None
    high: float | None

    def moved(self, value: float) -> "FittedNumber":
        """Give the same interval around another value."""
        return FittedNumber(value=value, low=value, high=value).joined(self)

    def joined(self, other: "FittedNumber") -> "FittedNumber":
        """Widen the interval to hold another."""
        return FittedNumber(
            value=self.value,
            low=None if self.low is None or other.low is None else min(self.low, other.low),
            high=None if self.high is None or other.high is None else max(self.high, other.high),
        )


@dataclass(frozen=True, eq=False)
class Quantity:
    """What gets an interval: a free number, or a property of the cell that follows from the free numbers."""

    number: FreeNumber
    """Its name, its bounds, and the coordinate in which it is measured."""
    at: Callable[[Points], Floats]
    """Gives that coordinate at each point."""

    def value_at(self, point: Floats) -> float:
        return self.number.value(self.at([point]).item())


def free_quantities(model: FitModel) -> list[Quantity]:
    def coordinate(index: int, points: Points) -> Floats:
        return np.array(points)[:, index]

    return [Quantity(number, partial(coordinate, index)) for index, number in enumerate(model.task.free)]


def properties_of(model: FitModel, point: Floats, free: Sequence[Quantity]) -> dict[str, Quantity]:
    """Give the properties that the fit has a say in. One that is a free number is that entry of `free`."""
    points = Differences(model, point, np.ones(len(point), bool)).points
    numbers, found = model.task.values_at(points).T, {}

    def coordinate(number: FreeNumber, points: Points) -> Floats:
        return np.array([number.coordinate(value) for value in model.property_at(number.name, points)])

    for name in model.property_names(point):
        values = model.property_at(name, points)
        value, unit = float(values[0]), _UNITS.get(name)
        if not (np.isfinite(values).all() and np.ptp(values) > 1e-11 * abs(value) and (unit or value > 0)):
            continue
        reach = _FARTHEST * (unit or 0)
        number = FreeNumber(
            name=name,
            start=value,
            low=value - reach if unit else value / _FARTHEST,
            high=value + reach if unit else value * _FARTHEST,
            unit=unit,
        )
        same = [
            each for each, row in zip(free, numbers, strict=True) if np.allclose(row, values, 1e-12, 1e-12)
        ]
        found[name] = same[0] if same else Quantity(number, partial(coordinate, number))
    return found


class Uncertainty:
    """The model, made linear at the optimum, under the noise that the residuals show.

    `gaps` holds each observation's difference to a finer mesh. The `others` are points to compare with.
    A coordinate that is `fixed` counts as one with no effect. Methods that take `gradients[k, free]` answer
    for each of the k quantities that have those gradients.
    """

    def __init__(
        self,
        model: FitModel,
        best: Optimum,
        others: Sequence[Optimum],
        gaps: Mapping[Observation, Floats],
        fixed: Mask | None = None,
    ) -> None:
        self.model, self.best, self._others, free = model, best, others, len(best.point)
        self.fixed = np.zeros(free, bool) if fixed is None else fixed
        self.differences = Differences(model, best.point, ~self.fixed)
        linear = model.linearised(self.differences, [other.point for other in others], gaps)
        self.curves, triangle, binned = linear.curves, linear.triangle, linear.binned
        for each, shapes in model.misfits(best.point):
            if each.weight:
                binned[each] = binned[each].with_misfits([*shapes, shapes[0] ** 2, each.in_window])
        self._widening = math.sqrt(shared_noise({each: self.curves[each][0] for each in binned}))
        self.noises = noises_of(binned, free)
        """The traces of each electrode, with their noise."""

        lengths = np.linalg.norm(triangle[:, :free], axis=0)
        self.has_effect = lengths > 0
        lengths[~self.has_effect] = lengths.max() or 1
        _, strengths, right = np.linalg.svd(triangle[:free, :free] / lengths)
        strong, self._null_space, self._lengths = (
            right[strengths > WEAKEST],
            right[strengths <= WEAKEST],
            lengths,
        )
        self._inverse = strong.T / strengths[: len(strong)] ** 2 @ strong / np.outer(lengths, lengths)
        """The pseudo-inverse of J'WJ, as [free, free]."""
        self._rows = np.hstack([self._inverse, np.zeros((free, len(others)))])
        self._shifts = self._inverse @ triangle[:, :free].T @ triangle[:, -1]
        self._least_cost = 100 * model.least_cost + 4 * float(triangle[:, -1] @ triangle[:, -1])
        self.covariance: Floats = (
            self._rows @ sum(noise.covariance for _, noise in self.noises) @ self._rows.T
        )

    def are_undetermined(self, gradients: Floats) -> Mask:
        """Tell whether a quantity can change while the model stays as it is."""
        scaled = gradients / self._lengths
        hidden = np.linalg.norm(scaled @ self._null_space.T, axis=1)
        return np.asarray(hidden > _TOUCHED * np.linalg.norm(scaled, axis=1))

    def margins(self, gradients: Floats) -> Floats:
        """Give half the width of each linear interval, the error of the mesh included."""
        shifts: Floats = gradients @ self._shifts
        return self._margin(gradients @ self._rows) + abs(shifts) + _LEAST_MARGIN

    def rises(self, gradients: Floats) -> Floats:
        """Give how much the linear model's cost has risen at the end of each interval.

        A quantity that has no effect at the optimum gets the largest rise of any free number.
        """
        rows = np.vstack([gradients, np.eye(len(self.fixed))])
        spreads = ((rows @ self._inverse) * rows).sum(axis=1)
        rises = np.where(spreads > 0, self.margins(rows) ** 2 / spreads, 0)
        return np.where(rises, rises, rises[len(gradients) :].max())[: len(gradients)]

    @property
    def correlation(self) -> Floats:
        loose = self.are_undetermined(np.eye(len(self.fixed)))
        covariance = np.where(loose | loose[:, None], self._null_space.T @ self._null_space, self.covariance)
        covariance[loose != loose[:, None]] = 0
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

        excess = self._others[index].cost - self.best.cost
        direction = np.eye(self._rows.shape[1])[[len(self.fixed) + index]]
        widening = math.sqrt(special.chdtri(constraints, 1 - _LEVEL) / special.chdtri(1, 1 - _LEVEL))
        return bool(excess > max(widening * self._margin(direction)[0], self._least_cost))

    def _margin(self, combinations: Floats) -> Floats:
        margins = [noise.margin(combinations, _LEVEL) for _, noise in self.noises]
        return np.asarray(self._widening * np.linalg.norm(margins, axis=0))


def intervals(
    uncertainty: Uncertainty,
    quantities: Sequence[Quantity],
    rivals: Sequence[Optimum] = (),
    plausible: list[Optimum] | None = None,
    *,
    least_cost: float | None = None,
    roughly: bool = False,
) -> dict[Quantity, FittedNumber]:
    """Give each quantity's interval.

    Args:
        uncertainty: Has the model and its optimum.
        quantities: What gets an interval.
        rivals: Other optima that fit as well. The intervals hold them.
        plausible: Points whose cost is known, from which a profile may set out. The profiles add theirs.
        least_cost: What the profiles count their rise from, if that is above the optimum's cost.
        roughly: Keep to the linear model, however wide an interval.
    """
    best, free, differences = uncertainty.best, uncertainty.model.task.free, uncertainty.differences
    rows = np.transpose([each.at(differences.points) for each in quantities])
    centres, gradients = rows[0].tolist(), differences.directions(rows).T
    margins, own_margins = uncertainty.margins(gradients), uncertainty.margins(np.eye(len(free)))
    is_loose = uncertainty.are_undetermined(np.eye(len(free)))
    # Numbers that make up for each other still have intervals, if the user's bounds hold them in.
    is_held = (is_loose & uncertainty.has_effect & [number.has_range for number in free]).any()
    # A number may also have run so far that it has lost its effect, as Rm does in a short window.
    is_held |= (~uncertainty.has_effect & ~uncertainty.fixed & (abs(best.point) > FAR_OUT)).any()
    is_wide = own_margins > [_NARROW * (1 if number.unit is None else 4) for number in free]
    is_linear = roughly or not (is_held or (is_wide & ~is_loose).any())
    is_open = ~np.isfinite(margins) | (uncertainty.are_undetermined(gradients) & (is_linear or not is_held))
    rises, plausible = uncertainty.rises(gradients), [best] if plausible is None else plausible

    sides = [(k, sign) for k in range(len(quantities)) for sign in (-1, 1) if not is_open[k] and rises[k] > 0]
    distances: dict[tuple[int, int], float] = {}
    # A later profile may come upon points that lie beyond the end of an earlier one.
    for k, sign in sides * (1 if is_linear else 2):
        quantity, margin = quantities[k], float(margins[k])
        if is_linear:
            distance = margin * _share_within_limits(uncertainty, sign * gradients[k], own_margins)
            beyond = distance
        else:
            profile = _Profile(uncertainty, quantity, sign, least_cost or best.cost, float(rises[k]))
            distance, beyond = (
                profile.end(
                    plausible, margin if margin > 2 * _LEAST_MARGIN else math.inf, distances.get((k, sign))
                ),
                0.0,
            )
        offsets = sign * (quantity.at([rival.point for rival in rivals]) - centres[k]) if rivals else []
        distances[k, sign] = max([distance, *(offset + beyond for offset in offsets)])

    def end(k: int, sign: int) -> float | None:
        number, side = quantities[k].number, sign > 0
        if (k, sign) not in distances:
            return None
        if distances[k, sign] < sign * (number.bounds[side] - centres[k]):
            return number.value(centres[k] + sign * distances[k, sign])
        return (number.low, number.high)[side] if (number.low_is_limit, number.high_is_limit)[side] else None

    return {
        each: FittedNumber(value=each.number.value(centres[k]), low=end(k, -1), high=end(k, 1))
        for k, each in enumerate(quantities)
    }


def _share_within_limits(uncertainty: Uncertainty, gradient: Floats, margins: Floats) -> float:
    """Give the share of its margin that a quantity can rise before a number must pass its field's limit.

    The plausible points fill an ellipse. If its far end has an order above 1, only the cut ellipse counts.
    """
    covariances, shares = uncertainty.covariance @ gradient, [1.0]
    correlations = covariances / np.sqrt(uncertainty.covariance.diagonal() * (gradient @ covariances))
    for index, number in enumerate(uncertainty.model.task.free):
        correlation, side = min(abs(float(correlations[index])), 1), bool(correlations[index] > 0)
        is_itself = np.flatnonzero(gradient).tolist() == [index]
        if (number.low_is_limit, number.high_is_limit)[side] and not is_itself:
            left = float(abs(number.bounds[side] - uncertainty.best.point[index]) / margins[index])
            if left < correlation:
                shares.append(correlation * left + math.sqrt((1 - correlation**2) * (1 - left**2)))
    return min(shares)


class _Profile:
    """The least cost as a function of one quantity, on one side of the optimum.

    Its height is sqrt((cost - least cost) / rise), where `rise` is what the linear model has at the end of
    its interval. So the noise counts as it does there, and the interval ends at a height of 1.

    A derived quantity cannot be held fixed, so it is pulled instead. Each descent minimises height^2 +
    (2 - line)^2, where the line is the secant of the height against the quantity. Wherever it ends lies on
    the profile, and if the line is right it ends at a height of 1.
    """

    def __init__(
        self, uncertainty: Uncertainty, quantity: Quantity, sign: int, least: float, rise: float
    ) -> None:
        self._least = least
        self._uncertainty, self._quantity, self._sign, self._rise = uncertainty, quantity, sign, rise
        self._centre = float(quantity.at([uncertainty.best.point])[0])

    def end(self, plausible: list[Optimum], margin: float, before: float | None) -> float:
        """Give the distance to the end, setting out from the farthest of `plausible`, which it adds to.

        `before` is the end that an earlier call found. It stands, unless a point has been found beyond it.
        """
        inside = [each for each in plausible if self._height(each) <= 1]
        distances = self._distances([each.point for each in inside])
        near, distance = inside[distances.argmax()], float(distances.max())
        if before is not None and distance <= 1.02 * before:
            return max(before, distance)
        to_bound = self._sign * (self._quantity.number.bounds[self._sign > 0] - self._centre)
        height, far = self._height(near), math.inf
        slope = max(height / (distance or math.inf), 1 / min(margin, _FIRST_DISTANCE))
        spent = self._uncertainty.model.evaluations
        most = spent.count + _MOST_JACOBIANS * (len(near.point) + 2)
        for _ in range(_MOST_TRIALS if distance < to_bound else 0):
            try:
                found = self._pull(near, height - slope * distance, slope)
            except SolveError:
                return max(distance + (1 - height) / slope, margin)
            plausible.append(found)
            reached, risen = float(self._distances([found.point])[0]), self._height(found)
            if risen <= 1 and (
                reached >= to_bound or (spent.count > most and risen < 0.9 and far == math.inf)
            ):
                return math.inf
            if (reached - distance) * slope < 0.01:  # other numbers are at their bounds
                slope *= 5
            else:
                slope = max((risen - height) / (reached - distance), slope / 3)
            if risen > 1:
                far = min(far, reached)
            elif reached > distance:
                near, distance, height = found, reached, risen
            if abs(risen - 1) < 0.06:
                return max(reached + (1 - risen) / slope, distance)
            if 1 - height < 0.02 * slope * distance:
                break
        return max(distance, min(far, distance + (1 - height) / slope))

    def _pull(self, start: Optimum, intercept: float, slope: float) -> Optimum:
        def penalty(points: Points) -> Floats:
            return math.sqrt(self._rise) * (2 - intercept - slope * self._distances(points))[:, None]

        model, fixed = self._uncertainty.model, self._uncertainty.fixed
        return descend(model, start.point, fixed, enough=self._rise / 100, penalty=penalty)

    def _distances(self, points: Points) -> Floats:
        return self._sign * (self._quantity.at(points) - self._centre)

    def _height(self, optimum: Optimum) -> float:
        return math.sqrt(max(optimum.cost - self._least, 0) / self._rise)
