import math

import numpy as np
import pytest

from tests.service.refusals import bad_fields


@pytest.mark.parametrize("count", [100, 100_000])
def test_the_half_derivative_of_a_cube(service, count):
    dt = 1 / count
    body = {"order": 0.5, "dt": dt, "values": ((np.arange(count) * dt) ** 3).tolist()}
    answer = service.client.post("/derivative", json=body).json()
    t = (np.arange(count) + 0.5) * dt
    assert answer["t"] == t.tolist()
    assert np.abs(answer["values"] - 6 / math.gamma(3.5) * t**2.5).max() < 10 * dt**2


@pytest.mark.parametrize(
    ("change", "path"),
    [
        ({"order": 0}, "order"),
        ({"order": 1}, "order"),
        ({"method": "euler"}, "method"),
        ({"dt": 0}, "dt"),
        ({"dt": 1.7e308}, "dt"),
        ({"values": []}, "values"),
        ({"values": [0, None]}, "values[1]"),
        ({"values": [1e308, 1e308], "dt": 1e-9}, "values"),
    ],
)
def test_a_bad_field_is_named(service, change, path):
    body = {"order": 0.5, "dt": 0.1, "values": [0, 1]} | change
    assert list(bad_fields(service.client.post("/derivative", json=body))) == [path]


def test_a_start_away_from_zero_is_warned_of_and_the_method_named_is_right(service):
    body = {"order": 0.9, "dt": 0.01, "values": [1] * 6}
    assert '"cubic"' in service.client.post("/derivative", json=body).json()["warnings"][0]
    answer = service.client.post("/derivative", json=body | {"method": "cubic"}).json()
    assert answer["values"] == pytest.approx(np.array(answer["t"]) ** -0.9 / math.gamma(0.1), rel=1e-12)
    assert answer["warnings"] == []
