"""Pipettes, filters and the cell without a reconstruction, against circuits that are solved another way."""

import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import linalg, signal

import solver
from solver import rig
from tests.solver.domains.tree.cells import LONE_SOMA, on_tree
from tests.solver.test_memory import CYLINDER, PER_UM, SOMA_MOHM, SPACE_CONSTANT, TAU, inverted, on_cable

SOMA_PF = 1e3 * TAU / SOMA_MOHM
PIPETTE = {"name": "amp", "series_mohm": 25, "capacitance_pf": 4, "bridge_mohm": 15, "filter_hz": 5000}


def bessel(hz):
    return signal.bessel(4, 2e-3 * math.pi * hz, analog=True, norm="mag")


def lowpass(hz, s):
    top, bottom = bessel(hz)
    return top[0] / sum(coefficient * s**power for power, coefficient in enumerate(bottom[::-1]))


def on_cell(modes=(), **keys):
    return {
        "equation": {"alpha": 1},
        "cell": {"capacitance_pf": SOMA_PF, "tau_ms": TAU, "modes": modes},
        "domain": {"t_end": 4},
        "grid": {"nt": 200},
        "output": {"probes": [{"name": "0"}]},
        **keys,
    }


def filtered_circuit(rates, drive, reading, direct, start, first_reading, hz, times):
    """Follow x' = rates x + drive, and give x and a filtered reading of it, by the matrix exponential."""
    a, b, c, _ = signal.tf2ss(*bessel(hz))
    count = len(rates)
    matrix = np.zeros((count + 5, count + 5))
    matrix[:count, :count], matrix[:count, -1] = rates, drive
    matrix[count:-1, :count], matrix[count:-1, count:-1], matrix[count:-1, -1:] = b * reading, a, b * direct
    state = np.concatenate([start, -np.linalg.solve(a, b[:, 0]) * first_reading, [1]])
    states = np.array([linalg.expm(matrix * t) @ state for t in times])
    return states[:, :count], states[:, count:-1] @ c[0]


def test_the_filter_is_scipys_bessel_filter():
    s = np.array([0.3 + 2j, 20j * math.pi, 400j])
    assert rig.lowpass(10_000, s) == pytest.approx(lowpass(10_000, s), rel=1e-10)


@pytest.mark.parametrize("start", [0, 8])
@pytest.mark.parametrize("form", ["cell", "tree"])
def test_a_soma_behind_a_pipette_is_two_capacitors_and_a_filter(form, start):
    keys = {"pipettes": [PIPETTE | {"at": "soma", "value": 0.1}], "initial": start - 70}
    keys["equation"] = {"alpha": 1, "rest": -70}
    result = solver.solve(on_cell(**keys) if form == "cell" else on_tree(LONE_SOMA, t_end=4, nt=200, **keys))

    capacitances = np.array([[1e-3 * SOMA_PF], [4e-3]])
    rates = np.array([[-1 / SOMA_MOHM - 1 / 25, 1 / 25], [1 / 25, -1 / 25]]) / capacitances
    levels = [0, 1, 3, 10, 50, 200]
    states, shown = filtered_circuit(
        rates, [0, 0.1 / 4e-3], [0, 1], -1.5, [start, start], start, 5000, result.probes.t[levels]
    )
    assert result.probes["0"][levels] + 70 == pytest.approx(states[:, 0], abs=1e-9)
    assert result.probes["amp"][levels] + 70 == pytest.approx(shown, abs=1e-9)
    assert result.warnings == []


@pytest.mark.parametrize("start", [0, 8])
@pytest.mark.parametrize("form", ["cell", "tree"])
def test_a_clamps_current_passes_through_its_filter(form, start):
    clamp = {"name": "c", "at": "soma", "series_mohm": 10, "value": 20, "filter_hz": 2000}
    keys = {"clamps": [clamp], "initial": start}
    result = solver.solve(on_cell(**keys) if form == "cell" else on_tree(LONE_SOMA, t_end=4, nt=200, **keys))

    capacitance, levels = 1e-3 * SOMA_PF, [0, 1, 3, 10, 50, 200]
    rates = [[-(1 / SOMA_MOHM + 0.1) / capacitance]]
    _, shown = filtered_circuit(
        rates, [2 / capacitance], [-0.1], 2, [start], 0, 2000, result.probes.t[levels]
    )
    assert result.currents["c"][levels] == pytest.approx(shown, abs=1e-10)


@pytest.mark.parametrize("capacitance_pf", [0, 4])
@pytest.mark.parametrize("form", ["cable", "tree"])
def test_a_fractional_cylinder_behind_a_pipette_has_its_closed_form(form, capacitance_pf):
    place, far = ({"x": 0}, {"x": 600}) if form == "cable" else ({"at": 1}, {"at": 2})
    pipette = PIPETTE | place | {"value": 0.1, "capacitance_pf": capacitance_pf}
    keys = {"equation": {"alpha": 0.8}, "pipettes": [pipette], "point_sources": []}
    document = on_cable({}, **keys) if form == "cable" else on_tree(CYLINDER, **keys)
    document["domain"]["t_end"] = 10
    document["output"] = {"probes": [far | {"name": "far", "filter_hz": 300}], "frequencies": [0, 2000]}
    document["output"]["times"] = [10]
    result = solver.solve(document)

    def voltages(s):
        """Give the amplifier's reading and the far end, for a unit current."""
        q = (1 + (TAU * s) ** 0.8) ** 0.5 / SPACE_CONSTANT
        fall = math.e ** (-q * 600)
        cell = PER_UM / q * (1 + fall**2) / (1 - fall**2)
        node = 1 / (1 / (25 + cell) + 1e-3 * capacitance_pf * s)
        return lowpass(5000, s) * (node - 15), node * cell / (25 + cell) * 2 * fall / (1 + fall**2)

    shown = inverted(lambda s: 0.1 * voltages(s)[0] / s, [0.1, 0.3, 10])
    assert result.probes["amp"][[1, 3, 100]] == pytest.approx(shown, abs=1e-6)
    far_end = inverted(lambda s: 0.1 * lowpass(300, s) * voltages(s)[1] / s, [3, 10])
    assert result.probes["far"][[30, 100]] == pytest.approx(far_end, abs=1e-6)
    assert result.u[0, -1] == pytest.approx(inverted(lambda s: 0.1 * voltages(s)[1] / s, [10])[0], abs=1e-6)
    magnitudes = [abs(voltages(s)[0]) for s in (0, 4j * math.pi)]
    assert result.impedance.magnitude["amp"] == pytest.approx(magnitudes, rel=1e-7)


def test_a_cylinders_own_modes_give_its_response():
    """A sealed cylinder of electrotonic length L has the modes l = (k pi/L)^2, each with the weight 2."""
    rates = (np.arange(1, 101) * math.pi * SPACE_CONSTANT / 600) ** 2
    modes = [{"rate": rate, "share": 2 / (1 + rate)} for rate in rates]
    keys = {"equation": {"alpha": 0.8}, "membrane": {"sag_ratio": 0.5, "sag_tau_ms": 30}}
    document = on_cell(modes, point_sources=[{"value": 0.1}], **keys)
    document["cell"]["capacitance_pf"] = 1e-2 * 2 * math.pi * 600
    problem = solver.Problem.model_validate(document)
    assert solver.Problem.model_validate(problem.document()) == problem
    result = solver.solve(problem)

    def transform(s):
        q = (1 + (TAU * s) ** 0.8 + 0.5 / (1 + 30 * s)) ** 0.5 / SPACE_CONSTANT
        fall = math.e ** (-2 * q * 600)
        return 0.1 * PER_UM / q * (1 + fall) / (1 - fall) / s

    beyond_the_last_mode = 0.1 * PER_UM * 600 * 2 / (math.pi**2 * 100.5)
    expected = inverted(transform, [1, 4]) - beyond_the_last_mode
    assert result.probes["0"][[50, 200]] == pytest.approx(expected, rel=1e-5)


def test_a_current_that_rounding_swamps_is_warned_of():
    def warnings(series):
        clamps = [{"name": "c", "at": "soma", "series_mohm": series, "value": -60}]
        return solver.solve(on_tree(LONE_SOMA, clamps=clamps, equation={"alpha": 1, "rest": -70})).warnings

    assert "the current of clamp 'c' is uncertain" in warnings(1e-12)[0]
    assert warnings(1e-3) == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pipettes": [PIPETTE | {"name": "0", "value": 1}]}, "another probe or pipette is already named"),
        ({"pipettes": [PIPETTE | {"x": 3, "value": 1}]}, "has one place"),
        ({"membrane": {"rm_ohm_cm2": 2e4}}, "membrane.rm_ohm_cm2\n  has no meaning beside cell"),
        ({"grid": {"nx": 10, "nt": 10}}, "grid.nx\n  has no meaning beside cell"),
        ({"equation": {"alpha1": 0.5, "alpha2": 0.5}}, "needs equal orders"),
        ({"morphology": {"swc": "1 1 0 0 0 10 -1"}}, "in place of morphology"),
        ({"cell": {"file": "neuron.swc"}}, "a reconstructed cell goes under morphology"),
        ({"scheme": "midpoint"}, "does not solve on a cell"),
    ],
)
def test_what_a_cell_cannot_have_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        solver.Problem.model_validate(on_cell(**keys))
