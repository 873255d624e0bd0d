"""Intervals that follow a curved valley, the properties of a cell, and the verdict of a plain fit."""

import numpy as np
import pytest
from scipy import linalg

from tests.fracable.studies.fit.cells import AREA_CM2, CM, ORDER, RM, TIMES, charging, fit, noise, soma, trace


def test_a_loose_number_widens_the_interval_of_one_that_looks_tight():
    """Rm = r (1 + k^2) is known well, and k hardly. Near k = 0 a linear interval of r is tiny."""
    problem = soma(equation={"alpha": 1, "rest": "-70 + 0.01*k"})
    problem["parameters"] |= {"r": 15_000, "k": 0.5}
    problem["membrane"] |= {"rm_ohm_cm2": "r*(1 + k^2)", "cm_uf_cm2": 1}
    result = fit(problem, ["parameters.r", "parameters.k"], trace(charging() + noise()))
    (r, k), rm = result.parameters.values(), result.properties["rm_ohm_cm2"]
    assert k.low < 0 < k.high
    assert r.low == pytest.approx(20_000 / (1 + max(-k.low, k.high) ** 2), rel=0.1)
    assert r.low < 12_000
    assert r.high == pytest.approx(20_000, rel=0.01)
    assert 19_900 < rm.low < 20_000 < rm.high < 20_100


def test_the_properties_of_a_sphere():
    result = fit(soma(), [RM, CM], trace(charging() + noise()))
    truth = {
        "input_resistance_mohm": 1e-6 * 20_000 / AREA_CM2,
        "tau_ms": 20,
        "capacitance_pf": 1e6 * AREA_CM2,
        "rm_ohm_cm2": 20_000,
        "cm_uf_cm2": 1,
    }
    assert list(result.properties) == list(truth)
    for name, found in result.properties.items():
        assert 0.98 * truth[name] < found.low < truth[name] < found.high < 1.02 * truth[name]
    assert result.verdict == "inconclusive"
    assert "No order was free" in result.reason


def test_weighting_by_slow_noise_reaches_the_bound_of_generalised_least_squares():
    covariance = 0.3**2 * linalg.toeplitz(np.exp(-TIMES / 15)) + 0.02**2 * np.eye(len(TIMES))
    data = trace(charging() + np.linalg.cholesky(covariance) @ noise(1))
    slopes = (np.array([charging(rm=20_000.02), charging(cm=1.000001)]) - charging()) * 1e6
    least = 2 * 1.96 * np.sqrt(np.linalg.inv(slopes @ np.linalg.solve(covariance, slopes.T))[1, 1])
    weighted, plain = (
        fit(soma(), [RM, CM], data, weighting=way).parameters[CM] for way in ("noise", "plain")
    )
    assert np.log(weighted.high / weighted.low) == pytest.approx(least, rel=0.25)
    assert weighted.low < 1 < weighted.high
    assert weighted.high - weighted.low < plain.high - plain.low


@pytest.mark.parametrize(
    ("values", "amp", "verdict", "words"),
    [
        (charging() + noise(), 0.02, "classical", "describes the data"),
        (charging(order=0.5) + noise(), 0.02, "fractional", "rule out"),
        (charging(order=0.5) + 5 * (TIMES > 60) + noise(), 0.02, "inconclusive", "the model may be wrong"),
        (charging(amp=0) + noise(), 0, "inconclusive", "the stimulus is zero"),
        (charging(amp=2e-5) + noise(), 2e-5, "inconclusive", "barely bound"),
    ],
    ids=["classical", "fractional", "doubted", "no stimulus", "lost in the noise"],
)
def test_the_verdict(values, amp, verdict, words):
    problem = soma(parameters={"amp": amp, "onset": 10})
    problem["membrane"] |= {"rm_ohm_cm2": 20_000, "cm_uf_cm2": 1}
    result = fit(problem, [ORDER], trace(values))
    assert result.verdict == verdict
    assert words in result.reason
    assert verdict == "classical" or not any("no sign of an order" in each for each in result.warnings)
