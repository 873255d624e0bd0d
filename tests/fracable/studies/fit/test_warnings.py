import numpy as np
import pytest

import fracable
from solver.fitting import search
from tests.fracable.studies.fit.cells import (
    CM,
    ORDER,
    RA,
    RM,
    TIMES,
    charging,
    fit,
    holds,
    noise,
    soma,
    trace,
)

NOISY = trace(charging() + noise())


def only_warning(result):
    assert len(result.warnings) == 1, result.warnings
    return result.warnings[0]


def test_ra_has_no_effect_on_a_lone_soma():
    with pytest.warns(fracable.FracableWarning, match="do not determine membrane.ra_ohm_cm"):
        result = fracable.fit(soma(), [RA, RM, CM], NOISY)
    assert vars(result.parameters[RA]) == {"value": 100, "low": None, "high": None}
    assert result.parameters[RM].low < 20_000 < result.parameters[RM].high < 20_200
    assert result.correlation[0].tolist() == [1, 0, 0]
    assert "no effect" in only_warning(result)


def test_numbers_that_make_up_for_each_other():
    result = fit(soma(), [RM, CM, "parameters.amp", "equation.rest"], NOISY)
    assert "cm_uf_cm2 and parameters.amp separately" in only_warning(result)
    assert [number.low is None for number in result.parameters.values()] == [True, True, True, False]


def test_a_short_window_bounds_rm_from_below_only():
    result = fit(soma(), [RM, CM], NOISY | {"window": [10, 12]})
    rm = result.parameters[RM]
    assert rm.high is None
    assert 500 < rm.low < 20_000
    assert "do not determine membrane.rm_ohm_cm2 well" in only_warning(result)


def test_a_number_at_a_bound():
    result = fit(soma(), {RM: {}, CM: {"min": 1.01}}, NOISY)
    assert (result.parameters[CM].value, result.parameters[CM].low) == (1.01, None)
    assert "cm_uf_cm2 ended at its lower bound of 1.01" in result.warnings[-1]


def test_a_descent_may_begin_exactly_on_a_bound():
    """The classical fit begins where the other ended, and rounding must not put that outside the bounds."""
    result = fit(soma(), {RM: {}, CM: {"start": 10, "min": 2}, ORDER: {}}, NOISY)
    assert result.parameters[CM].value == result.classical.parameters[CM].value == 2


def test_an_order_at_1_has_an_interval_that_ends_there():
    faster_than_classical = charging() + 0.01 * (charging() - charging(order=0.5))
    result = fit(soma(), [RM, CM, ORDER], trace(faster_than_classical + noise()))
    order = result.parameters[ORDER]
    assert 0.97 < order.low < order.value == order.high == 1
    assert not result.classical.rejected
    assert "no sign of an order below 1" in result.warnings[-1]


def test_the_classical_fit_is_not_stuck_where_rm_has_no_effect():
    """A pure power law is a fractional membrane without a leak, but a classical one needs a leak to bend."""
    values = -70 + 0.5 * np.sqrt((TIMES - 10).clip(min=0)) + noise(0.01)
    problem = soma(equation={"alpha1": 1, "alpha2": 1, "rest": -70})
    classical = fit(problem, [RM, CM], trace(values))
    assert fit(soma(), [RM, CM, ORDER], trace(values)).classical.rms == pytest.approx(classical.rms, rel=1e-4)


def test_starts_that_end_far_apart():
    problem = soma(point_sources=[{"at": "soma", "value": "0.02*amp^2*heaviside(t - onset)"}])
    problem["membrane"] |= {"rm_ohm_cm2": 20_000, "cm_uf_cm2": 1}
    result = fit(problem, {"parameters.amp": {"start": 0.5, "min": -3, "max": 3}}, NOISY, starts=3)
    assert "different starts ended far apart" in only_warning(result)
    assert holds(result, 1)
    assert holds(result, -1)


def test_no_convergence(monkeypatch):
    monkeypatch.setattr(search, "_MOST_STEPS", 2)
    assert any("did not converge" in warning for warning in fit(soma(), [RM, CM], NOISY).warnings)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (charging(order=0.5), "the model may be wrong"),
        (charging() - 0.1 * (charging(cm=4) + 70) + 0.1 * (charging(cm=0.1) + 70), "the model may be wrong"),
        (charging() + 0.3 * np.sin(TIMES / 5), "the model may be wrong, or the recording drifts"),
        (
            charging() + 30 * np.exp(-(((TIMES - 50) / 0.4) ** 2)),
            "the model may be wrong: the residuals of trace 'soma' jump near t = 50",
        ),
        (charging(amp=-0.02), "the model does not describe the data"),
    ],
    ids=["another order", "another time constant", "a slow wave", "a spike", "the wrong sign"],
)
def test_residuals_that_show_a_wrong_model(values, words):
    assert fit(soma(), [RM, CM], trace(values + noise())).warnings[0].startswith(words)


def test_a_baseline_that_runs_into_the_response():
    warnings = fit(soma(), [RM, CM], NOISY | {"baseline": [0, 13]}).warnings
    assert any("End the baseline before the stimulus" in warning for warning in warnings)


def test_the_solvers_own_warnings_are_passed_on():
    step = {"times": [0, 10, 50], "values": [0, 0.02, 0.02], "interpolation": "previous"}
    result = fit(soma(point_sources=[{"at": "soma", "value": step}]), [RM, CM], NOISY)
    assert "is held after t = 50" in only_warning(result)
