"""The derivative of samples, against D^b t^p = gamma(p + 1) / gamma(p + 1 - b) t^(p - b)."""

import math

import numpy as np
import pytest

from solver import midpoint_derivative
from solver.derivative import fractional_derivative

T = np.arange(100) * 0.01


def of_series(coefficients, order, t):
    return sum(
        factor * math.gamma(power + 1) / math.gamma(power + 1 - order) * t ** (power - order)
        for power, factor in enumerate(coefficients)
    )


@pytest.mark.parametrize("order", [1e-6, 0.001, 0.5, 0.9, 0.999999])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 100, 5000])
def test_cubics_are_exact_whatever_their_start(order, count):
    coefficients = [1, -2, 3, 0.5][:count]
    values = np.polynomial.polynomial.polyval(np.arange(count) / count, coefficients)
    result = fractional_derivative(order, 1 / count, values, method="cubic")
    assert result.values == pytest.approx(of_series(coefficients, order, result.t), rel=1e-9, abs=1e-9)
    assert not result.warnings


def test_the_cubic_method_converges_at_four_less_the_order():
    def error(count):
        result = fractional_derivative(0.5, 1 / count, np.exp(np.arange(count) / count), method="cubic")
        return abs(result.values - of_series([1 / math.factorial(n) for n in range(20)], 0.5, result.t)).max()

    assert math.log2(error(40) / error(80)) == pytest.approx(3.5, abs=0.1)


@pytest.mark.parametrize(
    ("order", "values", "cause", "index", "right"),
    [
        (0.9, np.ones(6), "start smoothly", 1, 4.604),
        (0.5, T, "start smoothly", 0, 0.0797885),
        (0.001, T**3, "loses accuracy", -1, 0.986318),
    ],
)
def test_the_paper_s_formula_warns_and_names_a_method_that_is_right(order, values, cause, index, right):
    result = fractional_derivative(order, 0.01, values)
    assert result.values.tolist() == midpoint_derivative(order, 0.01, values).tolist()
    (warning,) = result.warnings
    assert cause in warning
    assert '"method": "cubic"' in warning
    cubic = fractional_derivative(order, 0.01, values, method="cubic")
    assert cubic.values[index] == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize("method", ["midpoint", "cubic"])
@pytest.mark.parametrize("values", [T**2, T**2.5, T**3 * np.exp(-5 * T), np.sin(3 * T) ** 2, 0 * T])
@pytest.mark.parametrize("order", [0.1, 0.5, 0.99])
def test_smooth_data_get_no_warning(order, values, method):
    assert not fractional_derivative(order, 0.01, values, method=method).warnings


@pytest.mark.parametrize("method", ["midpoint", "cubic"])
@pytest.mark.parametrize("values", [np.sqrt(T), 1 + np.sqrt(T), T > 0.5, np.sin(40 * T) ** 2])
def test_data_that_neither_method_follows_get_one(values, method):
    assert fractional_derivative(0.5, 0.01, values, method=method).warnings
