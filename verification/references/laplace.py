"""The exact solution in 1D: closed form in Laplace space, inverted by mpmath.

With v = u - rest, d = k1 s^(1-alpha1) and q^2 = (s + k2 s^(1-alpha2)) / d, the equation is
-V'' + q^2 V = (v(0) + F) / d. Nothing here uses the solver.
"""

import itertools
import math
from dataclasses import dataclass, field

import mpmath


@dataclass(frozen=True)
class Drive:
    """An input in time: as a document writes it, and as a sum of size (t - start)^power for t > start."""

    value: object
    pieces: list[tuple[float, float, float]]

    def transform(self, s, start):
        pieces = (piece for piece in self.pieces if piece[0] == start)
        return sum(size * mpmath.gamma(power + 1) / s ** (power + 1) for _, size, power in pieces)


def step(size):
    return Drive(size, [(0, size, 0)])


def power(size, exponent):
    return Drive(f"{size}*t^{exponent}", [(0, size, exponent)])


def pulse(size, on, off):
    return Drive(f"{size}*pulse(t, {on}, {off})", [(on, size, 0), (off, -size, 0)])


def samples(times, values, interpolation="linear"):
    pieces = [(times[0], values[0], 0)]
    for (start, before), (end, after) in itertools.pairwise(zip(times, values, strict=True)):
        if interpolation == "previous" or start == end:
            pieces.append((end, after - before, 0))
        else:
            slope = (after - before) / (end - start)
            pieces += [(start, slope, 1), (end, -slope, 1)]
    return Drive({"times": list(times), "values": list(values), "interpolation": interpolation}, pieces)


@dataclass(frozen=True)
class End:
    type: str
    drive: Drive = field(default_factory=lambda: step(0))
    coefficient: float | None = None

    def condition(self, value, outward_slope, d):
        """The left side of this end's equation."""
        if self.type == "dirichlet":
            return value
        return d * outward_slope if self.type == "flux" else outward_slope + (self.coefficient or 0) * value


@dataclass(frozen=True, kw_only=True)
class Cable:
    """On [0, length]. The source is source(t) exp(rate x), and u starts at rest + initial exp(rate x)."""

    alpha1: float = 0.6
    alpha2: float = 0.8
    k1: float = 1
    k2: float = 1
    rest: float = 0
    length: float = 1
    t_end: float = 1
    left: End = End("neumann")
    right: End = End("neumann")
    electrodes: tuple[tuple[float, Drive], ...] = ()
    source: Drive = field(default_factory=lambda: step(0))
    initial: float = 0
    rate: float = 0

    def document(self, nx=32, nt=4):
        return {
            "equation": {name: getattr(self, name) for name in ("alpha1", "alpha2", "k1", "k2", "rest")},
            "domain": {"x": [0, self.length], "t_end": self.t_end},
            "grid": {"nx": nx, "nt": nt},
            "initial": f"{self.rest} + {self.initial}*exp({self.rate}*x)",
            "source": f"({self.source.value})*exp({self.rate}*x)",
            "boundary": {
                name: {"type": end.type, "value": end.drive.value, "coefficient": end.coefficient}
                for name, end in (("left", self.left), ("right", self.right))
            },
            "point_sources": [{"x": x, "value": drive.value} for x, drive in self.electrodes],
        }

    def exact(self, x, t):
        drives = [self.source, self.left.drive, self.right.drive, *(drive for _, drive in self.electrodes)]
        starts = {0, *(start for drive in drives for start, _, _ in drive.pieces if start < t)}
        return self.rest + math.fsum(
            mpmath.invertlaplace(lambda s, start=start: self._transform(x, s, start), t - start)
            for start in starts
        )

    def _transform(self, x, s, start):
        """Of the response to the pieces that begin at `start`, shifted to begin at 0."""
        d = self.k1 * s / s**self.alpha1
        q = mpmath.sqrt((s + self.k2 * s / s**self.alpha2) / d)
        first = start == 0
        spread = (first * self.initial + self.source.transform(s, start)) / d / (q * q - self.rate**2)
        points = [(place, drive.transform(s, start) / (2 * q * d)) for place, drive in self.electrodes]

        def unbounded(at):
            peaks = sum(height * mpmath.exp(-q * abs(at - place)) for place, height in points)
            return spread * mpmath.exp(mpmath.mpf(self.rate) * at), peaks

        # Add a exp(-q x) + b exp(-q (length - x)), so that both ends hold.
        across = mpmath.exp(-q * self.length)
        rows = []
        for end, at, outward in ((self.left, 0, -1), (self.right, self.length, 1)):
            smooth, peaks = unbounded(at)
            wanted = end.drive.transform(s, start) - (first and end.type == "dirichlet") * self.rest / s
            missing = wanted - end.condition(smooth + peaks, outward * self.rate * smooth - q * peaks, d)
            rows.append((end.condition(1, q, d), across * end.condition(1, -q, d), missing))
        (own0, other0, missing0), (own1, other1, missing1) = rows
        determinant = own0 * own1 - other0 * other1
        a = (missing0 * own1 - missing1 * other0) / determinant
        b = (missing1 * own0 - missing0 * other1) / determinant
        return sum(unbounded(x)) + a * mpmath.exp(-q * x) + b * mpmath.exp(-q * (self.length - x))
