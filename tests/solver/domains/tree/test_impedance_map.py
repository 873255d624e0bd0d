"""The impedance at every sample of a tree."""

import math

import numpy as np
import pytest
from pydantic import ValidationError

import solver
from tests.solver.domains.tree.cells import LONE_SOMA, on_tree, random_rows

MAPPED = {"frequencies": [0, 30, 1000], "impedance_map": True}


def complex_values(impedance, name):
    return impedance.magnitude[name] * np.exp(1j * np.radians(impedance.phase[name]))


def test_a_cylinders_map_is_its_greens_function():
    places = np.array([0, 40, 300, 310, 900])
    rows = [[k + 1, 3, x, 0, 0, 1, k or -1] for k, x in enumerate(places)]
    keys = {"equation": {"alpha": 0.8}, "point_sources": [{"at": 1, "value": 0}]}
    result = solver.solve(on_tree(rows, probes=(), output=MAPPED, **keys))

    s = 2e-3j * math.pi * np.array(MAPPED["frequencies"])[:, None]
    q = np.sqrt((1 + (20 * s) ** 0.8) / (1e4 * 20000 / (2 * 150)))
    transfer = 1.5 / math.pi * np.cosh(q * (900 - places)) / (q * np.sinh(q * 900))
    for name, expected in (("transfer", transfer), ("input", transfer * np.cosh(q * places))):
        error = abs(complex_values(result.impedance_map, name) / expected - 1).max()
        assert error < 1.5 * result.error_estimate.impedance_map[name] < 1e-5
    assert result.impedance is None
    assert result.warnings == []


@pytest.mark.parametrize("seed", range(3))
def test_a_branched_map_agrees_with_an_electrode_moved_from_sample_to_sample(seed):
    rows = random_rows(np.random.default_rng(seed), 25)
    keys = {"clamps": [{"name": "c", "at": 20, "series_mohm": 200, "value": 0}]}
    keys["membrane"] = {"sag_ratio": 1, "sag_tau_ms": 20, "regions": [{"from_um": 50, "area_factor": 2}]}
    whole = solver.solve(on_tree(rows, point_sources=[{"at": 7, "value": 0}], output=MAPPED, **keys))
    for index, sample in list(enumerate(whole.tree.id.tolist()))[::3]:
        sources, output = [{"at": sample, "value": 0}], {"frequencies": MAPPED["frequencies"]}
        one = solver.solve(on_tree(rows, probes=(sample, 7), point_sources=sources, output=output, **keys))
        for name, probe in (("input", "0"), ("transfer", "1")):
            mapped = complex_values(whole.impedance_map, name)[:, index]
            assert mapped == pytest.approx(complex_values(one.impedance, probe), rel=2e-5)


def test_without_a_source_there_is_only_the_input_impedance():
    found = solver.solve(on_tree(LONE_SOMA, probes=(), output=MAPPED)).impedance_map
    assert list(found.magnitude) == ["input"]
    assert found.magnitude["input"][0, 0] == pytest.approx(20000 * 100 / (400 * math.pi))


def test_a_map_needs_frequencies_and_has_a_limit():
    with pytest.raises(ValidationError, match=r"needs output\.frequencies"):
        solver.Problem.model_validate(on_tree(LONE_SOMA, output={"impedance_map": True}))
    limits = solver.Limits(max_stored_values=11)
    with pytest.raises(ValidationError, match="would hold 12 values"):
        solver.solve(on_tree(LONE_SOMA, probes=(), output=MAPPED), limits=limits)
