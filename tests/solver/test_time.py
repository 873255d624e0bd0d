"""`contour` is exact in time: for any order, any scale, singular sources, switches and samples."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solver import SolveError
from tests.solver.documents import SEALED, changed, document, manufactured, probes_at, solve
from verification.references.laplace import Cable, Drive, End, pulse, samples

# Sealed, without leak and fed evenly, u is the integral of the source, and the grid adds no error.
INTEGRATOR = document(equation={"k2": 0}, boundary=SEALED, grid={"nx": 4}, estimate_error=False)


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3, 0.5, 0.9, 0.999, 1])
def test_relaxation_at_any_order_from_the_earliest_times(alpha):
    times = [1e-12, 1e-6, 1e-3, 0.4, 1]
    result = solve(INTEGRATOR, equation={"alpha2": alpha, "k2": 3}, initial=1, output={"times": times})
    expected = [float(mpmath.invertlaplace(lambda s: 1 / (s + 3 * s ** (1 - alpha)), t)) for t in times]
    assert result.u[:, 2] == pytest.approx(expected, rel=0, abs=1e-9)


@pytest.mark.parametrize("alphas", [(0.01, 0.01), (0.01, 1), (1, 0.01), (1, 1), (0.3, 0.7)])
@pytest.mark.parametrize("power", [0.6, 1, 2.5])
@pytest.mark.parametrize("dimensions", [1, 2])
def test_sources_that_are_singular_at_the_start(alphas, power, dimensions):
    """The source goes as t^(power - 1). A quadratic in space has no error from the grid."""
    base = document(dimensions, equation=dict(zip(("alpha1", "alpha2"), alphas, strict=True)))
    result = solve(manufactured(base, "1 + x^2", "2", power), estimate_error=False)
    assert result.errors.max < 1e-9
    assert not result.warnings


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_general_path_agrees_with_the_split_one(dimensions):
    base = document(dimensions, boundary={"left": {"type": "robin", "coefficient": 1}})
    split = solve(base, source="t^-0.4*(sin(3*x)*cos(9*t) - cos(3*x)*sin(9*t))*(t < 0.77)")
    whole = solve(base, source="t^-0.4*sin(3*x - 9*t)*(t < 0.77)")
    np.testing.assert_allclose(whole.u, split.u, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("metre", "second", "volt"),
    [(1e-9, 1e-12, 1e-15), (1e9, 1e12, 1e15), (1e-6, 1e6, 1e100), (1e6, 1e-6, 1e-100)],
)
def test_units_do_not_matter(metre, second, volt):
    def in_units(m, s, v):
        return solve(
            document(parameters={"m": m, "s": s, "v": v}),
            equation={"k1": "m^2/s^0.6", "k2": "2/s^0.8", "rest": "-v"},
            domain={"x": ["m", "2*m"], "t_end": "s"},
            initial="v*cos(x/m)",
            source="v/s*((t/s)^-0.3 + sin(x/m*t/s))",
            boundary={
                "left": {"type": "robin", "coefficient": "2/m", "value": "v/m*sin(40*t/s)"},
                "right": {"type": "flux", "value": {"times": [0, 0.45 * s, s], "values": [0, v * m / s, 0]}},
            },
            point_sources=[{"x": "1.37*m", "value": "v*m/s*pulse(t, 0.21*s, 0.22*s)"}],
        )

    plain, scaled = in_units(1, 1, 1), in_units(metre, second, volt)
    np.testing.assert_allclose(scaled.u / volt, plain.u, rtol=0, atol=1e-9)
    assert scaled.error_estimate.max / volt == pytest.approx(plain.error_estimate.max, rel=1e-3)
    assert len(scaled.warnings) == len(plain.warnings)


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("1e5*pulse(t, 0.333, 0.33301)", 1),
        ("1e5*(t > 0.333)*(t < 0.33301)", 1),
        ("1e5*(heaviside(t - 0.333) - heaviside(t - 0.33301))", 1),
        ("1e5*(abs(t - 0.333) < 5e-6)", 1),
        ("1e5*((t - 0.333)^2 < 25e-12)", 1),
        ("where(0.333 <= t < 0.33301, 1e5, 0)", 1),
        ("1e5*(sign(t - 0.333) - sign(t - 0.33301))/2", 1),
        ("1e10*max(0, 1e-5 - abs(t - 0.333))", 1),
        ("1e3*(mod(t, 0.01) < 1e-5)", 1),
        ("1e3*pulse(mod(t - 0.0037, 0.001), 0.0002, 0.000201)", 1),
        ("1e3*(t/0.01 - floor(t/0.01) < 1e-3)", 1),
        ("sin(2*pi*50*t) > 0.999999", math.acos(0.999999) / math.pi),
        ("floor(7*t)", 3),
        ("ceil(7*t)", 4),
        ("mod(t, 0.3)", 0.14),
        ("min(t, 0.37)", 0.37 - 0.37**2 / 2),
        ("abs(sin(5*pi*t))", 2 / math.pi),
        ("sqrt(abs(t - 0.36))", (0.6**3 + 0.8**3) / 1.5),
        ("exp(-((t - 0.4567)/0.001)^2)/0.001", math.sqrt(math.pi)),
        ("where(t > 0.31, (t - 0.31)/1e-10*exp(-(t - 0.31)/1e-5), 0)", 1),
        ("1000*cos(1000*t)", math.sin(1000)),
        ("t^-0.9", 10),
        ("log(t)", -1),
    ],
)
@pytest.mark.parametrize("way", ["source", "electrode"])
def test_no_switch_or_bump_is_missed(source, integral, way):
    if way == "source":
        result = solve(INTEGRATOR, source=source)
    else:
        result = solve(INTEGRATOR, point_sources=[{"x": 0.3, "value": source}])
    assert np.trapezoid(result.u[-1], result.x) == pytest.approx(
        integral, rel=1e-8 if way == "source" else 0.02
    )
    assert not result.warnings


@pytest.mark.parametrize("source", ["sin(1/(t - 0.4321))", "sin(1e9*t)", "mod(t, 1e-9) < 1e-10"])
def test_an_input_that_cannot_be_resolved_is_not_passed_in_silence(source):
    assert any("source" in warning for warning in solve(INTEGRATOR, source=source).warnings)


@pytest.mark.parametrize("source", ["1/t", "1/(t - 0.4321)^2"])
def test_an_input_with_no_integral_is_an_error(source):
    with pytest.raises(SolveError, match="source"):
        solve(INTEGRATOR, source=source)


@pytest.mark.parametrize("background", [0, 1])
@pytest.mark.parametrize("width", [1e-3, 2e-5, 1e-6])
@pytest.mark.parametrize("shape", ["exp(-({})^2)/sqrt(pi)", "pulse({}, 0, 1)"])
def test_a_brief_volley_that_travels_along_the_cable(shape, width, background):
    volley = shape.format(f"(t - 0.5555 - {width}*x)/{width}")
    result = solve(INTEGRATOR, source=f"{background}*(1 + sin(x*t)^2 + cos(x*t)^2)/2 + {volley}/{width}")
    assert result.u[-1] == pytest.approx(1 + background, abs=1e-4)


def assert_follows(cable, nt, levels, x, within):
    result = solve(cable.document(nx=256, nt=nt), output=probes_at(x), estimate_error=False)
    expected = [cable.exact(x, result.probes.t[level]) for level in levels]
    assert result.probes.values["p0"][levels] == pytest.approx(expected, rel=0, abs=within)
    return result


def test_a_pulse_ten_thousand_times_shorter_than_a_step():
    cable = Cable(electrodes=((0.37, pulse(1e5, 0.2345, 0.23451)),))
    assert_follows(cable, 10, [2, 3, 10], 0.37, within=1e-7)


def test_a_train_written_with_mod():
    pieces = [piece for k in range(5) for piece in pulse(9, 0.21 * k, 0.21 * k + 0.013).pieces]
    cable = Cable(electrodes=((0.37, Drive("9*(mod(t, 0.21) < 0.013)", pieces)),))
    assert_follows(cable, 10, [1, 10], 0.37, within=1e-7)


@pytest.mark.parametrize("edge", [0.1 + 0.2, 0.3, 0.3 - 6e-17, 0.3 - 2e-16])
@pytest.mark.parametrize("sampled", [False, True])
def test_at_a_jump_on_a_level_the_result_is_the_one_just_before(edge, sampled):
    value = {"times": [0, edge, edge, 1], "values": [0, 0, 1, 1]} if sampled else f"t >= {edge}"
    clamp = {"left": {"type": "dirichlet", "value": value}}
    result = solve(
        document(), boundary=clamp, point_sources=[{"x": 0.5, "value": value}], output=probes_at(0)
    )
    assert abs(result.u[:4]).max() < 1e-12
    assert result.probes.values["p0"] == pytest.approx([0] * 4 + [1] * 7, abs=1e-9)


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
@pytest.mark.parametrize("nt", [2, 500], ids=["finer than the levels", "coarser"])
@pytest.mark.parametrize("clamp", ["current", "voltage"])
def test_uneven_samples(interpolation, nt, clamp):
    drive = samples([0.03, 0.11, 0.1101, 0.37, 0.37, 0.81], [1, 2, -1, 0.5, 2, 1], interpolation)
    cable = Cable(electrodes=((0.3, drive),)) if clamp == "current" else Cable(left=End("dirichlet", drive))
    result = assert_follows(cable, nt, [nt // 2, nt], 0.3, within=1e-8)
    assert any("samples" in warning for warning in result.warnings), "they do not cover the run"


@pytest.mark.parametrize("interpolation", ["linear", "previous"])
@pytest.mark.parametrize(("count", "nt"), [(2000, 2000), (2000, 100), (100, 2000), (2000, 777)])
def test_even_samples_of_noise_through_a_classical_membrane(count, nt, interpolation):
    """On a grid that holds both samples and levels, u' = f - 5 u is stepped exactly."""
    times, values = np.linspace(0, 1, count + 1), np.random.default_rng(0).normal(size=count + 1)
    knots = np.union1d(times.round(12), (np.arange(nt + 1) / nt).round(12))
    expected = [0.0]
    for start, end in itertools.pairwise(knots):
        sample = int((start + end) / 2 * count)
        slope = (values[sample + 1] - values[sample]) * count * (interpolation == "linear")
        steady = (values[sample] + slope * (start - times[sample]) - slope / 5) / 5
        expected.append(
            (expected[-1] - steady) * math.exp(5 * (start - end)) + steady + slope * (end - start) / 5
        )
    result = solve(
        INTEGRATOR,
        equation={"alpha1": 1, "alpha2": 1, "k1": 1e9, "k2": 5},
        grid={"nt": nt},
        point_sources=[{"x": 0, "value": {"times": times, "values": values, "interpolation": interpolation}}],
        output=probes_at(0.5),
    )
    assert result.probes.values["p0"] == pytest.approx(np.interp(result.probes.t, knots, expected), abs=1e-8)
    assert not result.warnings


MOMENTS = st.floats(0, 1) | st.integers(0, 20).map(lambda k: k * 0.05)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.floats(0.01, 1), st.floats(0.01, 1), MOMENTS, MOMENTS, MOMENTS, st.integers(2, 300))
def test_the_answer_does_not_depend_on_nt(alpha1, alpha2, on, off, corner, factor):
    problem = changed(
        document(equation={"alpha1": alpha1, "alpha2": alpha2}, estimate_error=False),
        initial="x",
        source=f"sin(20*t*x) + abs(t - {corner})",
        boundary={"left": {"type": "flux", "value": {"times": [0, corner, 1], "values": [1, -1, 2]}}},
        point_sources=[{"x": 0.41, "value": f"pulse(t, {on}, {off})"}],
        output=probes_at(0.41, 0) | {"times": [0.123, 0.5, 1]},
    )
    coarse, fine = (solve(problem, grid={"nt": nt}) for nt in (4, 4 * factor))
    np.testing.assert_allclose(fine.u, coarse.u, rtol=0, atol=1e-8)
    for name, trace in coarse.probes.values.items():
        np.testing.assert_allclose(fine.probes.values[name][::factor], trace, rtol=0, atol=1e-8)


@pytest.mark.parametrize("power", [0.5, 2.5, 6.3])
def test_the_first_levels_keep_their_digits_when_the_input_starts_slowly(power):
    result = solve(INTEGRATOR, source=f"t^{power}", grid={"nt": 100_000}, output=probes_at(0.5))
    t, trace = result.probes.t[1:], result.probes.values["p0"][1:]
    assert abs(trace * (power + 1) / t ** (power + 1) - 1).max() < 1e-9
