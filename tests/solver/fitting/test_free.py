import math

import numpy as np
import pytest

from solver.fitting import FreeNumber, Range
from solver.fitting.task import starting_point


@pytest.mark.parametrize(
    ("start", "is_valid", "expected"),
    [
        (2e4, lambda value: value > 0, Range(0, math.inf)),
        (0.0, lambda value: value >= 0, Range(0, math.inf, low_is_closed=True)),
        (1.0, lambda value: 0 < value <= 1, Range(0, 1, high_is_closed=True)),
        (-70.0, lambda value: True, Range()),
        (133.0, lambda value: -25 <= value <= 600, Range(-25, 600, True, True)),
    ],
)
def test_a_range_is_found_by_trying(start, is_valid, expected):
    assert Range.around(start, is_valid) == expected


def test_starts_begin_with_the_users_and_fill_the_range_evenly():
    number = FreeNumber.of("cm", 1.0, Range(0), 0.1, 10.0, is_order=False)
    values = [number.value(starting_point([number], index, 5, seed=3)[0]) for index in range(5)]
    assert values[0] == 1
    assert sorted(np.floor(2 * np.log10(values[1:]))) == [-2, -1, 0, 1]
    assert number.value(number.bounds[0]) == 0.1
