"""Memories beyond one power of s, against closed forms."""

import math

import mpmath
import numpy as np
import pytest
from pydantic import ValidationError
from scipy import integrate, linalg

import solver
from tests.solver.domains.tree.cells import LONE_SOMA, MEMBRANE, on_tree

TAU = 20
SOMA_MOHM = 20000 * 100 / (400 * math.pi)
SPACE_CONSTANT = math.sqrt(1e4 * 20000 / (2 * 150))  # for a radius of 1 µm
PER_UM = 1.5 / math.pi
CYLINDER = [[1, 3, 0, 0, 0, 1, -1], [2, 3, 600, 0, 0, 1, 1]]


def on_cable(membrane, **keys):
    """Make the cylinder's document as an unbranched cable."""
    return {
        "equation": {"alpha": 1},
        "membrane": MEMBRANE | {"diameter_um": 2} | membrane,
        "domain": {"x": [0, 600], "t_end": 200},
        "grid": {"nx": 100, "nt": 100},
        "point_sources": [{"x": 0, "value": 0.1}],
        "output": {"probes": [{"name": "0", "x": 0}]},
        **keys,
    }


def inverted(transform, times):
    """De Hoog's method stays to the right of every pole, so it needs no sector."""
    return np.array([float(mpmath.invertlaplace(transform, t, method="dehoog")) for t in times])


@pytest.mark.parametrize(("ratio", "sag_tau"), [(2, 50), (10, 20), (0.3, 30), (-0.8, 10)])
def test_a_resonant_soma_rings_as_its_two_equations_say(ratio, sag_tau):
    sources = [{"at": 1, "value": "0.01*pulse(t, 10, 300)"}]
    membrane = {"sag_ratio": ratio, "sag_tau_ms": sag_tau}
    result = solver.solve(on_tree(LONE_SOMA, t_end=500, nt=250, membrane=membrane, point_sources=sources))

    rates = np.array([[-1 / TAU, -ratio / TAU], [1 / sag_tau, -1 / sag_tau]])
    settled = np.full(2, 0.01 * SOMA_MOHM / (1 + ratio))

    def step(t):
        return (settled - linalg.expm(rates * t) @ settled)[0] if t > 0 else 0

    expected = [step(t - 10) - step(t - 300) for t in result.probes.t]
    assert abs(result.probes["0"] - expected).max() < result.error_estimate.largest < 1e-9
    assert result.cell.input_resistance_mohm == pytest.approx(SOMA_MOHM / (1 + ratio), rel=1e-12)


@pytest.mark.parametrize("alpha", [1, 0.7])
@pytest.mark.parametrize("form", ["cable", "tree", "region", "other region"])
def test_a_cylinder_with_a_sag_has_its_closed_form(form, alpha):
    sag, equation = {"sag_ratio": 3, "sag_tau_ms": 25}, {"alpha": alpha}
    if form == "region":
        sag = {"sag_ratio": -0.5, "sag_tau_ms": 25, "regions": [{"sag_ratio": 3}]}
    elif form == "other region":
        sag |= {"regions": [{"from_um": 200, "area_factor": 1}]}
    sources = [{"at": 1, "value": 0.1}]
    document = on_tree(CYLINDER, t_end=200, membrane=sag, point_sources=sources, equation=equation)
    document = on_cable(sag, equation=equation) if form == "cable" else document
    document["output"] |= {"frequencies": [0, 10], "times": [200]}
    result = solver.solve(document)

    def impedance(s):
        q = mpmath.sqrt(1 + (TAU * s) ** alpha + 3 / (1 + 25 * s)) / SPACE_CONSTANT
        return PER_UM / (q * mpmath.tanh(q * 600))

    expected = inverted(lambda s: 0.1 * impedance(s) / s, [2, 30, 80, 200])
    assert result.probes["0"][[1, 15, 40, 100]] == pytest.approx(expected, rel=1e-7)
    assert result.u[0, 0] == pytest.approx(expected[-1], rel=1e-7)
    magnitudes = [float(abs(impedance(s))) for s in (0, 2j * math.pi / 100)]
    assert result.impedance.magnitude["0"] == pytest.approx(magnitudes, rel=1e-7)
    assert result.cell.input_resistance_mohm == pytest.approx(magnitudes[0], rel=1e-7)


def test_a_sag_may_grow_along_a_dendrite():
    membrane = {"sag_tau_ms": 25, "regions": [{"sag_ratio": "4*(distance/600)^2"}]}
    sources, output = [{"at": 1, "value": 0.1}], {"frequencies": [8]}
    result = solver.solve(on_tree(CYLINDER, membrane=membrane, point_sources=sources, output=output))

    s = 2j * math.pi * 0.008

    def cable(x, state):
        return [state[1], (1 + TAU * s + 4 * (x / 600) ** 2 / (1 + 25 * s)) / SPACE_CONSTANT**2 * state[0]]

    u, slope = integrate.solve_ivp(cable, (600, 0), [1 + 0j, 0j], rtol=1e-12, atol=1e-16).y[:, -1]
    assert result.impedance.magnitude["0"][0] == pytest.approx(abs(PER_UM * u / slope), rel=1e-8)


@pytest.mark.parametrize(
    ("membrane", "equation", "message"),
    [
        ({"sag_ratio": 1}, {"alpha": 1}, "sag_tau_ms\n  is required with sag_ratio"),
        ({"sag_ratio": -1, "sag_tau_ms": 5}, {"alpha": 1}, "greater than or equal to -0.9"),
        ({"sag_ratio": 1, "sag_tau_ms": 5}, {"alpha1": 0.8, "alpha2": 0.8}, "needs equal orders"),
        ({"sag_tau_ms": 5, "regions": [{"sag_ratio": "distance"}]}, {"alpha": 1}, "from -0.9 to 10, but is"),
    ],
)
def test_a_bad_sag_is_refused(membrane, equation, message):
    with pytest.raises(ValidationError, match=message):
        solver.Problem.model_validate(on_tree(CYLINDER, membrane=membrane, equation=equation))


def one_mode(equation):
    """Solve for sin(pi x), whose amplitude obeys m(s) (U - 1/s) = -(pi^2 + 1) U + 2/s^2."""
    document = {
        "equation": equation,
        "domain": {"x": [0, 1], "t_end": 2},
        "grid": {"nx": 512, "nt": 200},
        "initial": "sin(pi*x)",
        "source": "2*t*sin(pi*x)",
        "output": {"probes": [{"name": "middle", "x": 0.5}], "times": [2]},
    }
    problem = solver.Problem.model_validate(document)
    assert solver.Problem.model_validate(problem.document()) == problem
    return solver.solve(problem)


@pytest.mark.parametrize(
    ("equation", "derivative"),
    [
        ({"memory": [{"order": 1, "weight": 2}, {"order": 0.3, "weight": 3}]}, lambda s: 2 * s + 3 * s**0.3),
        ({"alpha": 0.6, "tempering": 5}, lambda s: (s + 5) ** 0.6 - 5**0.6),
        ({"alpha": 0.5, "tempering": 1e9}, lambda s: s / ((s + 1e9) ** 0.5 + mpmath.sqrt(1e9))),
        ({"memory": {"density": 1}}, lambda s: (s - 1) / mpmath.log(s)),
        ({"memory": {"density": "pulse(order, 0.25, 0.7)"}}, lambda s: (s**0.7 - s**0.25) / mpmath.log(s)),
        ({"memory": {"density": "order^-0.5"}}, lambda s: 2 * mpmath.hyp1f1(0.5, 1.5, mpmath.log(s))),
        (
            {"memory": {"density": "exp(order)"}, "tempering": 2},
            lambda s: (
                (mpmath.e * (s + 2) - 1) / (1 + mpmath.log(s + 2)) - (2 * mpmath.e - 1) / (1 + math.log(2))
            ),
        ),
    ],
)
def test_several_orders_and_tempering_keep_ten_digits(equation, derivative):
    result = one_mode(equation)

    def transform(s):
        return (derivative(s) / s + 2 / s**2) / (derivative(s) + mpmath.pi**2 + 1)

    expected = inverted(transform, [0.01, 0.2, 2])
    assert result.probes["middle"][[1, 20, 200]] == pytest.approx(expected, abs=1e-10)


def test_a_membrane_counts_its_orders_and_its_tempering_in_units_of_tau():
    equation = {"memory": [{"order": 0.9, "weight": 0.7}, {"order": 0.5, "weight": 0.3}], "tempering": 0.02}

    def transform(s):
        derivative = sum(w * ((TAU * (s + 0.02)) ** a - 0.4**a) for a, w in ((0.9, 0.7), (0.5, 0.3)))
        q = mpmath.sqrt(1 + derivative) / SPACE_CONSTANT
        return 0.1 * PER_UM / (s * q * mpmath.tanh(q * 600))

    tree = on_tree(CYLINDER, t_end=200, point_sources=[{"at": 1, "value": 0.1}], equation=equation)
    expected = inverted(transform, [2, 200])
    for document in (tree, on_cable({}, equation=equation)):
        assert solver.solve(document).probes["0"][[1, 100]] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("equation", "parameters", "message"),
    [
        ({"memory": [{"order": 0.5, "weight": -1}]}, {}, r"memory.0.weight\n  Input should be greater"),
        ({"memory": [{"order": 0.5, "weight": 0}]}, {}, "needs a weight above 0"),
        ({"memory": [{"order": 0.5, "weight": 1}], "alpha": 0.5}, {}, "in place of alpha"),
        ({"memory": {"density": "order - 0.5"}}, {}, "not negative, but is -0.5"),
        ({"memory": {"density": "1/order"}}, {}, "too singular"),
        ({"memory": {"density": 0}}, {}, "is 0 for every order"),
        ({"memory": {"density": "order"}}, {"order": 1}, "also one of your parameters"),
        ({"alpha1": 0.5, "alpha2": 0.5, "tempering": 1}, {}, "goes with alpha or memory"),
    ],
)
def test_a_bad_memory_is_refused(equation, parameters, message):
    with pytest.raises(ValidationError, match=message):
        solver.Problem.model_validate(on_cable({}, equation=equation, parameters=parameters))
