"""What cable theory says of charge and of lab units."""

import math

import numpy as np
import pytest
from scipy.integrate import simpson

from tests.solver.documents import MEMBRANE, SEALED, document, probes_at, solve

# Its time constant is 40 ms and its space constant 1 mm.
DENDRITE = document(
    membrane=MEMBRANE,
    equation={"alpha1": 1, "alpha2": 1, "rest": -65},
    domain={"x": [0, 1000], "t_end": 2000},
    grid={"nx": 64},
    output=probes_at(0, 1000),
)
ENDLESS_MEGOHMS = 4 * 100 * 0.1 / (math.pi * 1e-4**2) / 1e6


@pytest.mark.parametrize("alpha", [0.05, 0.6, 1])
@pytest.mark.parametrize("t_end", [10, 1e4])
def test_a_sealed_cable_without_leak_keeps_the_injected_charge(alpha, t_end):
    result = solve(
        document(equation={"alpha1": alpha, "k2": 0}, domain={"t_end": t_end}, grid={"nx": 128}),
        initial="x^2",
        boundary=SEALED | {"right": {"type": "flux", "value": "3*pulse(t, 0, 0.1)"}},
        point_sources=[{"x": 0.25, "value": "2*pulse(t, 0.13, 0.38)"}],
    )
    assert simpson(result.u[1:], x=result.x) == pytest.approx(1 / 3 + 0.3 + 0.5, rel=1e-8)


def test_a_sealed_sheet_without_leak_keeps_the_injected_charge():
    sides = {side: {"type": "neumann"} for side in ("left", "right", "bottom")}
    result = solve(
        document(2, equation={"k2": 0}, grid={"nx": 32, "ny": 32}),
        source="6*x*y^2",
        boundary=sides | {"top": {"type": "flux", "value": "2*t*(1 + cos(pi*x))"}},
    )
    charge = simpson(simpson(result.u, x=result.x), x=result.y)
    assert charge == pytest.approx(result.t + result.t**2, abs=1e-6)


@pytest.mark.parametrize(
    "injection",
    [{"point_sources": [{"x": 0, "value": 0.1}]}, {"boundary": {"left": {"type": "flux", "value": 0.1}}}],
)
def test_a_steady_current_meets_the_input_resistance(injection):
    result = solve(DENDRITE, **injection)
    near, far = (trace[-1] + 65 for trace in result.probes.values.values())
    assert near == pytest.approx(0.1 * ENDLESS_MEGOHMS / math.tanh(1), rel=1e-8)
    assert far == pytest.approx(0.1 * ENDLESS_MEGOHMS / math.sinh(1), rel=1e-8)
    assert result.units == {"t": "ms", "x": "µm", "u": "mV"}


def test_a_voltage_clamp_falls_off_as_cosh():
    result = solve(DENDRITE, boundary={"left": {"type": "dirichlet", "value": -20}})
    assert result.u[-1] == pytest.approx(-65 + 45 * np.cosh(1 - result.x / 1000) / math.cosh(1), abs=1e-6)


def test_a_robin_end_that_matches_the_cable_makes_it_endless():
    matched = {"right": {"type": "robin", "coefficient": 1e-3}}
    result = solve(DENDRITE, boundary=matched, point_sources=[{"x": 0, "value": 0.1}])
    assert result.u[-1] == pytest.approx(-65 + 0.1 * ENDLESS_MEGOHMS * np.exp(-result.x / 1000), abs=1e-6)


def test_a_fractional_membrane_relaxes_on_its_time_constant():
    result = solve(
        DENDRITE, equation={"alpha1": 0.7, "alpha2": 0.5}, initial=-55, exact="-65 + 10*erfcx(sqrt(t/40))"
    )
    assert result.errors.max < 1e-8


def test_a_cable_at_rest_stays_there():
    result = solve(DENDRITE, equation={"alpha1": 0.4})
    assert result.u == pytest.approx(np.full((11, 65), -65), rel=1e-14)
    assert result.error_estimate.max < 1e-10
    assert not result.warnings
