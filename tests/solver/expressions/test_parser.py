import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solver import Limits
from solver.expressions import ExpressionError, evaluate, parse
from solver.expressions.operations import FUNCTIONS

X, T = 0.7, 1.9
VALUES = {"x": X, "t": T, "pi": math.pi, "e": math.e, "amp": 3.0}

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def value_of(text):
    return float(evaluate(parse(text, VALUES), VALUES))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3", 7),
        ("10 - 4 - 3", 3),
        ("12/3/2", 2),
        ("12/3*2", 8),
        ("-2^2", -4),
        ("-2**2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("2^-1^2", 0.5),
        ("2^-1*4", 2),
        ("2*-3", -6),
        ("1--+-1", 0),
        ("1 + 1 < 3", 1),
        ("3 > 2 > 1", 1),
        ("0 < t < 1", 0),
        ("(x < 1) + (t >= 1.9) + (x == t) + (x != t)", 3),
        ("t > 1 & x > 1", 0),
        ("t > 1 | x > 1 & x > 2", 1),
        ("1.e1 + .5 + 2E-1", 10.7),
    ],
)
def test_operators_bind_as_in_mathematics(text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("np.sin(np.pi*x)", math.sin(math.pi * X)),
        ("math.exp(-t)*math.e", math.exp(1 - T)),
        ("scipy.special.erfc(x)", math.erfc(X)),
        ("np.maximum(x, t) + np.arctan(1) + np.power(2, 3)", T + math.pi / 4 + 8),
        ("2*π − x", 2 * math.pi - X),
        ("x.^2.*t./2", X**2 * T / 2),
        ("2.^x", 2**X),
        ("x ~= t && x ≤ t", 1),
        ("ln(t)", math.log(T)),
        ("3×x·t ÷ 2", 1.5 * X * T),
        ("-x² + 10⁻³", -(X**2) + 1e-3),
        ("x²³", X**23),
        ("Γ(5)", 24),
        ("\tx\N{NO-BREAK SPACE}+\r\n t ", X + T),
    ],
)
def test_pasted_spellings(text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "position", "advice"),
    [
        ("2x", 2, "2*x"),
        ("sin(2π*x)", 6, "2*pi"),
        ("sin(πx)", 6, "pi*x"),
        ("(x+1)(x-1)", 6, ")*("),
        ("amp(x)", 4, "amp*("),
        ("1 + ampl", 5, "did you mean amp?"),
        ("PI", 1, "did you mean pi?"),
        ("xt", 1, "x*t"),
        ("omega*t", 1, "parameters"),
        ("Sin(x)", 1, "did you mean sin?"),
        ("sin x", 1, "sin(...)"),
        ("y", 1, "use t, x"),
        ("sin(x", 6, "')' is missing"),
        ("x)", 2, "closes no bracket"),
        ("0,5*x", 2, "with a point"),
        ("", 1, "found the end"),
        ("x +", 4, "found the end"),
        ("f = x", 3, "leave out"),
        ("t % 2", 3, "mod(a, b)"),
        ("t > 1 and t < 2", 7, "write &"),
        ("\\sin(x)", 1, "LaTeX"),
        ("x²^3", 3, "brackets"),
        ("pulse(t, 1)", 1, "3 arguments, not 2"),
        ("mittag_leffler(-1, t)", 1, "only z"),
        ("mittag_leffler(-t, 0.5, 9)", 1, "b should be from 0.001 to 5"),
        ("__import__(x)", 1, "unknown function"),
        ("x.real", 2, "not part of an expression"),
    ],
)
def test_a_mistake_gets_its_position_and_the_likely_fix(text, position, advice):
    with pytest.raises(ExpressionError) as caught:
        parse(text, VALUES)
    assert caught.value.position == position
    assert advice in str(caught.value)


def test_expressions_right_at_the_limits_work():
    assert value_of("abs(" * 100 + "-x" + ")" * 100) == X
    assert value_of("x" + "+x" * 4999) == pytest.approx(5000 * X)
    assert value_of("-" * 9999 + "x") == -X


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(" * 101 + "x" + ")" * 101, "FRACABLE_MAX_EXPRESSION_DEPTH"),
        ("x^" * 102 + "x", "FRACABLE_MAX_EXPRESSION_DEPTH"),
        ("x+" * 5000 + "x", "FRACABLE_MAX_EXPRESSION_LENGTH"),
        (("x^" * 50 + "(") * 90 + "x" + ")" * 90, "too deeply"),
        ("0<(" * 99 + "x" + ")<1" * 99, "chained comparisons"),
    ],
    ids=["brackets", "powers", "length", "powers in brackets", "doubling comparisons"],
)
def test_expressions_past_the_limits_are_refused(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        parse(text, VALUES)


def test_a_raised_depth_limit_cannot_overflow_the_stack():
    with pytest.raises(ExpressionError, match="too deeply"):
        parse("(" * 4000 + "x" + ")" * 4000, VALUES, Limits(max_expression_depth=5000))


PIECES = [*"+-*/^()<>,.&|=!² ", *VALUES, *(f"{name}(" for name in FUNCTIONS), "0", "9", "1e308", "np.", "**"]


@seeded
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_gives_a_value_or_a_clear_error(text):
    try:
        outcome = evaluate(parse(text, VALUES), VALUES | {"x": np.linspace(-1, 1, 3)})
    except ExpressionError as error:
        outcome = error
    if isinstance(outcome, ExpressionError):
        assert 1 <= outcome.position <= len(text) + 1
        assert str(outcome).startswith(f"at position {outcome.position}: ")
    else:
        assert outcome.shape in ((), (3,))


def longer(texts):
    joined = st.tuples(texts, st.sampled_from(["+", "-", "*", "/", "*-", "**"]), texts).map("".join)
    return joined | texts.map("({})".format) | texts.map("-{}".format) | texts.map("cos({})".format)


@seeded
@given(st.recursive(st.sampled_from(["x", "t", "amp", "2.0", "0.3"]), longer, max_leaves=8))
def test_arithmetic_agrees_with_python(text):
    names = {name: np.float64(value) for name, value in VALUES.items()}
    with np.errstate(all="ignore"):
        expected = eval(text.replace("2.0", "two"), names | {"cos": np.cos, "two": np.float64(2)})
    if np.isreal(expected) and abs(expected) < 1e6:
        assert value_of(text) == pytest.approx(expected, rel=1e-9, abs=1e-12)
