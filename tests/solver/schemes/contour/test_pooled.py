"""Many point sources at once, whose signals are summed before their history is formed."""

import numpy as np
import pytest

import solver
from solver.expressions import parse_valid, substitute
from solver.expressions.separation import as_delayed, in_own_time
from tests.solver.documents import document, probes_at, solve

LONE_CELL = {
    "equation": {"alpha": 1},
    "cell": {"capacitance_pf": 1000, "tau_ms": 10},
    "domain": {"t_end": 50},
}


@pytest.mark.parametrize("nt", [1, 7, 64, 1000])
def test_many_decaying_currents_and_pulses_add_up_in_one_compartment(nt):
    random = np.random.default_rng(nt)
    onsets, sizes = np.append(random.uniform(0, 52, 60), [0, 25, 50 - 1e-9]), random.normal(size=63)
    decays, lengths = (
        random.choice([0.2, 3, -5], 63) * random.choice([1, 1.07, 1.3], 63),
        10 ** random.uniform(-4, 1, 63),
    )
    values = [
        f"{a}*(t > {on})*exp(-(t - {on})/({d}))" for a, on, d in zip(sizes, onsets, decays, strict=True)
    ]
    values += [f"pulse(t, {on}, {on + length})" for on, length in zip(onsets, lengths, strict=True)]
    sources = [{"value": value} for value in [*values, 0.5]]
    output = {"probes": [{"name": "soma"}]}
    probes = solver.solve(LONE_CELL | {"grid": {"nt": nt}, "point_sources": sources, "output": output}).probes

    since, after = (np.maximum(probes.t[:, None] - start, 0) for start in (onsets, onsets + lengths))
    expected = (np.exp(-since / decays) - np.exp(-since / 10)) / (0.1 - 1 / decays) @ sizes
    expected += 10 * (np.exp(-after / 10) - np.exp(-since / 10)).sum(axis=1) - 5 * np.expm1(-probes.t / 10)
    assert probes["soma"] == pytest.approx(expected, rel=1e-10, abs=1e-10)


def test_the_pool_takes_sides_singular_inputs_and_inputs_of_several_terms():
    sources = [{"x": k / 61, "value": f"(t > {k / 70})*sin({k}*t)"} for k in range(1, 60)]
    problem = document(
        point_sources=[*sources, {"x": 0.5, "value": "(t > 0.31)*sqrt(t - 0.31)"}],
        boundary={"left": {"type": "dirichlet", "value": "cos(3*t)"}},
        source="exp(-(x - t)^2)",
        initial="x",
    )
    pooled, apart = (solve(problem, output=probes_at(0, 0.3, *more)).probes for more in ([], [0.7] * 3))
    for name in ("p0", "p1"):
        assert pooled[name] == pytest.approx(apart[name], abs=1e-11)


@pytest.mark.parametrize(
    "text",
    ["(t > 2)*exp(-t)", "(t > 2)*(t - 3)", "(t < 2)*(t - 2)", "(t > 2)*(t - 2) + 1", "(t > 2)*(t > 3)"],
)
def test_what_is_not_a_delayed_shape_is_not_taken_for_one(text):
    assert as_delayed(substitute(parse_valid(text), {})) is None


@pytest.mark.parametrize("text", ["exp(-t/T)", "(1 - exp(-t/T))^2", "sin(t/T)*(t/T < 4)"])
def test_inputs_that_differ_in_their_time_scale_have_one_shape(text):
    (first, fast), (second, slow) = (in_own_time(substitute(parse_valid(text), {"T": T})) for T in (0.7, 3))
    assert first == second
    assert (fast, slow) == pytest.approx((1 / 0.7, 1 / 3))
