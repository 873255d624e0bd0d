"""A lab's likely mistakes get a warning that names the cause, and ordinary problems get none."""

import numpy as np
import pytest

from solver import Problem, solve
from solver.mistakes import mistake_warnings
from tests.solver.documents import MEMBRANE, changed

DENDRITE = {
    "equation": {"alpha": 0.9},
    "membrane": MEMBRANE,
    "domain": {"x": [0, 500], "t_end": 100},
    "grid": {"nx": 16, "nt": 10},
}
TIMES = np.arange(300.0)
NOISE = 0.002 * np.random.default_rng(0).normal(size=len(TIMES))


def warnings(highest=20, **changes):
    """The problem is dumped and read again, as it is on its way to a worker."""
    problem = Problem.model_validate(Problem.model_validate(changed(DENDRITE, **changes)).model_dump())
    return list(mistake_warnings(problem, -70, highest))


def current(value):
    return {"point_sources": [{"x": 0, "value": value}]}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (current(50), "point_sources[0].value reaches 50, and its unit is nA: 50 pA is 0.05"),
        (current("-200*pulse(t, 5, 5.001)"), "-200 pA is -0.2"),
        (current((TIMES, 50 * (TIMES > 9))), "50 pA is 0.05"),
        (current(0.1) | {"membrane": {"diameter_um": 2e-6}}, "diameter_um"),
        ({"boundary": {"left": {"type": "dirichlet", "value": 48000}}}, "its unit is mV"),
        ({"source": 1e4}, "mV/ms"),
    ],
)
def test_a_potential_that_no_membrane_holds(changes, cause):
    (warning,) = warnings(48000, **changes)
    assert "48,000 mV" in warning
    assert cause in warning


@pytest.mark.parametrize(
    "value",
    [
        {"times": [0, 200, 250], "values": [0, 0.1, 0], "interpolation": "previous"},
        ([0, 200, 200], [0, 0, 0.1]),
        ([200, 300], [0.1, 0.1]),
        (TIMES, NOISE + 0.1 * (TIMES > 200)),
        ([0, 200, 300], [0, 0, 0.1]),
    ],
)
def test_a_stimulus_that_starts_after_the_run(value):
    (warning,) = warnings(**current(value))
    assert "does nothing until t = 200 ms" in warning


@pytest.mark.parametrize("initial", [-70, "-70 + 30*exp(-(x/20)^2)", [-70] * 17])
def test_a_resting_potential_without_rest(initial):
    (warning,) = warnings(initial=initial)
    assert "Set equation.rest to -70" in warning
    assert Problem.model_validate(DENDRITE | {"initial": initial}).document()["equation"]["rest"] == 0


@pytest.mark.parametrize(
    "changes",
    [
        {"initial": -70, "equation": {"rest": 0}},
        {"initial": -60, "equation": {"rest": -70}},
        {"initial": "-50*exp(-(x/20)^2)"},
        {"initial": -70, "membrane": None, "highest": 1e6},
        current(([0, 200], [0, 0.1])),
        current(([0, 100], [0, 0.1])),
        current(([0, 200, 200], [0.1, 0.1, 0])),
        current((TIMES, 0 * TIMES)),
        current((TIMES, 0.01 * (TIMES > 50) + (TIMES > 200))),
    ],
)
def test_an_ordinary_problem_gets_no_warning(changes):
    assert not warnings(**changes)


def test_the_last_sample_of_a_sweep_stands_for_its_own_interval():
    times = np.arange(0, 100, 0.5)
    assert not solve(DENDRITE | current((times, 0 * times))).warnings
    (warning,) = solve(DENDRITE | current((times[:-1], 0 * times[:-1]))).warnings
    assert "is held after t = 99" in warning


def test_the_result_carries_the_warning():
    assert not solve(DENDRITE | current(0.05)).warnings
    (warning,) = solve(DENDRITE | current(50)).warnings
    assert "50 pA is 0.05" in warning
