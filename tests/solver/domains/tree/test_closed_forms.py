"""Trees against closed forms, and against the laws that any passive tree obeys."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special

import solver
from tests.solver.domains.tree.cells import BALL_AND_STICK, LONE_SOMA, on_tree, random_rows, traces_of

TAU = 20
SOMA_MOHM = 20000 * 100 / (400 * math.pi)


def cylinder(length, radius):
    return [[1, 3, 0, 0, 0, radius, -1], [2, 3, length, 0, 0, radius, 1]]


def space_constant(radius):
    return math.sqrt(1e4 * 20000 * radius / (2 * 150))


def per_um(radius):
    """The axial resistance, in MΩ/µm."""
    return 1.5 / (math.pi * radius**2)


def sealed_cylinder(length, radius, x, alpha):
    """The impedance from the start of a cylinder to x, as a function of s."""

    def impedance(s):
        q = mpmath.sqrt(1 + (TAU * s) ** alpha) / space_constant(radius)
        return per_um(radius) * mpmath.cosh(q * (length - x)) / (q * mpmath.sinh(q * length))

    return impedance


def step_response(impedance, times):
    return np.array([float(mpmath.invertlaplace(lambda s: impedance(s) / s, t)) for t in times])


def complex_impedance(result, name):
    return result.impedance.magnitude[name] * np.exp(1j * np.radians(result.impedance.phase[name]))


def assert_covered(result, name, levels, expected, within):
    error = abs(result.probes[name][levels] - expected).max()
    assert error < within * abs(expected).max()
    assert error < 1.5 * result.error_estimate.probes[name]


@pytest.mark.parametrize("alpha", [1, 0.7])
def test_a_tree_that_keeps_ralls_rule_is_its_equivalent_cylinder(alpha):
    rows, tips = [[1, 3, 0, 0, 0, 2, -1]], [(1, 0.0, 2.0)]
    for shares in ([1], [0.3, 0.7], [0.2, 0.3, 0.5]):
        forks, tips = tips, []
        for parent, x, thickness in forks:
            for share in shares:
                radius = thickness * share ** (2 / 3)
                end, first = x + 0.4 * space_constant(radius), len(rows) + 1
                rows += [[first, 3, x, 0, 0, radius, parent], [first + 1, 3, end, 0, 0, radius, first]]
                tips.append((first + 1, end, radius))
    sources = [{"at": 1, "value": 0.1}]
    result = solver.solve(
        on_tree(rows, probes=[1, len(rows)], equation={"alpha": alpha}, point_sources=sources)
    )
    levels, length = [1, 3, 20, 100], 1.2 * space_constant(2)
    for name, x in (("0", 0), ("1", length)):
        expected = 0.1 * step_response(sealed_cylinder(length, 2, x, alpha), result.probes.t[levels])
        assert_covered(result, name, levels, expected, 1e-5)


@pytest.mark.parametrize(("first", "last"), [(2, 0.5), (0.05, 20), (20, 0.05), (1, 1.28)])
def test_a_cone_has_the_impedance_that_bessel_functions_give(first, last):
    length, frequencies = 300, np.array([0, 3, 100, 3000])
    slope = (last - first) / length
    # With r as the variable, (r^2 U')' = k r U, which I1(z)/z and K1(z)/z solve for z = 2 sqrt(k r).
    k = (1 + 2e-3j * np.pi * frequencies * TAU) * math.hypot(1, slope) / (space_constant(1) * slope) ** 2
    near, far = 2 * np.sqrt(k * first), 2 * np.sqrt(k * last)

    def voltage(z):
        return (special.iv(1, z) * special.kv(2, far) + special.kv(1, z) * special.iv(2, far)) / z

    gradient = (special.iv(2, near) * special.kv(2, far) - special.kv(2, near) * special.iv(2, far)) / (
        2 * first
    )
    current = -gradient * slope / per_um(first)
    rows = [[1, 3, 0, 0, 0, first, -1], [2, 3, length, 0, 0, last, 1]]
    output = {"frequencies": frequencies.tolist()}
    result = solver.solve(on_tree(rows, probes=[1, 2], point_sources=[{"at": 1, "value": 0}], output=output))
    for name, z in (("0", near), ("1", far)):
        error = abs(complex_impedance(result, name) / (voltage(z) / current) - 1).max()
        assert error < min(1e-5, 1.5 * result.error_estimate.impedance[name])
    assert result.cell.input_resistance_mohm == pytest.approx((voltage(near) / current)[0].real, rel=1e-6)


@pytest.mark.parametrize("alpha", [1, 0.8, 0.5])
def test_a_lone_soma_charges_by_mittag_leffler_and_has_a_cole_cole_impedance(alpha):
    frequencies = np.array([0, 1, 8, 100, 1e5])
    output = {"frequencies": frequencies.tolist(), "times": [20]}
    sources = [{"at": "soma", "value": 0.01}]
    result = solver.solve(
        on_tree(
            LONE_SOMA, probes=["soma"], nt=10, equation={"alpha": alpha}, point_sources=sources, output=output
        )
    )
    powers = np.arange(80)
    left = (-((result.probes.t[:, None] / TAU) ** alpha)) ** powers @ special.rgamma(alpha * powers + 1)
    assert result.probes["0"] == pytest.approx(0.01 * SOMA_MOHM * (1 - left), abs=1e-10)
    assert result.u[0, 0] == pytest.approx(result.probes["0"][-1])
    assert complex_impedance(result, "0") == pytest.approx(
        SOMA_MOHM / (1 + (2e-3j * np.pi * frequencies * TAU) ** alpha)
    )


@pytest.mark.parametrize("t_end", [1e-7, 1e-2, 10, 1e7])
@pytest.mark.parametrize("alpha", [1, 0.6])
def test_an_electrode_on_a_metre_of_thin_axon_is_right_at_once_and_for_ever(t_end, alpha):
    middle = {"sample": 2, "distance": 4e5}
    sources = [{"at": middle, "value": 0.01}]
    document = on_tree(
        cylinder(1e6, 0.1), probes=[middle], t_end=t_end, equation={"alpha": alpha}, point_sources=sources
    )
    result = solver.solve(document)
    levels, resistance = [1, 2, 10, 100], per_um(0.1) * space_constant(0.1) / 2
    expected = 0.01 * step_response(
        lambda s: resistance / mpmath.sqrt(1 + (TAU * s) ** alpha), result.probes.t[levels]
    )
    assert_covered(result, "0", levels, expected, 1e-6)


@pytest.mark.parametrize("lag", [0.1, 1e-3, 1e-6])
def test_a_switch_just_before_a_level_is_resolved(lag):
    sources = [{"at": 1, "value": f"0.01*(t > {1 - lag})"}]
    result = solver.solve(on_tree(cylinder(5000, 0.1), probes=[1], point_sources=sources))
    expected = 0.01 * per_um(0.1) * space_constant(0.1) * special.erf(math.sqrt(lag / TAU))
    assert result.probes["0"][5] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("t_end", [1e-5, 1])
def test_a_jump_in_the_initial_data_spreads_as_an_error_function(t_end):
    width = math.sqrt(4 * space_constant(1) ** 2 * t_end / TAU)
    places = 3000 + width * np.array([-1, -0.1, 0, 0.3])
    rows = [[k + 1, 3, x, 0, 0, 1, k or -1] for k, x in enumerate([0, *places, 6000])]
    result = solver.solve(on_tree(rows, t_end=t_end, initial="10*(x < 3000)", output={"times": [0, t_end]}))
    expected = 5 * math.exp(-t_end / TAU) * special.erfc((result.x - 3000) / width)
    assert result.u[0].tolist() == [10, 10, 10, 0, 0, 0]
    assert abs(result.u[1] - expected).max() < min(1e-4, 1.5 * result.error_estimate.max)


def test_a_source_that_does_not_split_into_space_and_time_meets_its_exact_solution():
    diffusivity, bump = space_constant(1) ** 2 / TAU, "exp(-((x - 400 - 20*t)/50)^2)"
    offset = "(x - 400 - 20*t)"
    source = f"{bump}*(40*{offset}/2500 - {diffusivity}*(4*{offset}^2/2500 - 2)/2500 + 1/{TAU})"
    rows = [[k + 1, 3, 25 * k, 0, 0, 1, k or -1] for k in range(41)]
    document = on_tree(
        rows, t_end=10, nt=10, initial=bump, source=source, exact=bump, output={"times": "all"}
    )
    result = solver.solve(document)
    assert result.errors.max < min(1e-4, 1.5 * result.error_estimate.max)
    assert result.errors.l2 < math.sqrt(1000) * result.errors.max


REGIONS = [{"from_um": 40, "area_factor": 1.7}, {"types": [3, 4], "rm_ohm_cm2": "2e4*exp(-distance/200)"}]


def test_two_sites_are_reciprocal():
    rows = random_rows(np.random.default_rng(1), 80)
    there, back = (
        solver.solve(
            on_tree(
                rows,
                probes=[target],
                equation={"alpha1": 0.7, "alpha2": 0.9, "alpha3": 0.8},
                membrane={"regions": REGIONS, "shunt_ns": 3},
                point_sources=[{"at": source, "value": "0.1*pulse(t, 1, 3)"}],
                clamps=[{"name": "c", "at": 20, "series_mohm": 50, "value": 0}],
            )
        )
        for source, target in ((35, 80), (80, 35))
    )
    assert there.probes["0"].max() > 0.01
    allowed = there.error_estimate.probes["0"] + back.error_estimate.probes["0"]
    assert abs(there.probes["0"] - back.probes["0"]).max() < min(1.5 * allowed, 1e-5)


@pytest.mark.parametrize("alpha1", [1, 0.9])
def test_with_no_leak_the_charge_is_conserved(alpha1):
    rows = [
        *BALL_AND_STICK[:2],
        [3, 3, 110, 0, 0, 1.5, 2],
        [4, 3, 110, 0, 0, 0.5, 3],
        [5, 3, 110, 60, 0, 0.5, 4],
    ]
    document = on_tree(
        rows,
        probes=["soma", 5],
        t_end=1e12,
        equation={"alpha1": alpha1, "alpha2": 1},
        membrane={"rm_ohm_cm2": 1e30, "regions": [{"from_um": 100, "cm_uf_cm2": 2}]},
        initial="7*(distance > 130)",
        point_sources=[{"at": 3, "value": "1e-11*pulse(t, 0, 1e10)"}],
    )
    capacitance, charge = 1e-5 * math.pi * (400 + 300 + 2 * 60), 0.1 + 7 * 1e-5 * 2 * math.pi * 30
    assert traces_of(solver.solve(document))[:, 2:] == pytest.approx(charge / capacitance, rel=1e-9)


@pytest.mark.parametrize("fraction", [0.5, 0.123, 1e-9])
def test_splitting_a_cone_in_two_changes_nothing(fraction):
    split = [
        *BALL_AND_STICK[:2],
        [9, 3, 10 + 600 * fraction, 0, 0, 1.5 - 1.1 * fraction, 2],
        [3, 3, 610, 0, 0, 0.4, 9],
    ]
    whole, halves = (
        solver.solve(on_tree(rows, probes=["soma", 3, at], point_sources=[{"at": 3, "value": 0.05}]))
        for rows, at in ((BALL_AND_STICK, {"sample": 3, "distance": 600 * fraction}), (split, 9))
    )
    assert traces_of(halves) == pytest.approx(traces_of(whole), abs=1e-6)


@pytest.mark.parametrize(
    ("orders", "at", "clamp", "expected"),
    [
        ((0.9, 0.8, 0.8), 3, None, [2e6 / (400 * math.pi + 1.9 * math.pi * math.hypot(600, 1.1))] * 2),
        ((0.7, 0.8, 0.8), 1, None, [SOMA_MOHM, 0]),
        ((0.9, 0.9, 0.8), 3, None, [0, 0]),
        ((0.7, 0.9, 0.8), 3, None, [0, per_um(0.4) * space_constant(0.4) * math.hypot(1, 1.1 / 600) ** -0.5]),
        ((0.8, 0.7, 0.8), 3, 1, [10, 10 + 1.5 * 600 / (math.pi * 1.5 * 0.4)]),
        ((0.8, 0.7, 1), 1, 1, [10, 10]),
        ((0.7, 0.8, 1), 1, 1, [10, 0]),
    ],
)
def test_frequency_zero_is_the_limit_whatever_the_orders(orders, at, clamp, expected):
    document = on_tree(
        BALL_AND_STICK,
        probes=[1, 3],
        equation=dict(zip(("alpha1", "alpha2", "alpha3"), orders, strict=True)),
        point_sources=[{"at": at, "value": 0}],
        clamps=[{"name": "c", "at": clamp, "series_mohm": 10, "value": 0}] if clamp else [],
        output={"frequencies": [0]},
    )
    result = solver.solve(document)
    assert np.ravel(list(result.impedance.magnitude.values())) == pytest.approx(expected, rel=1e-5)
    assert result.warnings == []


def test_an_infinite_limit_is_refused():
    equation = {"alpha1": 0.7, "alpha2": 0.8, "alpha3": 0.8}
    sources = [{"at": 3, "value": 0}]
    with pytest.raises(solver.SolveError, match=r"frequencies\[0\]"):
        solver.solve(
            on_tree(
                BALL_AND_STICK,
                probes=[3],
                equation=equation,
                point_sources=sources,
                output={"frequencies": [0]},
            )
        )


def test_the_mesh_resolves_the_highest_frequency_all_the_way_to_a_far_probe():
    frequencies = [1, 1e5]
    document = on_tree(
        cylinder(500, 0.5),
        probes=[2],
        point_sources=[{"at": 1, "value": 0}],
        output={"frequencies": frequencies},
    )
    expected = [complex(sealed_cylinder(500, 0.5, 500, 1)(2e-3j * np.pi * f)) for f in frequencies]
    assert abs(expected[1]) < 1e-25
    assert complex_impedance(solver.solve(document), "0") == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("power", [0.25, 0.5, 0.9])
def test_a_singular_source_delivers_its_whole_charge_or_the_result_says_not(power):
    document = on_tree(cylinder(100, 1), t_end=10, membrane={"ra_ohm_cm": 1e-12}, source=f"distance^-{power}")
    result = solver.solve(document)
    expected = TAU * -math.expm1(-0.5) * 100**-power / (1 - power)
    assert abs(result.probes["0"][-1] - expected) < result.error_estimate.probes["0"]
    assert bool(result.warnings) == (power == 0.9)
    assert result.warnings or result.error_estimate.probes["0"] < 1e-4


def test_a_dye_that_does_not_leak_spreads_evenly_from_where_it_was_released():
    document = on_tree(cylinder(100, 1), probes=[1, 2], t_end=50, point_sources=[{"at": 1, "amount": 0.2}])
    result = solver.solve(document | {"equation": {"alpha": 1, "k2": 0}})
    capacitance_nf = 2 * math.pi * 100 * 1e-5
    assert traces_of(result)[:, 10:] == pytest.approx(0.2 / capacitance_nf, rel=1e-9)
    assert result.cell is None
