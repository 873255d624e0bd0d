"""The benchmarks themselves are too slow and too noisy for tests. What reports on them is not."""

import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfcx

from benchmarks.__main__ import BENCHMARKS
from benchmarks.report import Figure, Measurement, Report, markdown
from verification.references.talbot import invert


def test_every_benchmark_loads_and_has_its_method_written_down():
    page = (Path(__file__).parents[1] / "README.md").read_text()
    assert set(re.findall(r"^\| `([a-z0-9-]+)` \|", page, re.MULTILINE)) == set(BENCHMARKS)
    assert all(callable(pkgutil.resolve_name(f"benchmarks.{place}")) for place in BENCHMARKS.values())


def test_a_missed_target_stands_out():
    figures = [Figure("faster", 29.9, at_least=30), Figure("MB", 1234.5, at_most=2000)]
    lines = markdown({"a": Report({"ours": Measurement(0.00123, 80, 2e-6)}, figures)}).splitlines()
    assert "| a | faster | 29.9 | ≥ 30 | **no** |" in lines
    assert "| a | MB | 1,234 | ≤ 2000 | yes |" in lines
    assert "| a | ours | 1.23 ms | 80 | 2.0e-06 |" in lines


def test_the_reference_inversion_has_eleven_digits():
    t = np.geomspace(1e-6, 1e3, 10)
    assert invert(lambda s: 1 / (s + np.sqrt(s)), t) == pytest.approx(erfcx(np.sqrt(t)), rel=1e-11)
