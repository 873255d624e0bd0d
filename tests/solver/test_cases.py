"""Problems in cases/ with known answers: closed forms, or 30-digit inversions of the Laplace transform.

rallpack1 is from Bhalla, Bilitch and Bower (1992), and mclean from arXiv 2003.09805. Each case allows about
ten times its error, or its `tolerance`. Those with a `point` are ones on which two grids agree and are wrong.
"""

import json
from pathlib import Path

import pytest

from tests.solver.documents import solve

CASES = sorted(Path(__file__).with_name("cases").glob("*.json"))


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_case(path):
    case = json.loads(path.read_text())
    result, expect = solve(case["problem"]), case["expect"]
    if "max_error" in expect:
        assert result.errors.max <= expect["max_error"]
    elif point := expect.get("point"):
        if name := point.get("probe"):
            value, estimate = result.probes[name][point["level"]], result.error_estimate.probes[name]
        else:
            value = result.u[list(result.t).index(point["t"]), list(result.x).index(point["x"])]
            estimate = result.error_estimate.max
        assert abs(value - point["value"]) <= min(expect["within"], estimate)
        assert not result.warnings
    else:
        for name, rows in expect["probes"].items():
            levels, values = map(list, zip(*rows, strict=True))
            assert result.probes.values[name][levels] == pytest.approx(values, rel=0, abs=expect["within"])
