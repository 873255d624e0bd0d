"""The results of Ding, Li and Yi, arXiv 1605.02177.

paper-tables.csv holds their Tables 2 and 3, with one change. For 2D, orders 0.2 and 0.8 and 125 steps,
they print the row above again; the value here gives the order that they print beside it, 1.9983.
"""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

from solver import NotFiniteError, midpoint_derivative
from tests.solver.documents import document, solve
from verification.references import direct

TABLES = list(csv.DictReader(Path(__file__).with_name("paper-tables.csv").read_text().splitlines()))
ORDERS = np.linspace(0.01, 0.99, 50)


@pytest.mark.parametrize("row", TABLES, ids=lambda row: "-".join(list(row.values())[:4]))
def test_tables_2_and_3(row):
    dimensions, cells = int(row["dimensions"]), int(row["nx"])
    shape = "sin(pi*x)" if dimensions == 1 else "sin(pi*x)*sin(pi*y)"
    growth = f"t + {dimensions}*t^(1+alpha1)/(pi^6*gamma(2+alpha1)) + t^(1+alpha2)/gamma(2+alpha2)"
    result = solve(
        document(dimensions, scheme="midpoint", allow_unstable=True, estimate_error=False),
        equation={"alpha1": float(row["alpha1"]), "alpha2": float(row["alpha2"]), "k1": "1/pi^8"},
        grid={"nx": cells, "ny": cells if dimensions == 2 else None, "nt": int(row["nt"])},
        source=f"2*({growth})*{shape}",
        exact=f"t^2*{shape}",
    )
    assert result.errors.max == pytest.approx(float(row["max_error"]), rel=1e-6)
    unstable = row["alpha1"] == "0.8" and cells <= 15
    assert any("unstable" in warning for warning in result.warnings) == unstable


def example_1_error(order, steps):
    """With an odd number of steps to t = 1, t = 0.5 is a midpoint."""
    derivative = midpoint_derivative(order, 1 / steps, (np.arange(steps) / steps) ** (2 + order))
    return abs(derivative[steps // 2] - math.gamma(3 + order) / 8)


@pytest.mark.parametrize(("steps", "error"), [(21, 6.905e-3), (41, 1.812e-3), (81, 4.643e-4)])
def test_example_1(steps, error):
    assert example_1_error(0.5, steps) == pytest.approx(error, rel=3e-4)


@pytest.mark.parametrize("order", [0.1, 0.3, 0.7, 0.9])
def test_example_1_is_second_order(order):
    ratio = example_1_error(order, 2001) / example_1_error(order, 6003)
    assert math.log(ratio, 3) == pytest.approx(2, abs=0.02)


def weights(order, count=2000):
    return midpoint_derivative(order, 1, np.eye(1, count)[0])


def test_weights_follow_the_recurrence():
    for order in ORDERS:
        assert weights(order, 200) == pytest.approx(direct.weights(order, 200), rel=1e-9, abs=1e-16)


def test_weights_are_not_positive_from_the_fifth():
    assert all((weights(order)[5:] <= 0).all() for order in ORDERS)


def test_weights_increase_from_the_seventh():
    assert all((np.diff(weights(order))[6:] > 0).all() for order in ORDERS)


@pytest.mark.parametrize(
    ("order", "dt", "values", "cause"),
    [(0, 1, [1], "order"), (1, 1, [1], "order"), (0.5, 0, [1], "dt"), (0.5, 1, [], "values")],
)
def test_the_derivative_refuses_bad_input(order, dt, values, cause):
    with pytest.raises(ValueError, match=cause):
        midpoint_derivative(order, dt, values)


def test_a_derivative_that_overflows_is_an_error():
    with pytest.raises(NotFiniteError):
        midpoint_derivative(0.9, 1e-300, [1e300])
