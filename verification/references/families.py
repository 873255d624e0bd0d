"""Seeded random problems with exact solutions, of kinds on which two grids can agree and both be wrong."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
from scipy.special import j1

from verification.references.laplace import End, power, pulse, step
from verification.references.manufactured import Manufactured, Term
from verification.references.rough import Peak, RoughCable, box, expression, singularity, slope, wave

_REACTIONS = (
    "R*(U - U^3)/3",
    "-R*U*sqrt(0.01 + U^2)",
    "R*sin(U)/3",
    "-R*(1 + x*t)*U^3",
    "R*(1 - exp(U))",
    "-R*U/(1 + U^2)",
)


@dataclass(frozen=True)
class Known:
    """A document, and its solution `exact(x, y, t)` as [y, x] on the product of those places."""

    document: dict
    exact: Callable


def known(family, seed, scheme=None):
    found = (FAMILIES | NONLINEAR_FAMILIES)[family](_Chance(f"{family} {seed}"))
    return replace(found, document=found.document | {"scheme": scheme}) if scheme else found


class _Chance(random.Random):
    def between(self, low, high):
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def size(self, least=0.1):
        return self.choice([-1, 1]) * self.between(least, 1)

    def cells(self, most=128):
        return self.choice([self.randint(8, most), 2 ** self.randint(3, int(math.log2(most)))])

    def drive(self, scale=1.0):
        size, on = scale * self.size(), self.choice([0, self.uniform(0, 0.5)])
        off = self.choice([0.5, on + self.between(1e-3, 0.5), 1 - self.between(1e-6, 1e-1)])
        return self.choice([step(size), power(size, self.uniform(0.1, 2)), pulse(size, on, off)])

    def end(self, driven=0.5):
        kind = self.choice(["dirichlet", "neumann", "robin", "flux"])
        drive = self.drive() if self.random() < driven else step(0)
        return End(kind, drive, self.between(0.1, 100) if kind == "robin" else None)

    def order(self):
        return self.choice([1, self.uniform(0.05, 1), self.uniform(0.5, 1)])

    def cable(self, profiles=(), k1=(1e-3, 3)):
        """Put the profiles in the initial data or in the source, mostly on a curved background."""
        backgrounds = [
            (),
            (wave(1, self.uniform(1, 8), self.uniform(0, 6)),),
            (slope(1, self.uniform(-3, 1)),),
        ]
        return RoughCable(
            alpha1=self.order(),
            alpha2=self.order(),
            alpha3=self.choice([1, 1, self.uniform(0.3, 1)]),
            k1=self.between(*k1),
            k2=self.choice([0, self.between(0.1, 20)]),
            left=self.end(0.3),
            right=self.end(0.3),
            drive=self.drive(),
            **{self.choice(["initial", "source"]): (*profiles, *self.choice(backgrounds))},
        )

    def peak(self):
        width = self.between(1e-4, 2e-2)
        centre = self.choice([self.uniform(0.15, 0.85), self.randint(3, 13) / 16])
        return Peak(self.size(1e-2) * self.choice([1, 0.1 / width]), centre, width)

    def box(self):
        start = self.choice([self.uniform(0, 0.7), self.randint(0, 11) / 16])
        return box(self.size(1e-3), start, start + self.between(1e-3, 0.3), self.choice([0, 1]))

    def ripple(self, cells):
        """Its crests or its zeros fall on the nodes of this grid, and of finer ones."""
        number = math.pi * cells * self.choice([1, 2, 2, 4, 4, 8]) + self.choice([0, 0, math.pi])
        return wave(self.size(1e-4) / 10, number, self.choice([0, math.pi / 2]))

    def near(self, place, closest=1e-5):
        return min(abs(place + self.choice([-1, 1]) * self.between(closest, 0.05)), 1)

    def manufactured(self, axes=1, start=0.0, k1_power=0.0):
        """Give a steady term, one that is singular at `start`, and a smoother one."""

        def term(power, start=0.0):
            waves = tuple((self.uniform(0.5, 8), self.uniform(0, 6)) for _ in range(axes))
            return Term(self.size(), power, waves, start)

        alpha = self.order()
        # A source that is as singular as 1/t has no integral.
        others = [max(self.order(), 0.1 - k1_power) for _ in range(2)]
        return Manufactured(
            terms=(term(0), term(self.uniform(0.1, 1), start), term(self.uniform(1, 3))),
            reaction=self.choice(_REACTIONS).replace("R", repr(self.between(0.1, 3))),
            orders=self.choice([(alpha, alpha, alpha), (*others, 1), (*others, self.uniform(0.3, 1))]),
            k1=self.between(1e-2, 3),
            k2=self.choice([0, self.between(0.1, 20)]),
            sides=tuple(self.choice(["dirichlet", "neumann", "robin", "flux"]) for _ in range(2 * axes)),
            k1_power=k1_power,
        )

    def on_a_line(self, cable, places=(), cells=None):
        probes = [{"name": f"p{index}", "x": x} for index, x in enumerate([self.random(), *places])]
        document = cable.document() | {"grid": {"nt": self.choice([1, 2, 5])}, "output": {"probes": probes}}
        if cells or self.random() < 0.8:
            document["grid"]["nx"] = cells or self.cells()
        else:
            document["tolerance"] = self.between(1e-6, 1e-2)
        return Known(document, lambda x, _, t: cable.exact(x, t)[None])

    def on_a_plane(self, document, exact, places, nx=None):
        probes = [(self.random(), self.random()), *places]
        document = document | {
            "domain": {"x": [0, 1], "y": [0, 1], "t_end": 1},
            "grid": {"nx": nx or self.cells(32), "ny": self.cells(32), "nt": self.choice([1, 2])},
            "output": {"probes": [{"name": f"p{i}", "x": x, "y": y} for i, (x, y) in enumerate(probes)]},
        }
        return Known(document, exact)


def _smooth(chance):
    return chance.on_a_line(
        chance.cable([wave(chance.size(), chance.uniform(1, 15))]), [chance.choice([0, 1])]
    )


def _peak(chance):
    peak = chance.peak()
    return chance.on_a_line(chance.cable([peak], (1e-6, 3)), [peak.centre, chance.near(peak.centre)])


def _jump(chance):
    profile = chance.box()
    return chance.on_a_line(chance.cable([profile], (1e-6, 3)), [chance.near(profile.start)])


def _ripple(chance):
    cells = chance.choice([None, chance.cells()])
    return chance.on_a_line(chance.cable([chance.ripple(cells or 16)], (1e-7, 3)), [0.5], cells)


def _singularity(chance):
    profile = singularity(chance.size(1e-2), chance.choice([0.25, chance.uniform(0.05, 0.6)]))
    return chance.on_a_line(chance.cable([profile]), [chance.near(0)], chance.cells(32))


def _side_layer(chance):
    cable = replace(chance.cable(k1=(1e-10, 1e-2)), left=chance.end(1))
    return chance.on_a_line(cable, [0, chance.near(0)])


def _electrode(chance):
    place = chance.choice([0, 0.5, chance.random(), chance.near(0.5), chance.near(0)])
    cable = chance.cable(k1=(1e-8, 3))
    cable = replace(cable, electrodes=((place, chance.drive(cable.k1**0.5)),))
    if place == 0 and cable.left.type == "dirichlet":
        cable = replace(cable, left=End("neumann"))
    return chance.on_a_line(cable, [place, chance.near(place)])


def _waves_along_y(kind, numbers, y):
    return (np.sin if kind == "dirichlet" else np.cos)(np.multiply.outer(y, numbers))


def _plane_wave(chance):
    """A cable's inputs, all times one wave along y."""
    nx, number, kind = (
        chance.cells(32),
        math.pi * chance.randint(1, 2),
        chance.choice(["dirichlet", "neumann"]),
    )
    profiles = chance.choice([[], [], [chance.peak()], [chance.box()], [chance.ripple(nx)]])
    cable = replace(chance.cable(profiles, (1e-8, 3)), left=chance.end(0.8))
    document, factor = cable.document(), f"{'sin' if kind == 'dirichlet' else 'cos'}({number}*y)"
    for owner, key in [
        (document, "initial"),
        (document, "source"),
        *((side, "value") for side in document["boundary"].values()),
    ]:
        owner[key] = f"({owner[key]})*{factor}"
    document["boundary"] |= {"bottom": {"type": kind}, "top": {"type": kind}}

    def exact(x, y, t):
        return np.outer(_waves_along_y(kind, number, y), cable.exact(x, t, number))

    return chance.on_a_plane(document, exact, [(chance.near(0), chance.random())], nx)


def _plane_product(chance):
    """At order 1, initial data f(x) g(y) spread as the product of two cables."""
    k1, profiles = chance.between(1e-5, 0.1), [chance.choice([chance.peak, chance.box])() for _ in "xy"]
    along_x, along_y = (
        RoughCable(
            k1=k1,
            left=chance.end(0),
            right=chance.end(0),
            initial=(profile, slope(chance.choice([0, 1]), -1)),
        )
        for profile in profiles
    )
    document = along_x.document()
    document["initial"] = f"({document['initial']})*({expression(along_y.initial, 'y')})"
    document["boundary"] |= dict(zip(["bottom", "top"], along_y.document()["boundary"].values(), strict=True))
    place = [
        chance.near(profile.centre if isinstance(profile, Peak) else profile.start) for profile in profiles
    ]
    return chance.on_a_plane(
        document, lambda x, y, t: np.outer(along_y.exact(y, t), along_x.exact(x, t)), [place]
    )


def disc(centre, radius, k1):
    """A disc of initial data on a sealed square, at order 1, by its cosine series."""
    numbers = np.pi * np.arange(int(2 / k1**0.5) + 8)
    lengths = np.hypot.outer(numbers, numbers) + 1e-100
    along_x, along_y = (np.cos(numbers * place) * np.where(numbers, 2, 1) for place in centre)
    modes = 2 * np.pi * radius * j1(lengths * radius) / lengths * np.outer(along_y, along_x)
    document = RoughCable(k1=k1).document()
    document["initial"] = f"(x - {centre[0]})^2 + (y - {centre[1]})^2 < {radius}^2"
    document["boundary"] |= {"bottom": {"type": "neumann"}, "top": {"type": "neumann"}}

    def exact(x, y, t):
        decayed = modes * np.exp(-k1 * t * lengths**2)
        return np.cos(np.outer(y, numbers)) @ decayed @ np.cos(np.outer(numbers, x))

    return Known(document, exact)


def _plane_disc(chance):
    centre, radius = [chance.uniform(0.3, 0.7) for _ in "xy"], chance.between(3e-3, 0.3)
    problem = disc(centre, radius, chance.between(1e-3, 0.1))
    return chance.on_a_plane(problem.document, problem.exact, [(centre[0] + radius, centre[1])])


def strip(cable, kind, start, stop, terms=1500):
    """The left side is driven between two values of y. Its series converges away from that side."""
    numbers = np.pi * np.arange(terms) + 1e-100
    at_ends = np.outer([start, stop], numbers)
    sizes = np.diff(-np.cos(at_ends) if kind == "dirichlet" else np.sin(at_ends), axis=0)[0] / numbers
    sizes[1:] *= 2
    document = cable.document()
    if (start, stop) != (0, 1):
        document["boundary"]["left"]["value"] = f"({cable.left.drive.value})*({start} <= y < {stop})"
    document["boundary"] |= {"bottom": {"type": kind}, "top": {"type": kind}}

    def exact(x, y, t):
        return _waves_along_y(kind, numbers, y) * sizes @ cable.exact(x, t, numbers[:, None])

    return Known(document, exact)


def _plane_side(chance):
    """Sides that disagree at a corner, or a side whose value jumps."""
    start, stop = chance.choice([(0, 1), (0, 1), (chance.uniform(0.1, 0.4), chance.uniform(0.41, 0.9))])
    kind = chance.choice(["dirichlet", "neumann"]) if start else "dirichlet"
    left = chance.choice([chance.end(1), End("dirichlet", chance.drive())])
    cable = replace(
        chance.cable(k1=(1e-4, 3)).with_ends_at_rest(), initial=(), source=(), drive=step(0), left=left
    )
    problem = strip(cable, kind, start, stop)
    return chance.on_a_plane(
        problem.document, problem.exact, [(chance.near(0, 3e-3), chance.near(start, 1e-4))]
    )


FAMILIES = {
    "smooth": _smooth,
    "peak": _peak,
    "jump": _jump,
    "ripple": _ripple,
    "singularity": _singularity,
    "layer at a side": _side_layer,
    "electrode": _electrode,
    "plane, a wave along y": _plane_wave,
    "plane, boxes and peaks": _plane_product,
    "plane, a disc": _plane_disc,
    "plane, corners and sides": _plane_side,
}


def _made_on_a_line(chance, **options):
    made = chance.manufactured(**options)
    # `on_a_line` asks for the values along x alone.
    line = SimpleNamespace(document=made.document, exact=lambda x, t: made.exact(x, None, t)[0])
    found = chance.on_a_line(line, [chance.choice([0, 1])])
    found.document["grid"]["nt"] = chance.choice([1, 5, 50])
    return found


def _made_on_a_plane(chance):
    made = chance.manufactured(axes=2)
    return chance.on_a_plane(made.document(), made.exact, [(chance.near(0), chance.random())])


NONLINEAR_FAMILIES = {
    "reaction, singular at 0": _made_on_a_line,
    "reaction, singular later": lambda chance: _made_on_a_line(chance, start=chance.uniform(0.05, 0.95)),
    "reaction, k1 a power of t": lambda chance: _made_on_a_line(chance, k1_power=chance.uniform(-0.5, 1)),
    "reaction, plane": _made_on_a_plane,
}
"""Only `radau` solves these."""
