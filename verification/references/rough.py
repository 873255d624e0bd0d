"""Exact solutions for inputs that are rough in space, at many places at once. Nothing here uses the solver.

In Laplace space, -V'' + q^2 V = R is solved in closed form, and Talbot's rule inverts it to about 1e-11.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erfcx

from verification.references.laplace import Drive, End, step

# The contour of Trefethen, Weideman and Schmelzer, BIT 46 (2006), for t = 1. Its lower half is the conjugate.
_COUNT = 26
_ANGLES = np.pi * (2 * np.arange(_COUNT // 2) + 1) / _COUNT
_NODES = _COUNT * (0.5017 * _ANGLES / np.tan(0.6407 * _ANGLES) - 0.6122 + 0.2645j * _ANGLES)
_SLOPES = 0.5017 * (1 / np.tan(0.6407 * _ANGLES) - 0.6407 * _ANGLES / np.sin(0.6407 * _ANGLES) ** 2) + 0.2645j
_WEIGHTS = -2j * np.exp(_NODES) * _SLOPES

_SEALED, _STEADY = End("neumann"), step(1)


@dataclass(frozen=True)
class Exponentials:
    """A sum of size exp(rate x) between `start` and `stop`, and the expression that says the same."""

    text: str
    terms: tuple[tuple[complex, complex], ...]
    start: float = 0.0
    stop: float = 1.0

    def spread(self, x, q):
        """Integrate exp(-q |x - z|) / 2q against the profile."""
        cut, total = np.clip(x, self.start, self.stop), 0
        for size, rate in self.terms:
            before = np.exp(rate * self.start) * _integral(
                q + rate, -q * (cut - self.start), cut - self.start
            )
            after = np.exp(rate * cut) * _integral(rate - q, 0, self.stop - cut)
            total = total + size * (before + after)
        return total * np.exp(-q * abs(x - cut)) / (2 * q)


def _integral(rate, offset, length):
    """Integrate exp(offset + rate z) from 0 to length, starting from its larger end lest it overflow."""
    rises = rate.real > 0
    falling = np.where(rises, -rate, rate)
    return np.exp(offset + rises * rate * length) * np.expm1(falling * length) / falling


def wave(size, number, phase=0.0):
    half = size / 2 * np.exp(1j * phase)
    terms = (half, 1j * number), (half.conjugate(), -1j * number)
    return Exponentials(f"{size}*cos({number}*x + {phase})", terms)


def slope(size, rate):
    return Exponentials(f"{size}*exp({rate}*x)", ((size, rate),))


def box(size, start, stop, rate=0.0):
    return Exponentials(f"{size}*exp({rate}*x)*({start} < x < {stop})", ((size, rate),), start, stop)


def singularity(size, exponent):
    """size x^-exponent is an integral of exp(-rate x), which the trapezoidal rule takes in log(rate)."""
    logs = np.arange(-24, 44, 0.4)
    sizes = size * 0.4 * np.exp(exponent * logs) / math.gamma(exponent)
    sizes[0] /= 1 - math.exp(-0.4 * exponent)  # all slower ones are constants too
    return Exponentials(f"{size}*x^-{exponent}", tuple(zip(sizes, -np.exp(logs), strict=True)))


@dataclass(frozen=True)
class Peak:
    """A Gaussian that is negligible at both ends."""

    size: float
    centre: float
    width: float

    @property
    def text(self):
        return f"{self.size}*exp(-((x - {self.centre})/{self.width})^2)"

    def spread(self, x, q):
        z, a = abs(x - self.centre) / self.width, q * self.width / 2
        beyond = (a - z).real < 0
        near = np.exp(-z * z) * erfcx(np.where(beyond, z - a, a - z))
        near = np.where(beyond, 2 * np.exp(beyond * (a * a - 2 * a * z)) - near, near)
        return self.size * self.width * math.sqrt(math.pi) / (4 * q) * (near + np.exp(-z * z) * erfcx(a + z))


def expression(profiles, variable="x"):
    text = " + ".join(profile.text for profile in profiles) or "0"
    return text.replace("x", variable).replace(f"e{variable}p", "exp")


@dataclass(frozen=True, kw_only=True)
class RoughCable:
    """A problem on [0, 1] until t = 1, at rest at 0. The source is `drive` times the sum of `source`."""

    alpha1: float = 1
    alpha2: float = 1
    alpha3: float = 1
    k1: float = 1
    k2: float = 0
    left: End = _SEALED
    right: End = _SEALED
    initial: tuple = ()
    source: tuple = ()
    drive: Drive = _STEADY
    electrodes: tuple[tuple[float, Drive], ...] = ()

    def document(self):
        return {
            "equation": {name: getattr(self, name) for name in ("alpha1", "alpha2", "alpha3", "k1", "k2")},
            "domain": {"x": [0, 1], "t_end": 1},
            "initial": expression(self.initial),
            "source": f"({self.drive.value})*({expression(self.source)})",
            "boundary": {
                name: {"type": end.type, "value": end.drive.value, "coefficient": end.coefficient}
                for name, end in (("left", self.left), ("right", self.right))
            },
            "point_sources": [{"x": x, "value": drive.value} for x, drive in self.electrodes],
        }

    def exact(self, x, t, across=0.0):
        """Give u at these places. If all inputs vary as a wave along y, `across` is its wave number."""
        drives = [self.drive, self.left.drive, self.right.drive, *(drive for _, drive in self.electrodes)]
        starts = {0, *(start for drive in drives for start, _, _ in drive.pieces if start < t)}
        x, across = np.asarray(x, float)[..., None], np.asarray(across)[..., None]
        return sum(
            (self._transform(x, _NODES / (t - start), start, across) @ _WEIGHTS).real / (t - start)
            for start in starts
        )

    def with_ends_at_rest(self):
        return replace(self, left=replace(self.left, drive=step(0)), right=replace(self.right, drive=step(0)))

    def _transform(self, x, s, start, across):
        def of(drive):
            pieces = [(size, power) for begins, size, power in drive.pieces if begins == start]
            return sum(size * math.gamma(power + 1) / s ** (power + 1) for size, power in pieces)

        d, current = self.k1 * s ** (1 - self.alpha1), s ** (1 - self.alpha3)
        q = np.sqrt((s + self.k2 * s ** (1 - self.alpha2)) / d + across**2)

        def unbounded(at):
            total = sum(profile.spread(at, q) for profile in self.initial if start == 0)
            total = total + current * of(self.drive) * sum(profile.spread(at, q) for profile in self.source)
            for place, drive in self.electrodes:
                total = total + current * of(drive) * np.exp(-q * abs(at - place)) / (2 * q)
            return total / d

        # Add a exp(-q x) + b exp(-q (1 - x)), so that both ends hold. Beyond them `unbounded` decays alike.
        rows = []
        for end, at in ((self.left, 0.0), (self.right, 1.0)):
            wanted = of(end.drive) * (current if end.type == "flux" else 1)
            inward = end.condition(1, -q, d)
            rows.append((end.condition(1, q, d), np.exp(-q) * inward, wanted - inward * unbounded(at)))
        (own0, other0, missing0), (own1, other1, missing1) = rows
        determinant = own0 * own1 - other0 * other1
        a = (missing0 * own1 - missing1 * other0) / determinant
        b = (missing1 * own0 - missing0 * other1) / determinant
        return unbounded(x) + a * np.exp(-q * x) + b * np.exp(-q * (1 - x))
