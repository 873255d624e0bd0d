"""Varying coefficients, drift and symmetry, against solutions that are known."""

import mpmath
import numpy as np
import pytest
from scipy import special

import solver
from tests.solver.documents import MEMBRANE, document, orders, probes_at, solve
from verification.references.layers import Layers

CAPUTO = {"alpha": 0.7, "k2": 0}
GROWTH = "2*t^(2 - alpha)/gamma(3 - alpha)"
"""The Caputo derivative of t^2."""
NO_FLUX = {"left": {"type": "flux"}, "right": {"type": "flux"}}


def caputo(**changes):
    return document(**{key: value for key, value in changes.items() if key != "equation"}) | {
        "equation": CAPUTO | changes.get("equation", {})
    }


def growing(shape, transport, **changes):
    """The problem that t^2 shape solves, where `transport` is div(k1 grad shape - velocity shape)."""
    held = {"type": "dirichlet", "value": f"t^2*({shape})"}
    sides = {"right": held} if "domain" in changes else {"left": held, "right": held}
    source = f"({GROWTH} + k2*t^2)*({shape}) - t^2*({transport})"
    return caputo(source=source, exact=held["value"], boundary=sides, **changes)


# Left of the jump k1 is 1, and right of it 5. The flux is cos(x) on both sides.
KINKED = "where(x < 1/pi, sin(x), sin(1/pi) + (sin(x) - sin(1/pi))/5)"
SMOOTH_PROBLEMS = {
    "varying": growing(
        "exp(x)",
        "exp(x)*(k1 + 2*x - (2 - x) + 1)",
        equation={"k1": "1 + x^2", "k2": "x", "velocity": "2 - x"},
    ),
    "a jump off the grid": growing(
        KINKED, "-sin(x)", equation={"k1": "where(x < 1/pi, 1, 5)", "k2": "x > 0.7"}
    ),
    "cylinder": growing("besselj(0, 2*x)", "-4*besselj(0, 2*x)", domain={"symmetry": "cylindrical"}),
    "sphere": growing("exp(-x^2)", "(4*x^2 - 6)*exp(-x^2)", domain={"symmetry": "spherical"}),
}


@pytest.mark.parametrize("name", SMOOTH_PROBLEMS)
def test_space_is_of_order_four_at_every_node(name):
    results = [solve(SMOOTH_PROBLEMS[name], grid={"nx": nx, "nt": 2}) for nx in (16, 32, 64)]
    errors = [result.errors.max for result in results]
    assert orders(errors) == pytest.approx(4, abs=0.25)
    assert [result.error_estimate.max for result in results] == pytest.approx(errors, rel=0.2)


@pytest.mark.parametrize("name", SMOOTH_PROBLEMS)
def test_a_tolerance_of_ten_digits_is_met(name):
    result = solver.solve(SMOOTH_PROBLEMS[name] | {"grid": {"nt": 2}, "tolerance": 1e-10})
    assert result.errors.max < 1e-10


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 6, 7, 9, 11, 12, 14, 90])
def test_layers_with_any_sides_and_inputs_are_within_their_estimate(seed):
    layers, times = Layers.drawn(seed), np.array([0.01, 1])
    output = probes_at(*layers.edges) | {"times": times}
    result = solve(layers.document(), grid={"nx": 64, "nt": 100}, output=output, scheme="contour")
    expected = layers.u(np.append(layers.edges, result.x[::8]), times)
    found = np.hstack([np.transpose(list(result.probes.values.values()))[[1, 100]], result.u[:, ::8]])
    assert abs(found - expected).max() < 1.5 * result.error_estimate.largest < 1e-4 * abs(expected).max()
    assert not result.warnings


@pytest.mark.parametrize(("peclet", "bound"), [(30, 1e-10), (100, 1e-10), (1000, 1e-6)])
def test_a_front_keeps_its_digits_under_a_strong_drift(peclet, bound):
    """Ogata and Banks's solution, far from the outlet."""
    result = solve(
        caputo(equation={"alpha": 1, "k1": 1 / peclet, "velocity": 1}),
        domain={"t_end": 0.2},
        grid={"nx": 128 if peclet > 100 else 1536, "nt": 4},
        boundary={"left": {"type": "dirichlet", "value": 1}, "right": {"type": "neumann"}},
    )
    x, t = result.x[result.x < 0.6], result.t[1:, None]
    ahead, behind = ((x + sign * t) / np.sqrt(4 * t / peclet) for sign in (-1, 1))
    expected = (special.erfc(ahead) + np.exp(-(ahead**2)) * special.erfcx(behind)) / 2
    assert abs(result.u[1:, : len(x)] - expected).max() < 1.5 * result.error_estimate.max < bound


def test_a_strong_drift_with_memory_agrees_with_mpmath():
    result = solve(
        caputo(equation={"alpha": 0.9, "k1": 0.002, "velocity": 1}),
        grid={"nx": 128, "nt": 10},
        boundary={"left": {"type": "dirichlet", "value": 1}},
        output=probes_at(0.8),
    )
    with mpmath.workdps(80):
        for level in (3, 8, 10):
            expected = mpmath.invertlaplace(
                lambda s: mpmath.exp(200 * (1 - mpmath.sqrt(1 + s**0.9 / 125))) / s, level / 10, degree=160
            )
            assert result.probes["p0"][level] == pytest.approx(float(expected), abs=1e-9)


def test_a_bleached_disc_recovers_as_soumpasis_found():
    result = solve(
        caputo(equation={"alpha": 1, "rest": 1}, initial="x > 1"),
        domain={"x": [0, 12], "symmetry": "cylindrical"},
        grid={"nx": 128, "nt": 100},
        output={"probes": [{"name": "spot", "x": 0, "radius": 1}]},
    )
    z = 1 / (2 * result.probes.t[1:])
    assert result.probes["spot"] == pytest.approx([0, *(special.i0e(z) + special.i1e(z))], abs=1e-7)


@pytest.mark.parametrize(("symmetry", "dimensions"), [("cylindrical", 2), ("spherical", 3)])
def test_a_release_at_the_centre_spreads_as_a_gaussian(symmetry, dimensions):
    result = solve(
        caputo(equation={"alpha": 1}, point_sources=[{"x": 0, "amount": 3}]),
        domain={"x": [0, 12], "symmetry": symmetry},
        grid={"nx": 128, "nt": 4},
    )
    t = result.t[1:, None]
    expected = 3 * np.exp(-(result.x**2) / (4 * t)) / (4 * np.pi * t) ** (dimensions / 2)
    assert abs(result.u[1:] - expected).max() < 1.5 * result.error_estimate.max < 1e-6


@pytest.mark.parametrize("drift", [{}, {"velocity": 0}])
def test_a_release_on_a_line_is_initial_data(drift):
    """At order 1/2 the transform at the release is 1/(2 s^(3/4))."""
    result = solve(
        caputo(equation={"alpha": 0.5} | drift, point_sources=[{"x": 0.01, "amount": 2}]),
        domain={"x": [-20, 20]},
        grid={"nx": 1024},
        output=probes_at(0.01),
    )
    expected = result.probes.t[1:] ** -0.25 / special.gamma(0.75)
    assert result.probes["p0"][1:] == pytest.approx(expected, abs=2e-5)


def test_closed_ends_keep_the_amount_and_settle_against_the_drift():
    result = solve(
        caputo(
            equation={"alpha": 1, "k1": "1/(1 + x)", "velocity": 2, "rest": 5}, initial=1, boundary=NO_FLUX
        ),
        domain={"t_end": 30},
        grid={"nx": 64, "nt": 3000},
        output={"times": [30], "probes": [{"name": "all", "x": 0.5, "radius": 1}]},
    )
    assert result.probes["all"] == pytest.approx(1, abs=1e-10)
    assert result.u[0] / result.u[0, 0] == pytest.approx(np.exp(2 * result.x + result.x**2), rel=1e-7)


def test_a_k1_that_vanishes_at_a_closed_end():
    """Legendre's equation: x is a mode."""
    mode = "x*mittag_leffler(-2*t^alpha, alpha)"
    problem = caputo(equation={"k1": "1 - x^2"}, domain={"x": [-1, 1]}, initial="x", exact=mode)
    result = solve(problem, boundary=NO_FLUX)
    assert result.errors.max < 1e-9
    assert not result.warnings
    held = solve(problem)
    assert "1/equation.k1 is not resolved" in held.warnings[0]
    assert held.error_estimate.max > 1e-2


def test_a_rig_on_a_cable_without_drift_is_that_of_the_uniform_cable():
    cable = {
        "equation": {"alpha": 0.8, "rest": -70},
        "membrane": MEMBRANE | {"sag_ratio": 0.5, "sag_tau_ms": 20},
        "domain": {"x": [0, 800], "t_end": 50},
        "grid": {"nx": 256, "nt": 50},
        "initial": -70 + np.cos(np.linspace(0, np.pi, 257)),
        "boundary": {"right": {"type": "flux", "value": 0.01}},
        "pipettes": [
            {"name": "p", "x": 33, "value": 0.05, "series_mohm": 20, "capacitance_pf": 3, "filter_hz": 900}
        ],
        "clamps": [{"name": "c", "x": 500, "series_mohm": 300, "value": "-70 + 10*pulse(t, 5, 20)"}],
        "output": probes_at(100) | {"frequencies": [0, 10, 1000]},
    }
    uniform, general = solve(cable), solve(cable, equation={"velocity": 0})
    assert general.u == pytest.approx(uniform.u, abs=1e-5)
    assert general.probes["p"] == pytest.approx(uniform.probes["p"], abs=1e-5)
    assert general.currents["c"] == pytest.approx(uniform.currents["c"], abs=1e-7)
    assert general.impedance.magnitude["p0"] == pytest.approx(uniform.impedance.magnitude["p0"], rel=1e-6)
    assert general.cell.input_resistance_mohm == pytest.approx(uniform.cell.input_resistance_mohm, rel=1e-8)
