"""Inputs that are unbounded but have an integral: t^-0.99 at the start, or (t - 100)^-0.9 later.

The start is never evaluated: its integral is taken in log t (`Onset`). A later pole has its power measured
(`Poles`). That keeps ten digits if the base is linear in t, and about seven otherwise, or if a weaker power
is added. Two nearly equal powers at one time give a warning.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from solver.arrays import EPSILON, Floats
from solver.errors import NotFiniteError

_NODES, _WEIGHTS = legendre.leggauss(16)
_STRIDE = 16.0
"""The length in log t of the stretch that one Gauss rule covers."""
_EARLIEST = 1e-280


@dataclass(frozen=True)
class Onset:
    """A quadrature rule for the first instant: the integral is `weights @ function(times)`.

    In log t the integrand is smooth. Gauss's rule follows it down as far as it matters, or as floats allow,
    and a geometric series gives the rest. `mass` is the integral of |f|, and `uncertainty` its error.
    """

    times: Floats
    weights: Floats
    mass: float = 0.0
    uncertainty: float = 0.0

    @classmethod
    def none(cls) -> "Onset":
        return cls(np.zeros(0), np.zeros(0))


def find_onset(name: str, function: Callable[[Floats], Floats], end: float) -> Onset:
    """Make the rule that integrates `function`, which gives [time, channel], from 0 to `end`."""
    times: list[Floats] = []
    masses: list[float] = []
    while end > _EARLIEST and (len(masses) < 3 or masses[-1] > EPSILON * sum(masses)):
        stretch = end * np.exp(_STRIDE * (_NODES - 1) / 2)
        try:
            masses.append(float(_STRIDE / 2 * (_WEIGHTS * stretch) @ abs(function(stretch)).max(axis=1)))
        except NotFiniteError:
            if len(masses) < 3:
                raise
            break  # a part of the expression has left the range of floats
        times.append(stretch)
        end *= np.exp(-_STRIDE)
    weights = _STRIDE / 2 * _WEIGHTS * np.array(times)
    rest = uncertainty = 0.0
    if masses[-1] > EPSILON * sum(masses):
        ratio, earlier_ratio = masses[-1] / masses[-2], masses[-2] / masses[-3]
        if ratio > 1 - 1e-9:
            raise NotFiniteError(
                f"{name} is not finite: near t = 0 it grows like 1/t or faster, and has no integral"
            )
        weights[-1] /= 1 - ratio
        rest = masses[-1] * ratio / (1 - ratio)
        uncertainty = rest * abs(ratio - earlier_ratio) / (1 - ratio) ** 2
    return Onset(np.ravel(times), weights.ravel(), sum(masses) + rest, uncertainty)


_RUNG = 9.0  # odd, so that the rungs meet the same rounding errors as other times do
_LADDER = _RUNG ** np.arange(1, 13)
"""Distances from a pole, in units of the spacing of floats there."""
_DOUBLINGS = 2.0 ** np.arange(48)
_WEAKEST_POWER = -0.2
_LOOSEST_FIT = 0.05


@dataclass(frozen=True)
class Poles:
    """Thin panels, on each of which an input goes as a + b |t - time|^-power. Each side of a pole has one.

    Floats come no closer to 100 than 1e-14, and a few percent of the integral of (t - 100)^-0.9 lies closer
    still. So the power is measured on a geometric ladder of distances, and the panel holds the integral of
    that law. Every array is [panel].
    """

    times: Floats
    reaches: Floats
    """From each pole to the other end of its panel. It is negative for the panel before the pole."""
    powers: Floats
    gaps: Floats
    """The distance to the next breakpoint on that side."""
    uncertainties: Floats
    """The error that each panel's integral may have."""

    def __len__(self) -> int:
        return len(self.times)

    @property
    def starts(self) -> Floats:
        return np.minimum(self.times, self.times + self.reaches)

    def edges(self) -> Floats:
        """Give the edges of the thin panels, and of panels that double in width away from them."""
        offsets = self.reaches[:, None] * _DOUBLINGS
        beside = (self.times[:, None] + offsets)[abs(offsets) < self.gaps[:, None] / 2]
        return np.concatenate([self.times, beside])

    def mean_weights(self, nodes: Floats) -> Floats:
        """Give weights on the values at `nodes[panel, node]` that sum to the mean over each thin panel."""
        distances = abs((nodes - self.times[:, None]) / (self.times + self.reaches - self.times)[:, None])
        rows, ranked = np.arange(len(self)), np.argsort(distances, axis=1)
        near, far = ranked[:, nodes.shape[1] // 3], ranked[:, -1]
        # The law's shape is (distance^-power - 1) / power, which is -log(distance) at power 0.
        powers = np.where(self.powers == 0, 1e-100, self.powers)
        at_near, at_far = (np.expm1(-powers * np.log(distances[rows, node])) / powers for node in (near, far))
        weights = np.zeros(nodes.shape)
        weights[rows, near] = (1 / (1 - powers) - at_far) / (at_near - at_far)
        weights[rows, far] = 1 - weights[rows, near]
        return weights


NO_POLES = Poles(*np.zeros((5, 0)))


def find_poles(name: str, function: Callable[[Floats], Floats], marks: Floats, first_output: float) -> Poles:
    """Look on both sides of `marks`, which rise from 0 to the end. `function` gives [time, channel]."""
    times = np.concatenate([marks[1:-1], marks[1:]])
    gaps = np.concatenate([np.diff(marks)[1:], np.diff(marks)])
    units = np.spacing(times) * np.repeat([1, -1], [len(marks) - 2, len(marks) - 1])
    try:
        rises = _rises(function, times, units[:, None] * _LADDER[2:5], gaps)
        growing = rises[:, 0] / rises[:, 1] > _RUNG ** (2 * _WEAKEST_POWER)
        if not growing.any():
            return NO_POLES
        times, gaps, offsets = times[growing], gaps[growing], units[growing, None] * _LADDER
        rises = _rises(function, times, offsets, gaps)
    except NotFiniteError:
        return NO_POLES  # a part of the expression has left the range of floats

    # The lowest rungs are best if t - time is exact. If rounding blurs it, the law only shows higher up.
    powers = np.log(rises[:, :-1] / rises[:, 1:]) / np.log(_RUNG)
    drifts = abs(np.diff(powers))
    powers, drifts, reaches = powers[:, :-2], np.maximum(drifts[:, :-1], drifts[:, 1:]), offsets[:, 2:-2]
    exponents = np.maximum(1 - powers, 1e-9)
    masses = abs(rises[:, 2:-1] * reaches) / exponents
    errors = masses * (drifts / exponents + abs(reaches) / first_output)
    fits = (drifts < _LOOSEST_FIT) & (powers > _WEAKEST_POWER)
    for pole in np.flatnonzero((fits & (drifts < 1e-3) & (powers > 1 - 1e-6)).sum(axis=1) > 1)[:1]:
        cause = f"it has no bound near t = {times[pole]:.6g}, and grows too fast there to have an integral"
        raise NotFiniteError(f"{name} is not finite: {cause}")
    fits &= powers < 1
    found = np.flatnonzero(fits.any(axis=1))
    best = found, np.where(fits, errors, np.inf).argmin(axis=1)[found]
    return Poles(times[found], reaches[best], powers[best], gaps[found], errors[best])


def _rises(function: Callable[[Floats], Floats], times: Floats, offsets: Floats, gaps: Floats) -> Floats:
    """Give what the input gains from each rung to the next nearer one, or NaN close to another mark."""
    fits = abs(offsets) < gaps[:, None] / 4
    if not fits.any():
        return np.full((len(times), offsets.shape[1] - 1), np.nan)
    read = function((times[:, None] + offsets)[fits])
    values = np.full((*offsets.shape, read.shape[1]), np.nan)
    values[fits] = read
    rises = -np.diff(values, axis=1)
    return np.asarray(rises[np.arange(len(times)), :, abs(rises[:, 0]).argmax(axis=1)])
