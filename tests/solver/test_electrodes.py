"""The order of the input, voltage clamps and impedance on unbranched cables, against closed forms."""

import math

import mpmath
import numpy as np
import pytest

import fracable
import solver

MEMBRANE = {"diameter_um": 2, "ra_ohm_cm": 150, "rm_ohm_cm2": 20000, "cm_uf_cm2": 1}
LENGTH, TAU, LAMBDA = 1000, 20, math.sqrt(1e4 * 20000 * 2 / 600)
AXIAL = 150e-2 / math.pi  # MΩ per µm
BALL_AND_STICK = "1 1 0 0 0 10 -1\n2 3 10 0 0 1.5 1\n3 3 610 0 0 0.4 2\n"


def cable(alpha=0.8, t_end=40, nt=400, **more):
    return {
        "equation": {"alpha": alpha, "rest": -70},
        "membrane": MEMBRANE,
        "domain": {"x": [0, LENGTH], "t_end": t_end},
        "grid": {"nx": 200, "nt": nt},
        "output": {"probes": [{"name": "site", "x": 333}, {"name": "far", "x": LENGTH}]},
    } | more


def transfer(s, near, far, alpha):
    """The impedance between two places of the sealed cable with a constant-phase membrane, in MΩ."""
    q = mpmath.sqrt(1 + (TAU * s) ** alpha) / LAMBDA
    return AXIAL * mpmath.cosh(q * near) * mpmath.cosh(q * (LENGTH - far)) / (q * mpmath.sinh(q * LENGTH))


def inverted(transform, t):
    return float(mpmath.invertlaplace(transform, t, method="talbot"))


def test_a_steady_current_settles_on_the_classical_steady_state():
    result = solver.solve(cable(t_end=1e9, nt=2, point_sources=[{"x": 333, "value": 0.1}]))
    resistance = float(transfer(0, 333, 333, 1))
    assert result.probes["site"][-1] == pytest.approx(-70 + 0.1 * resistance, abs=1e-4)
    assert result.cell.input_resistance_mohm == pytest.approx(resistance, rel=1e-12)
    assert result.cell.tau_ms == TAU


@pytest.mark.parametrize(
    "stimulus",
    [{"point_sources": [{"x": 0, "value": 0.1}]}, {"boundary": {"left": {"type": "flux", "value": 0.1}}}],
)
def test_alpha_acts_on_electrodes_and_flux_sides_alike(stimulus):
    result = solver.solve(cable(**stimulus))
    for level in (5, 100, 400):
        wanted = inverted(lambda s: 0.1 / s * transfer(s, 0, 333, 0.8), level / 10)
        assert result.probes["site"][level] + 70 == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_a_caputo_problem_takes_its_source_unchanged(dimensions):
    shape = "sin(pi*x)" + "*sin(pi*y)" * (dimensions - 1)
    caputo = "gamma(2.5)/gamma(2.5 - alpha)*t^(1.5 - alpha) + gamma(1 + alpha)"
    result = solver.solve(
        {
            "equation": {"alpha": 0.6, "k1": 0.3, "k2": 2},
            "domain": {"x": [0, 1], "t_end": 2} | ({"y": [0, 1]} if dimensions == 2 else {}),
            "grid": {"nx": 64, "nt": 10} | ({"ny": 64} if dimensions == 2 else {}),
            "initial": shape,
            "source": f"({caputo} + ({dimensions}*k1*pi^2 + k2)*(1 + t^alpha + t^1.5))*{shape}",
            "exact": f"(1 + t^alpha + t^1.5)*{shape}",
        }
    )
    assert result.errors.max < 2e-7
    assert result.error_estimate.max == pytest.approx(result.errors.max, rel=0.5)


@pytest.mark.parametrize("series", [1e-3, 10, 5000])
@pytest.mark.parametrize("alpha", [0.7, 1])
def test_a_clamp_passes_the_current_that_ohms_law_gives_in_laplace_space(alpha, series):
    clamp = {"name": "vc", "x": 333, "series_mohm": series, "value": "rest + 10*pulse(t, 1, 30)"}
    result = solver.solve(cable(alpha, clamps=[clamp]))

    def step(t, probe=None):
        def transform(s):
            current = 10 / s / (series + transfer(s, 333, 333, alpha))
            return current * transfer(s, 333, probe, alpha) if probe else current

        return inverted(transform, t) if t > 0 else 0

    for level in (11, 50, 300, 301, 400):
        t = level / 10
        error = abs(result.currents["vc"][level] - (step(t - 1) - step(t - 30)))
        assert error <= 3 * result.error_estimate.currents["vc"] < 1e-5
        far = step(t - 1, LENGTH) - step(t - 30, LENGTH)
        assert result.probes["far"][level] + 70 == pytest.approx(far, abs=1e-9)
    assert result.u[-1, -1] + 70 == pytest.approx(far, abs=1e-6)
    assert not result.currents["vc"][:11].any()


def test_two_clamps_and_a_current_meet_kirchhoffs_laws():
    clamps = [
        {"name": "a", "x": 100, "series_mohm": 5, "value": -60},
        {"name": "b", "x": 777, "series_mohm": 20, "value": -70},
    ]
    result = solver.solve(cable(clamps=clamps, point_sources=[{"x": 333, "value": 0.05}], initial=-65))

    def currents(s):
        places = (100, 777, 333)
        z = [[transfer(s, min(a, b), max(a, b), 0.8) for b in places] for a in places[:2]]
        relaxing = 5 / s / (1 + (TAU * s) ** -0.8)
        driving = [10 / s - 0.05 / s * z[0][2] - relaxing, -0.05 / s * z[1][2] - relaxing]
        return mpmath.lu_solve([[z[0][0] + 5, z[0][1]], [z[1][0], z[1][1] + 20]], driving)

    for index, name in enumerate("ab"):
        wanted = inverted(lambda s, index=index: currents(s)[index], 3)
        assert result.currents[name][30] == pytest.approx(wanted, abs=1e-9)
    assert (result.currents["a"][0], result.currents["b"][0]) == pytest.approx((1, -0.25))


@pytest.mark.parametrize("is_tree", [False, True])
def test_the_clamps_current_played_back_gives_the_same_voltage(is_tree):
    problem, place = cable(0.7, nt=8000), {"x": 333}
    if is_tree:
        place, membrane = {"at": "soma"}, {key: MEMBRANE[key] for key in list(MEMBRANE)[1:]}
        problem |= {"morphology": {"swc": BALL_AND_STICK}, "membrane": membrane, "domain": {"t_end": 40}}
        problem |= {"grid": {"nt": 8000}, "output": {"probes": [{"name": "far", "at": 3}]}}
    clamp = {"name": "vc", **place, "series_mohm": 10, "value": "rest + 10*sin(pi*t/20)^2"}
    clamped = fracable.solve(problem | {"clamps": [clamp]})
    current = {"times": clamped.currents.t, "values": clamped.currents["vc"]}
    played = fracable.solve(problem | {"point_sources": [{**place, "value": current}]})
    assert np.ptp(clamped.probes["far"]) > 3
    assert played.probes["far"] == pytest.approx(clamped.probes["far"], abs=1e-5)


def spectrum(problem, frequencies):
    output = problem["output"] | {"frequencies": frequencies}
    return solver.solve({"point_sources": [{"x": 333, "value": 0}]} | problem | {"output": output})


def test_impedance_meets_its_closed_form():
    frequencies = [0, 0.1, 10, 1000, 1e6]
    result = spectrum(cable(), frequencies)
    for name, place in (("site", 333), ("far", LENGTH)):
        wanted = np.array([complex(transfer(2e-3j * np.pi * f, 333, place, 0.8)) for f in frequencies])
        assert result.impedance.magnitude[name] == pytest.approx(abs(wanted), rel=1e-12, abs=0)
        assert result.impedance.phase[name] == pytest.approx(np.angle(wanted, deg=True), abs=1e-9)
        assert 0 < result.error_estimate.impedance[name] < 1e-10


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"equation": {"alpha1": 0.7, "alpha2": 0.9, "alpha3": 0.8}},
        {"clamps": [{"name": "vc", "x": 600, "series_mohm": 30, "value": -70}]},
        {"boundary": {"left": {"type": "dirichlet"}, "right": {"type": "robin", "coefficient": 0.002}}},
    ],
)
def test_impedance_agrees_with_the_settled_response_to_a_sine(changes):
    sine = [{"x": 333, "value": "0.1*sin(2*pi*t/50)"}]
    result = spectrum(cable(t_end=5000, nt=1000, point_sources=sine) | changes, [20])
    t = result.probes.t[-10:]
    for name, trace in result.probes.items():
        size, phase = 0.1 * result.impedance.magnitude[name][0], np.radians(result.impedance.phase[name][0])
        settled = result.problem.equation.rest + size * np.sin(2 * np.pi * t / 50 + phase)
        assert trace[-10:] == pytest.approx(settled, abs=1e-3 * size)


def test_impedance_at_zero_is_the_limit_or_a_clear_failure():
    isopotential = 20000 * 1e2 / (math.pi * 2 * LENGTH)
    found = spectrum(cable(equation={"alpha1": 0.81, "alpha2": 0.8, "alpha3": 0.8}), [0])
    assert found.impedance.magnitude["far"] == pytest.approx([isopotential])
    blocked = spectrum(cable(equation={"alpha1": 0.9, "alpha2": 0.9, "alpha3": 0.8}), [0])
    assert blocked.impedance.magnitude["site"] == [0]
    with pytest.raises(ValueError, match="never settles"):
        spectrum(cable(equation={"alpha1": 0.8, "alpha2": 0.8}), [1, 0])


def test_impedance_without_a_membrane_is_in_cycles_per_unit_of_time():
    problem = {
        "equation": {"alpha": 1, "k2": 0},
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": 8, "nt": 1},
        "point_sources": [{"x": 0.5, "value": 0}],
        "output": {"probes": [{"name": "middle", "x": 0.5}]},
    }
    q = np.sqrt(2j * np.pi * 3)
    magnitude = spectrum(problem, [0, 3]).impedance.magnitude["middle"]
    assert magnitude == pytest.approx([0.25, abs(np.tanh(q / 2) / (2 * q))], rel=1e-12)


def test_many_sources_with_their_own_courses_add_up():
    onsets = np.linspace(0.013, 30, 70)
    sources = [{"x": 333, "value": f"0.001*(t > {onset})"} for onset in onsets]
    staircase = {"times": [0, *onsets, 40], "values": np.append(0.001 * np.arange(71), 0.07)}
    apart = solver.solve(cable(point_sources=sources))
    whole = solver.solve(
        cable(point_sources=[{"x": 333, "value": staircase | {"interpolation": "previous"}}])
    )
    assert np.ptp(whole.probes["far"]) > 5
    assert apart.probes["far"] == pytest.approx(whole.probes["far"], abs=1e-10)
    assert apart.u == pytest.approx(whole.u, abs=1e-10)


@pytest.mark.parametrize("series", [10, 1e-3, 1e-6])
def test_impedance_keeps_its_digits_behind_tight_clamps(series):
    places = (500, 800)
    clamps = [{"name": f"at {x}", "x": x, "series_mohm": series, "value": -70} for x in places]
    result = spectrum(cable(clamps=clamps), [0, 100])
    with mpmath.workdps(50):
        for index, s in enumerate([0, 0.2j * mpmath.pi]):

            def z(a, b, s=s):
                return transfer(mpmath.mpmathify(s), min(a, b), max(a, b), 0.8)

            between = mpmath.matrix([[z(a, b) + series * (a == b) for b in places] for a in places])
            currents = mpmath.lu_solve(between, [z(333, x) for x in places])
            wanted = z(333, LENGTH) - sum(z(x, LENGTH) * currents[k] for k, x in enumerate(places))
            assert result.impedance.magnitude["far"][index] == pytest.approx(
                float(abs(wanted)), rel=1e-12, abs=0
            )
