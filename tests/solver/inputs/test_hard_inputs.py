"""Stimuli that overflow behind a gate, cancel to rounding noise, or are singular long after the start."""

import math

import mpmath
import numpy as np
import pytest

from solver import SolveError
from solver.inputs.compression import time_breakpoints
from solver.inputs.panels import Span
from solver.inputs.splitting import Sampler, Splitter
from solver.progress import SILENT
from tests.solver.documents import SEALED, document, probes_at, solve
from tests.solver.inputs.test_splitting import formula

DENDRITE = {
    "equation": {"alpha1": 0.7, "alpha2": 0.9},
    "membrane": {"diameter_um": 2, "ra_ohm_cm": 150, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1},
    "domain": {"x": [0, 500], "t_end": 100},
    "grid": {"nx": 40, "nt": 100},
    "output": probes_at(333),
}
# Sealed, without leak and fed evenly, u is the integral of the source.
INTEGRATOR = document(equation={"k2": 0}, boundary=SEALED, grid={"nx": 4}, estimate_error=False)
NEAR_EQUAL_TAUS = "0.1*(exp(-t/2.000001) - exp(-t/2))*2.000001*2/(2.000001 - 2)"


@pytest.mark.parametrize(
    ("value", "level", "expected"),
    [
        ("0.1*(t > 90)*(exp(-(t - 90)/2) - exp(-(t - 90)/0.1))", 91, 1.44869731),
        (NEAR_EQUAL_TAUS, 3, 4.19536276),
    ],
)
def test_synapses_as_a_lab_writes_them(value, level, expected):
    result = solve(DENDRITE, point_sources=[{"x": 0, "value": value}])
    assert result.probes["p0"][level] == pytest.approx(expected, abs=3e-8)
    assert not result.warnings


@pytest.mark.parametrize("text", [NEAR_EQUAL_TAUS, "(exp(-t/(2 + 1e-7*x)) - exp(-t/2))/(1e-7*x)"])
def test_rounding_noise_is_not_chased(text):
    sampler = Sampler({"x": np.linspace(1, 2, 9)[None]}, np.asarray)
    splits = Splitter(Span(t_end=100, first_output=1)).split(formula(text), lambda _: sampler, SILENT)
    assert sum(len(split.course.signal.widths) for split in splits) < 200
    assert not any(split.course.warning for split in splits)


def test_a_faint_fast_ripple_is_not_taken_for_noise():
    result = solve(INTEGRATOR, source="1 + 1e-5*cos(3000*t)")
    assert result.u[-1, 2] - 1 == pytest.approx(1e-5 * math.sin(3000) / 3000, abs=1e-11)


@pytest.mark.parametrize("start", [100, 100.3, "100.1 + 0.2"])
@pytest.mark.parametrize("factor", ["1", "(sin(x*t/100)^2 + cos(x*t/100)^2)"], ids=["split", "mixed"])
def test_a_singularity_after_a_switch_through_a_fractional_membrane(start, factor):
    problem = document(boundary=SEALED, parameters={"on": start}, estimate_error=False) | {
        "equation": {"alpha": 0.8},
        "domain": {"x": [0, 1], "t_end": 110},
        "grid": {"nx": 4, "nt": 1100},
    }
    result = solve(problem, source=f"(t > on)*(t - on)^-0.9*{factor}", output=probes_at(0.5))
    for level in (1004, 1100):
        lag = level / 10 - result.problem.parameters["on"]
        expected = mpmath.invertlaplace(lambda s: mpmath.gamma(0.1) * s**-0.1 / (s**0.8 + 1), lag)
        assert result.probes["p0"][level] == pytest.approx(float(expected), rel=1e-9)
    assert not result.warnings


@pytest.mark.parametrize(
    ("source", "integral", "within"),
    [
        ("(t > 0.37)/(t - 0.37)^0.99", 100 * 0.63**0.01, 1e-10),
        ("(t > 0.3 + 6e-17)*(t - (0.3 + 6e-17))^-0.9", 10 * 0.7**0.1, 1e-10),
        ("where(t > 0.5, (t - 0.5)^-0.5, 0) + 3", 2 * 0.5**0.5 + 3, 1e-10),
        ("abs(t - 0.37)^-0.9", 10 * (0.63**0.1 + 0.37**0.1), 1e-10),
        ("log(abs(t - 0.5))", math.log(0.5) - 1, 1e-10),
        ("(1 - t)^-0.5", 2, 1e-10),
        ("1/cbrt(t - 0.37)", 1.5 * (0.63 ** (2 / 3) - 0.37 ** (2 / 3)), 1e-10),
        ("mod(t, 0.25)^-0.8", 20 * 0.25**0.2, 1e-10),
        ("(3*t > 1)*(3*t - 1)^-0.9", 10 * 2**0.1 / 3, 1e-10),
        ("(t > 0.3)*(t - 0.1 - 0.2)^-0.9", 10 * 0.7**0.1, 1e-10),
        # Rounding blurs the place of a pole that is not the root of a linear sum.
        ("2*t*(t*t > 0.2)*(t*t - 0.2)^-0.9", 10 * 0.8**0.1, 1e-6),
    ],
)
def test_an_integrable_singularity_counts_in_full(source, integral, within):
    result = solve(INTEGRATOR, source=source)
    assert result.u[-1, 2] == pytest.approx(integral, rel=within)
    assert not result.warnings


def test_a_singularity_that_follows_no_single_power_gets_a_warning():
    (warning,) = solve(INTEGRATOR, source="(t > 0.3)*((t - 0.3)^-0.9 + (t - 0.3)^-0.8)").warnings
    assert "near t = 0.3" in warning


@pytest.mark.parametrize("source", ["(t > 0.3)/(t - 0.3)", "1/(t - 0.37)", "(t > 0.3)*(t - 0.3)^-1.5"])
def test_one_without_an_integral_is_an_error(source):
    with pytest.raises(SolveError, match="source is not finite: it has no bound near"):
        solve(INTEGRATOR, source=source)


@pytest.mark.parametrize(
    ("text", "complete"),
    [
        ("max(t^1.4*cos(x + 2*y) + t^2.5*x^2*y, -100)", True),
        ("(x - 0.5)^2 + (y - 0.5)^2 + (t - 0.3)^2 < 1e-9", False),
    ],
    ids=["never", "at one node"],
)
def test_on_a_large_grid_only_a_switch_that_happens_is_reported(text, complete):
    places = {"x": np.linspace(0, 1, 33)[None], "y": np.linspace(0, 1, 41)[:, None]}
    assert time_breakpoints(formula(text), places, 1).complete == complete
