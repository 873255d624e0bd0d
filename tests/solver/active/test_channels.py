"""Channels against known spike times, SciPy's integrators, and the linear membranes that they reduce to."""

import numpy as np
import pytest
from scipy import signal

import solver
from tests.solver.active.cells import AXON, BALL, BALL_AND_STICK, SQUID, samples
from tests.solver.documents import changed, solve
from verification.references.compartment import Compartment, integrate, steady_gates

# Rallpack 3 (Bhalla, Bilitch and Bower, 1992) in NEURON's limit of short segments, with its rate tables off.
# From the fifth spike on they are evenly spaced.
RALLPACK = {
    "near": [1.305972, 16.003599, 30.544929, 45.077283, 59.608857, *np.linspace(74.140374, 248.518521, 13)],
    "far": [4.070791, 18.686902, 33.235186, 47.767661, 62.299235, *np.linspace(76.830752, 236.677386, 12)],
}
SQUID_BALL = Compartment(rest=-65, leak=1 / 20000)


def assert_spikes(result, expected, within):
    for name, times in expected.items():
        wanted = [time for time in times if time < result.problem.domain.t_end]
        assert result.spikes[name] == pytest.approx(wanted, abs=within, rel=0)
    assert not result.warnings


@pytest.mark.parametrize("t_end", [20, pytest.param(250, marks=pytest.mark.system)])
def test_rallpack_3(t_end):
    assert_spikes(solve(AXON, domain={"t_end": t_end}), RALLPACK, 1e-4)


def test_the_same_axon_at_order_08():
    result = solve(AXON, equation={"alpha": 0.8}, domain={"t_end": 5})
    assert_spikes(result, {"near": [0.748920], "far": [2.124227]}, 1e-4)


@pytest.mark.parametrize("is_tree", [False, True])
def test_the_solver_finds_cells_that_carry_a_spike_and_knows_their_error(is_tree):
    axon = changed(AXON, grid={"nx": 2}, domain={"t_end": 5})
    if is_tree:
        axon |= {
            "morphology": samples((2, 0, 0.5, -1), (2, 1000, 0.5, 1)),
            "membrane": {key: value for key, value in AXON["membrane"].items() if key != "diameter_um"},
            "domain": {"t_end": 5},
            "grid": {"nt": 1},
            "point_sources": [{"at": 1, "value": 0.1}],
            "output": {"probes": [{"name": "near", "at": 1}, {"name": "far", "at": 2}]},
        }
    result = solve(axon)
    assert_spikes(result, RALLPACK, 5e-4)
    assert abs(result.spikes["far"][0] - RALLPACK["far"][0]) < 2 * result.error_estimate.spikes["far"] + 3e-6


def test_a_pipette_shows_the_spike_through_its_capacitance_its_bridge_and_its_filter():
    pipette = {"name": "p", "at": 1, "value": 0.1, "series_mohm": 20, "capacitance_pf": 3, "bridge_mohm": 12}
    result = solve(
        BALL, pipettes=[pipette | {"filter_hz": 3000}], initial="steady", output={"spike_threshold_mv": -10}
    )
    a, b, c, _ = signal.tf2ss(*signal.bessel(4, 6 * np.pi, analog=True, norm="mag"))
    start = SQUID_BALL.resting_state()

    def slopes(_, state):
        entering = (state[4] - state[0]) / 20
        filtered = a @ state[5:] + b[:, 0] * (state[4] - 12 * 0.1 - start[0])
        return [*SQUID_BALL.slopes(state, entering), (0.1 - entering) / 3e-3, *filtered]

    def shown(state):
        return start[0] + c[0] @ state[5:]

    states, spikes = integrate(slopes, [*start, start[0], 0, 0, 0, 0], result.probes.t, shown, -10)
    assert result.probes["soma"] == pytest.approx(states[0], abs=2e-3)
    assert result.probes["p"] == pytest.approx(shown(states), abs=2e-3)
    assert len(spikes) > 0
    assert_spikes(result, {"p": spikes}, 5e-5)


@pytest.mark.parametrize(("command", "within"), [(-40, 1e-4), (200, 1e-3)])
def test_a_clamp_records_the_sodium_and_potassium_currents(command, within):
    """At -40 mV the squid's rate is 0/0, and 200 mV takes u beyond the first tables of the rates."""
    clamp = {"name": "c", "at": 1, "value": command, "series_mohm": 0.5}
    result, start = solve(BALL, clamps=[clamp], domain={"t_end": 8}), [-65, *steady_gates(-65.0)]
    states, _ = integrate(lambda _, y: SQUID_BALL.slopes(y, (command - y[0]) / 0.5), start, result.probes.t)
    assert result.currents["c"] == pytest.approx((command - states[0]) / 0.5, abs=within)


def test_steps_end_at_a_few_frames_even_if_only_rounding_tells_them_apart():
    times = [0.3, 3.0, np.nextafter(3, 4), 3 + 1e-11, 7.7]
    source = {"at": 1, "value": "0.2*(t > 0.1 + 0.2 + 1e-13)"}
    result = solve(BALL, point_sources=[source], output={"probes": [], "times": times})
    start, grid = [-65, *steady_gates(-65.0)], np.array([0.3, 3.0, 7.7])
    states, _ = integrate(lambda t, y: SQUID_BALL.slopes(y, 0.2 * (t > 0.3)), start, grid)
    assert result.u[:, 0] == pytest.approx(states[0, [0, 1, 1, 1, 2]], abs=1e-4)


def test_gates_start_at_the_limit_of_a_rate_that_is_0_over_0():
    result = solve(BALL, initial=-55, domain={"t_end": 3})
    states, _ = integrate(lambda _, y: SQUID_BALL.slopes(y), [-55, *steady_gates(-55.0)], result.probes.t)
    assert result.probes["soma"] == pytest.approx(states[0], abs=1e-3)


def test_the_resting_state_its_resistance_and_its_impedance():
    frequencies = np.array([0, 10, 50, 200])
    silent = [{"at": 1, "value": 0}]
    result = solve(
        BALL, initial="steady", point_sources=silent, output={"frequencies": frequencies, "times": [0, 20]}
    )
    assert np.append(result.probes["soma"], result.u) == pytest.approx(
        SQUID_BALL.resting_state()[0], abs=1e-6
    )
    exact = np.array([SQUID_BALL.impedance(2e-3j * np.pi * frequency) for frequency in frequencies])
    assert result.cell.input_resistance_mohm == pytest.approx(exact[0].real, rel=1e-5)
    assert result.impedance.magnitude["soma"] == pytest.approx(abs(exact), rel=1e-5)
    assert result.impedance.phase["soma"] == pytest.approx(np.angle(exact, deg=True), abs=1e-3)


def test_a_membrane_with_memory_stays_at_its_resting_state():
    channels = [channel | {"types": "soma"} for channel in SQUID]
    result = solve(
        BALL_AND_STICK,
        equation={"alpha": 0.6, "rest": -60},
        membrane={"channels": channels},
        initial="steady",
    )
    soma, tip = result.probes["soma"], result.probes["tip"]
    assert soma[0] < tip[0] - 1 < -62
    assert max(np.ptp(soma), np.ptp(tip)) < 1e-6


@pytest.mark.parametrize("rest", [-35, -28, -22, -15, 20])
def test_a_cell_has_an_input_resistance_exactly_when_its_rest_is_stable(rest):
    is_stable = np.linalg.eigvals(Compartment(rest, leak=3e-4).jacobian()).real.max() < 0
    cell = changed(BALL, equation={"rest": rest}, membrane={"rm_ohm_cm2": 1 / 3e-4}, domain={"t_end": 0.01})
    result = solve(cell)
    assert (result.cell is not None) == is_stable == (rest < -20)
    assert any("no stable resting state" in warning for warning in result.warnings) != is_stable
    if not is_stable:
        with pytest.raises(solver.SolveError, match="no stable resting state"):
            solve(cell, initial="steady")


def test_a_slow_channel_answers_a_small_current_as_the_sag_does():
    """It reverses 20 mV above rest, and opens by 0.01 a mV below. A leak cancels its standing current."""
    cell = changed(
        BALL_AND_STICK,
        point_sources=[{"at": 3, "value": "-1e-6*pulse(t, 2, 30)"}],
        output={"frequencies": [0, 8]},
    )
    slow = {
        "density_s_cm2": 1e-4,
        "reversal_mv": -50,
        "gates": [{"steady": "0.25 - (u + 70)/100", "tau_ms": 12}],
    }
    leak = {"density_s_cm2": 2.5e-5, "reversal_mv": -90, "gates": []}
    active = solve(cell, membrane={"channels": [slow, leak]})
    # The standing conductance doubles the leak, and tau enters the memory.
    linear = solve(
        cell,
        membrane={"rm_ohm_cm2": 10000, "cm_uf_cm2": 2 ** (1 - 1 / 0.9), "sag_ratio": 0.2, "sag_tau_ms": 12},
    )
    assert linear.scheme == "contour"
    assert active.probes["soma"] + 70 == pytest.approx(
        linear.probes["soma"] + 70, abs=1e-4 * np.ptp(linear.probes["soma"])
    )
    assert active.impedance.magnitude["soma"] == pytest.approx(linear.impedance.magnitude["soma"], rel=1e-6)


@pytest.mark.parametrize(
    ("placed", "density", "region"),
    [
        ({"types": "soma"}, 1e-3, {"rm_ohm_cm2": "1/(5e-5 + 1e-3)"}),
        ({"from_um": 123, "to_um": 400}, 1e-3, {"rm_ohm_cm2": "1/(5e-5 + 1e-3)"}),
        ({"types": "basal"}, "1e-4*exp(distance/300)", {"rm_ohm_cm2": "1/(5e-5 + 1e-4*exp(distance/300))"}),
    ],
)
def test_an_open_channel_is_placed_as_a_region_is(placed, density, region):
    cell = changed(BALL_AND_STICK, point_sources=[{"at": 3, "value": 0.02}], grid={"nt": 20})
    spines, channel = (
        {"from_um": 200, "area_factor": 2},
        {"density_s_cm2": density, "reversal_mv": -70, "gates": []},
    )
    active = solve(cell, membrane={"channels": [channel | placed], "regions": [spines]})
    linear = solve(cell, membrane={"regions": [spines, region | placed]})
    assert active.probes["soma"] == pytest.approx(linear.probes["soma"], abs=2e-5)
    assert active.cell.input_resistance_mohm == pytest.approx(linear.cell.input_resistance_mohm, rel=1e-6)


def test_a_channel_on_part_of_a_cable_ends_between_the_nodes():
    channel = {"density_s_cm2": 7.5e-5, "reversal_mv": -65, "gates": [], "from_um": 333}
    cable = changed(
        AXON, membrane={"channels": [channel]}, grid={"nx": 32}, domain={"x": [50, 1000], "t_end": 1}
    )
    result = solve(cable, point_sources=[{"x": 50, "value": 0}], output={"probes": []})
    # The space constant is 1000 µm, and then 500. A long cable of the first kind has 4000/pi MΩ.
    beyond, along = 2 * np.tanh(617 / 500), np.tanh(333 / 1000)
    assert result.cell.input_resistance_mohm == pytest.approx(
        4000 / np.pi * (1 + beyond * along) / (beyond + along), rel=1e-7
    )


def test_a_channel_that_is_nowhere_draws_a_warning():
    result = solve(BALL, membrane={"channels": [{"model": "hh_k", "types": "axon"}]})
    assert result.warnings == ["membrane.channels[0] lies on no part of this cell, so it changes nothing"]


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (
            {"opening": 1, "closing": "-(u + 50)/10"},
            r"closing should be finite and not negative, but is -.* at u = -49\.9",
        ),
        (
            {"opening": "1/(u + 50)^2", "closing": 1},
            "opening should be finite and not negative, but is inf at u = -50",
        ),
        ({"steady": "sqrt(-(u + 50)/100)", "tau_ms": 1}, "steady should be from 0 to 1, but is nan"),
        ({"steady": 0.5, "tau_ms": "-50 - u"}, "tau_ms should be finite and greater than 0"),
    ],
)
def test_a_bad_rate_is_named_if_and_only_if_u_gets_there(gate, message):
    cell = changed(BALL, membrane={"channels": [{"density_s_cm2": 1e-9, "reversal_mv": 0, "gates": [gate]}]})
    assert solve(cell, point_sources=[{"at": 1, "value": 0.01}]).probes["soma"].max() < -54
    with pytest.raises(solver.SolveError, match=r"membrane\.channels\[0\]\.gates\[0\]\." + message):
        solve(cell, point_sources=[{"at": 1, "value": 0.03}])


def test_near_the_threshold_the_count_of_spikes_is_said_to_be_uncertain():
    """The threshold of a rough run is not that of the run that checks it, so bisection lands between them."""
    low, high = 0.0, 0.2
    cell = changed(BALL, domain={"t_end": 10}, time_tolerance=1e-2)
    for _ in range(30):
        result = solve(cell, point_sources=[{"at": 1, "value": f"{(low + high) / 2}*pulse(t, 0, 1)"}])
        if "soma" not in result.error_estimate.spikes:
            break
        low, high = (low, (low + high) / 2) if len(result.spikes["soma"]) else ((low + high) / 2, high)
    assert any("the count of spikes at probe 'soma' is not certain" in each for each in result.warnings)


def test_spikes_of_a_passive_cell_under_either_scheme():
    cell = changed(BALL, membrane={"channels": []}, point_sources=[{"at": 1, "value": 0.02}], grid={"nt": 1})
    result, plateau = solve(cell, output={"spike_threshold_mv": -50}), 0.02 * 20000 / (4 * np.pi)
    assert_spikes(result, {"soma": [-20 * np.log(1 - 15 / plateau)]}, 1e-5)
    assert result.probes["soma"] == pytest.approx(solve(cell).probes["soma"], abs=1e-5)
    assert solve(cell).spikes is None
