"""Synapses against independent solutions, and against `contour` where they barely move the voltage."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import solver
from tests.solver.active.cells import AXON, BALL, BALL_AND_STICK
from tests.solver.documents import changed, solve
from verification.references.compartment import CAPACITANCE_NF, integrate

MAGNESIUM = "1/(1 + exp(-0.062*u)/3.57)"
FAST = {"peak_ns": 2, "reversal_mv": 0, "rise_ms": 0.2, "decay_ms": 2, "times": [5.02, 9, 13]}
PASSIVE_BALL = changed(BALL, membrane={"channels": []})


def test_fast_and_blocked_excitation_and_inhibition_at_order_09():
    slow = FAST | {"peak_ns": 4, "rise_ms": 2, "decay_ms": 50, "block": MAGNESIUM}
    inhibition = {"at": 1, "peak_ns": 10, "reversal_mv": -80, "rise_ms": 0.5, "decay_ms": 8, "times": 25.5}
    result = solve(BALL_AND_STICK, synapses=[FAST | {"at": 3}, slow | {"at": 3}, inhibition])
    levels = [102, 120, 300, 560, 1000]
    assert result.probes["soma"][levels] == pytest.approx(
        [-70, -69.79810, -58.14812, -62.90789, -57.33984], abs=2e-4
    )
    assert result.probes["tip"][levels] == pytest.approx(
        [-64.79538, -42.60418, -15.07943, -17.00192, -29.67066], abs=2e-4
    )
    assert not result.warnings


@pytest.mark.parametrize(
    ("rise", "decay", "shape"),
    [
        (0, 3, lambda t: np.exp(-t / 3)),
        (2, 2, lambda t: t * np.exp(-t / 2)),
        (2 - 1e-13, 2, lambda t: t * np.exp(-t / 2)),
        (0.5, 4, lambda t: np.exp(-t / 4) - np.exp(-t / 0.5)),
    ],
)
def test_each_kind_of_kinetics_and_the_current_that_a_name_records(rise, decay, shape):
    times, peak = (
        [7.25, 0, 1.33, 1.33, 99],
        -minimize_scalar(lambda t: -shape(t), bounds=(0, 9), options={"xatol": 1e-9}).fun,
    )
    synapse = {"name": "s", "at": 1, "peak_ns": 3, "reversal_mv": 10, "rise_ms": rise, "decay_ms": decay}
    result = solve(PASSIVE_BALL, synapses=[synapse | {"times": times, "block": MAGNESIUM}])

    def current(t, u):
        conductance = sum((t >= time) * shape(abs(t - time)) for time in times) * 3e-3 / peak
        return conductance * (10 - u) / (1 + np.exp(-0.062 * u) / 3.57)

    (u,), _ = integrate(lambda t, u: current(t, u) / CAPACITANCE_NF - (u + 65) / 20, [-65], result.probes.t)
    assert result.probes["soma"] == pytest.approx(u, abs=2e-4)
    assert result.currents["s"] == pytest.approx(current(result.probes.t, u), abs=2e-6)
    assert 0 < result.error_estimate.currents["s"] < 2e-6


@pytest.mark.parametrize("orders", [{"alpha": 0.7}, {"alpha1": 0.9, "alpha2": 0.7, "alpha3": 0.8}])
@pytest.mark.parametrize(
    "given",
    [
        {"peak_ns": 1e-6, "decay_ms": 2, "times": [3.1]},
        {"value": "1e-6*exp(-(t - 3.1)/2)*(t > 3.1)"},
        {"value": {"times": [0, 3.1, 3.1, 5, 9], "values": [0, 0, 1e-6, 3e-6, 0]}},
    ],
)
def test_a_tiny_conductance_is_the_current_that_contour_answers(orders, given):
    cable = changed(AXON, membrane={"channels": []}, grid={"nx": 50}, point_sources=[]) | {
        "equation": orders | {"rest": -65}
    }
    active = solve(cable, synapses=[given | {"x": 123, "reversal_mv": 935}], estimate_error=False)
    value = given.get("value", "1e-6*exp(-(t - 3.1)/2)*(t > 3.1)")
    linear = solve(cable, point_sources=[{"x": 123, "value": value}]).probes["near"] + 65
    assert active.probes["near"] + 65 == pytest.approx(linear, abs=3e-5 * linear.max())


def test_many_synapses_of_one_kind_are_one_with_all_their_events():
    times = np.random.default_rng(0).uniform(0, 20, 3000).round(0)
    many = [FAST | {"at": 1, "peak_ns": 1e-2, "times": [time], "block": MAGNESIUM} for time in times.tolist()]
    one = solve(PASSIVE_BALL, synapses=[many[0] | {"times": times}], estimate_error=False)
    result = solve(PASSIVE_BALL, synapses=many, estimate_error=False)
    assert np.ptp(one.probes["soma"]) > 5
    assert result.probes["soma"] == pytest.approx(one.probes["soma"], abs=1e-9)


def test_a_negative_block_is_named():
    with pytest.raises(solver.SolveError, match=r"synapses\[0\]\.block should be finite and not negative"):
        solve(PASSIVE_BALL, synapses=[FAST | {"at": 1, "block": "u/100"}])


def test_steps_span_dense_events_that_no_probe_sees_directly():
    """A frame reads u everywhere, so with one the steps end at every event."""
    random = np.random.default_rng(0)
    synapses = [
        FAST | {"at": {"sample": 3, "distance": distance}, "peak_ns": 0.5, "times": random.uniform(0, 10, 10)}
        for distance in range(100, 500, 40)
    ]
    cell = changed(BALL_AND_STICK, synapses=synapses, domain={"t_end": 10}, grid={"nt": 100})
    spanning, ending = solve(cell), solve(cell, output={"times": [10]}, estimate_error=False)
    assert spanning.steps < ending.steps / 3
    for name, trace in spanning.probes.items():
        assert abs(trace - ending.probes[name]).max() < 1.5 * spanning.error_estimate.probes[name] < 1e-3


def test_an_event_far_briefer_than_a_step_brings_its_whole_charge():
    slow, brief = (
        FAST | {"at": 1, "peak_ns": 1e-9, "times": [1, 2]},
        {"rise_ms": 0, "decay_ms": 1e-5, "times": [3]},
    )
    result = solve(PASSIVE_BALL, synapses=[slow, FAST | {"at": 1, "peak_ns": 1} | brief], grid={"nt": 1})
    jump = 1e-3 * 1e-5 * 65 / CAPACITANCE_NF
    assert result.probes["soma"][-1] + 65 == pytest.approx(jump * np.exp(-17 / 20), rel=1e-3)
