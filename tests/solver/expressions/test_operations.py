import math

import mpmath
import numpy as np
import pytest

from solver.expressions import evaluate, parse, substitute
from solver.expressions.operations import FUNCTIONS


def value_of(text, x=0.0):
    return evaluate(parse(text, ["x"]), {"x": np.asarray(x, dtype=float)})


def namesakes_in_mpmath():
    return [name for name, function in FUNCTIONS.items() if function.most == 1 and hasattr(mpmath, name)]


@pytest.mark.parametrize("name", namesakes_in_mpmath())
def test_functions_agree_with_mpmath(name):
    x = 1.3 if name == "acosh" else 0.6
    assert value_of(f"{name}(x)", x) == pytest.approx(float(getattr(mpmath, name)(x)), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("heaviside(x)", [0, 0.5, 1, 1]),
        ("heaviside(x, 1)", [0, 1, 1, 1]),
        ("pulse(x, 0, 2)", [0, 1, 1, 0]),
        ("pulse(x, 2, 0)", [0, 0, 0, 0]),
        ("mod(x, 1.5)", [0.5, 0, 1, 0.5]),
        ("min(x, 1, 2 - x)", [-1, 0, 1, 0]),
        ("max(x, 0.5)", [0.5, 0.5, 1, 2]),
        ("abs(x)", [1, 0, 1, 2]),
        ("where(x > 0, log2(x), 7)", [7, 7, 0, 1]),
        ("atan2(x, 0)", [-math.pi / 2, 0, math.pi / 2, math.pi / 2]),
        ("besselj(0.5, x + 2)*sqrt(acos(0)*(x + 2))", [math.sin(x + 2) for x in (-1, 0, 1, 2)]),
        ("besseli(-0.5, x + 2)*sqrt(acos(0)*(x + 2))", [math.cosh(x + 2) for x in (-1, 0, 1, 2)]),
        ("gammainc(0.5, x^2)", [math.erf(abs(x)) for x in (-1, 0, 1, 2)]),
        ("hypot(x, 1)^2", [2, 1, 2, 5]),
        ("erfcx(x)*exp(-x^2)", [math.erfc(x) for x in (-1, 0, 1, 2)]),
    ],
)
def test_switches_and_the_other_functions(text, expected):
    assert value_of(text, [-1, 0, 1, 2]) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "text",
    ["x > 0", "x != 0", "heaviside(x)", "pulse(1, x, 2)", "where(x, 1, 2)", "min(x, 1)", "sign(x)", "x | 1"],
)
def test_nan_cannot_hide_in_a_switch(text):
    assert np.isnan(value_of(text, np.nan))


@pytest.mark.parametrize(
    ("text", "when_open"),
    [
        ("(x > 1)*exp(-1000*(x - 2))", 1),
        ("3*(exp(-1000*(x - 2)) - exp(-2000*(x - 2)) + 1)*heaviside(x - 1)/2", 1.5),
        ("-pulse(x, 1, 3)/sqrt(x - 1)", -1),
        ("(1 + sign(x - 1))*log(x - 1)", 0),
        ("(x > 1 & x < 3)*(x - 1)^-0.9", 1),
        ("max(x - 1, 0)*exp(-1000*(x - 2))", 1),
    ],
)
def test_a_closed_gate_gives_zero_whatever_it_multiplies(text, when_open):
    assert value_of(text, [0, 2]).tolist() == [0, when_open]
    assert [substitute(parse(text, ["x"]), {"x": x}).value for x in (0, 2)] == [0, when_open]


@pytest.mark.parametrize("text", ["sin(x)/x", "(x < 1)*sin(x)/x", "0*log(x)", "(x < 1)*sqrt(x - 1)"])
def test_a_zero_that_is_no_gate_hides_nothing(text):
    assert np.isnan(value_of(text, 0))


def exact_mittag_leffler(z, a, b):
    """The defining series where it is short, else the inverse transform of s^(a-b) / (s^a - z) at t = 1."""
    growth = mpmath.mpf(abs(z)) ** (1 / a)
    if z < -0.9 and a <= 1:
        with mpmath.workdps(25):
            return mpmath.invertlaplace(lambda s: s ** (mpmath.mpf(a) - b) / (s**a - z), 1)
    with mpmath.workdps(25 + int(growth)):
        terms = 150 if abs(z) < 0.6 else int((3 * growth + 30) / a)
        return sum(mpmath.mpf(z) ** k * mpmath.rgamma(mpmath.mpf(a) * k + b) for k in range(terms))


@pytest.mark.parametrize("a", [0.001, 0.01, 0.3, 0.5, 0.99, 1, 1.5, 2])
@pytest.mark.parametrize("b", [0.001, 0.7, 1, 2, 5])
def test_mittag_leffler_agrees_with_mpmath_over_its_whole_range(a, b):
    points = [-300, -7, -1, -0.26, -0.25, -1e-9, 0, 1e-14, 0.26, 0.55]
    points += [-1e12, -1e5] * (a <= 1) + [1, 3] * (a >= 0.3)
    expected = [float(exact_mittag_leffler(z, a, b)) for z in points]
    assert value_of(f"mittag_leffler(x, {a}, {b})", points) == pytest.approx(expected, rel=1e-11, abs=1e-14)


def test_mittag_leffler_keeps_the_shape_and_takes_b_as_1():
    z = np.linspace(-3, 3, 6).reshape(2, 3).T
    assert value_of("mittag_leffler(x, 1)", z) == pytest.approx(np.exp(z), rel=1e-14)


@pytest.mark.parametrize(
    "text", ["mittag_leffler(-1, 1 + 2)", "mittag_leffler(1/x, 0.5)", "mittag_leffler(1e9, 0.1)"]
)
def test_mittag_leffler_is_not_finite_where_it_has_no_value(text):
    assert not np.isfinite(value_of(text))
