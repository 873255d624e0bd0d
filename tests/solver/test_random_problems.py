"""Seeded random cables, against the inversion of their exact Laplace transforms."""

import math
import random

import pytest

from tests.solver.documents import probes_at, solve
from verification.audit import audit
from verification.references.families import FAMILIES, known
from verification.references.laplace import Cable, End, power, pulse, samples, step
from verification.references.rough import RoughCable, slope


def random_cable(chance):
    """Up to three space constants long, in any units, with inputs that each move u by about 1."""
    length, t_end = 10 ** chance.uniform(-3, 3), 10 ** chance.uniform(-3, 3)
    alpha1, alpha2 = (chance.choice([1, chance.uniform(0.05, 1), chance.uniform(0.5, 1)]) for _ in "12")
    k1 = length**2 / t_end**alpha1 * 10 ** chance.uniform(-0.5, 1)

    def drive(scale, forms=4):
        size, exponent = scale * chance.uniform(-1, 1), chance.uniform(0.1, 2)
        times = [t_end * (quarter + chance.uniform(0, 0.8)) / 4 for quarter in range(3)]
        values = [scale * chance.uniform(-1, 1) for _ in times]
        return chance.choice(
            [
                step(size),
                power(size / t_end**exponent, exponent),
                pulse(size, times[0], times[2]),
                samples(times, values, chance.choice(["linear", "previous"])),
            ][:forms]
        )

    def end():
        scales = {"dirichlet": 1, "neumann": 1 / length, "robin": 1 / length, "flux": length / t_end}
        kind = chance.choice(list(scales))
        return End(
            kind, drive(scales[kind]), 10 ** chance.uniform(-1, 1) / length if kind == "robin" else None
        )

    return Cable(
        alpha1=alpha1,
        alpha2=alpha2,
        k1=k1,
        k2=chance.choice([0, chance.uniform(0, 3)]) / t_end**alpha2,
        rest=chance.choice([0, -3]),
        length=length,
        t_end=t_end,
        left=end(),
        right=end(),
        electrodes=tuple(
            (chance.uniform(0, length), drive(length / t_end)) for _ in range(chance.randint(0, 2))
        ),
        source=drive(1 / t_end, forms=3),
        initial=chance.uniform(-1, 1),
        rate=chance.uniform(-2, 1) / length,
    )


@pytest.mark.parametrize("seed", range(30))
def test_random_cable(seed):
    chance = random.Random(seed)
    cable = random_cable(chance)
    places = [chance.uniform(0, cable.length), *(x for x, _ in cable.electrodes[:1])]
    result = solve(cable.document(nx=chance.randint(200, 260), nt=4), output=probes_at(*places))
    for x, trace in zip(places, result.probes.values.values(), strict=True):
        level = chance.randint(1, 4)
        assert trace[level] == pytest.approx(cable.exact(x, result.t[level]), rel=0, abs=2e-7)
    level, node = chance.randint(1, 4), chance.randrange(1, len(result.x) - 1)
    assert result.u[level, node] == pytest.approx(
        cable.exact(result.x[node], result.t[level]), rel=0, abs=2e-7
    )


@pytest.mark.parametrize(
    ("family", "seed"),
    [(family, seed) for family in FAMILIES for seed in range(2 if "plane" in family else 5)],
)
def test_the_estimate_holds_on_a_sample_of_each_hard_family(family, seed):
    """`python -m benchmarks.estimates` runs a thousand more."""
    found = audit(known(family, seed))
    assert found is not None
    assert found.overall_ratio < 2
    assert found.probe_ratio < 3
    assert found.tolerance_ratio <= 1
    assert not found.warned_needlessly


def test_the_two_references_agree():
    shared = {"alpha1": 0.4, "alpha2": 0.7, "k1": 0.3, "k2": 2, "electrodes": ((0.6, pulse(1, 0.2, 0.7)),)}
    shared |= {"left": End("flux", power(1, 0.5)), "right": End("robin", step(2), 3)}
    rough = RoughCable(initial=(slope(0.5, -1),), source=(slope(1, -1),), drive=step(3), **shared)
    smooth = Cable(initial=0.5, rate=-1, source=step(3), **shared)
    assert rough.exact([0, 0.55], 1) == pytest.approx([smooth.exact(x, 1) for x in (0, 0.55)], rel=1e-10)


def test_the_reference_itself_against_closed_forms():
    endless = Cable(alpha1=1, alpha2=1, length=60, electrodes=((0, step(1)),))
    assert endless.exact(0, 0.7) == pytest.approx(math.erf(math.sqrt(0.7)), rel=1e-12)
    uniform = Cable(alpha2=0.5, rest=-3, initial=1)
    assert uniform.exact(0.3, 2) == pytest.approx(-3 + math.exp(2) * math.erfc(math.sqrt(2)), rel=1e-12)
