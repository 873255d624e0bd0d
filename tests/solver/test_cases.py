"""Problems in cases/ with known answers: closed forms, or 30-digit inversions of the Laplace transform.

rallpack1 is from Bhalla, Bilitch and Bower (1992), and mclean from arXiv 2003.09805.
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
    else:
        for name, rows in expect["probes"].items():
            levels, values = map(list, zip(*rows, strict=True))
            assert result.probes.values[name][levels] == pytest.approx(values, rel=0, abs=expect["within"])
