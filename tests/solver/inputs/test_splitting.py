"""Inputs as profiles times polynomials, against the expressions written out in NumPy."""

import numpy as np
import pytest

from solver.expressions import parse
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Formula
from solver.inputs.panels import Span
from solver.inputs.splitting import Sampler, Splitter
from solver.progress import SILENT

X, Y = np.linspace(0, 1, 41)[None, :], np.linspace(-1, 1, 31)[:, None]
TIMES = np.random.default_rng(0).uniform(0.01, 2, 60)


def formula(text):
    return Formula("source", parse(text, {"x", "y", "t"}))


@pytest.mark.parametrize(
    ("text", "expected", "most_terms"),
    [
        ("t*sin(x) + exp(-x - t)*y", lambda t: t * np.sin(X) + np.exp(-X - t) * Y, 2),
        ("(x + 1)/(t + 1)^2*(t > 0.7)", lambda t: (X + 1) / (t + 1) ** 2 * (t > 0.7) + 0 * Y, 1),
        ("sin(3*x - y + 5*t)", lambda t: np.sin(3 * X - Y + 5 * t), 2),
        ("1e-200*cos(x*y*t)", lambda t: 1e-200 * np.cos(X * Y * t), 12),
        ("exp(-30*((x - t/2)^2 + y^2))", lambda t: np.exp(-30 * ((X - t / 2) ** 2 + Y**2)), 41),
        ("where(x < t/2.01, 1, t)", lambda t: np.where(t / 2.01 > X, 1, t) + 0 * Y, 41),
    ],
)
def test_the_terms_add_up_to_the_expression(text, expected, most_terms):
    splitter, as_they_are = Splitter(Span(t_end=2, first_output=0.1)), Sampler({"x": X, "y": Y}, np.asarray)
    parts = splitter.split(formula(text), lambda _: as_they_are, SILENT)
    total = sum(np.tensordot(part.course.signal.expansions(TIMES, 1.0)[:, 0], part.load, 1) for part in parts)
    wanted = expected(TIMES[:, None, None])
    assert abs(total - wanted).max() < 2e-9 * abs(wanted).max()
    assert sum(part.course.signal.terms for part in parts) <= most_terms
    assert not any(part.course.warning for part in parts)


@pytest.mark.parametrize(
    ("text", "switches"),
    [
        ("pulse(t, 0.3, 0.3 + 1e-11)", [0.3, 0.3 + 1e-11]),
        ("abs(t - 1) < 1e-9", [1 - 1e-9, 1, 1 + 1e-9]),
        ("(t - 1.1)^2 < 1e-12", [1.1 - 1e-6, 1.1 + 1e-6]),
        ("mod(t, 0.7) < 1e-7", [1e-7, 0.7, 0.7 + 1e-7, 1.4, 1.4 + 1e-7]),
        ("max(t^2, 0.25, t/4)", [0.5]),
        ("floor(exp(t))", np.log(np.arange(2, 8))),
        ("sin(t)*exp(-t)", []),
    ],
)
def test_switches_are_found_to_rounding(text, switches):
    assert find_breakpoints(formula(text), "t", (0, 2)).switches == pytest.approx(switches, rel=1e-14)


SHAPES = [
    "pulse(t, {a}, {a} + {w})",
    "(2*t - 1 > {a} - 1)*(t/3 < ({a} + {w})/3)",
    "heaviside({a} - t)",
    "(t > {a})*exp(-(t - {a})/{w})",
    "(t > {a})*(exp(-(t - {a})/{w}) - exp(-(t - {a})/(1.001*{w})))*1000",
    "exp(-((t - {a})/{w})^2)",
    "min(abs(t - {a})/{w}, 1)",
    "sqrt(abs(t - {a}))",
    "tanh((t - {a})/{w})",
    "cos(40*{a}*t)",
    "(mod(t, {a}) < {w})",
]


@pytest.mark.parametrize("seed", range(40))
def test_random_stimuli_are_followed_even_within_their_briefest_features(seed):
    random = np.random.default_rng(seed)
    starts, widths = random.uniform(0.1, 1.8, 3), 10 ** random.uniform(-5, -1, 3)
    parts = [random.choice(SHAPES).format(a=a, w=w) for a, w in zip(starts, widths, strict=True)]
    stimulus = formula(f"{parts[0]} {random.choice(['+', '*'])} {parts[1]} - {parts[2]}")
    anywhere = Sampler({"x": np.zeros((1, 1))}, np.asarray)
    with np.errstate(all="ignore"):
        (split,) = Splitter(Span(t_end=2, first_output=0.1)).split(stimulus, lambda _: anywhere, SILENT)
    times = np.append(TIMES, starts + widths * random.uniform(-1, 2, (20, 3)))
    assert split.course.signal.expansions(times, 1.0)[:, 0, 0] == pytest.approx(
        stimulus({"t": times}), abs=2e-9
    )
    assert not split.course.warning


@pytest.mark.parametrize(("size", "warns"), [(1, False), (1e-16, True)])
def test_the_noise_of_terms_that_cancel_is_judged_against_the_whole_input(size, warns):
    text = f"{size}*t*sin(3*x) + t^6*sin(x)^3 - (t^2*sin(x))^3"
    splitter, as_they_are = Splitter(Span(t_end=2, first_output=0.1)), Sampler({"x": X}, np.asarray)
    courses = [part.course for part in splitter.split(formula(text), lambda _: as_they_are, SILENT)]
    assert any(course.warning for course in courses) == warns
    assert (max(course.unresolved_fraction for course in courses) > 1e-10) == warns
