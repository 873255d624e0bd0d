"""An `exact` that does not belong to its problem."""

import pytest

import solver

SINE = {
    "equation": {"alpha": 1, "k1": 1, "k2": 0},
    "domain": {"x": [0, 1], "t_end": 1},
    "grid": {"nx": 32, "nt": 10},
    "initial": "sin(pi*x)",
    "exact": "exp(-pi^2*t)*sin(pi*x)",
}


@pytest.mark.parametrize("more", [{}, {"tolerance": 1e-6, "grid": {"nt": 10}}, {"scheme": "radau"}])
def test_a_changed_source_draws_a_warning(more):
    """The source adds (1 - exp(-pi^2 t)) sin(pi x)."""
    assert solver.solve(SINE | more).warnings == []
    [warning] = solver.solve(SINE | more | {"source": "pi^2*sin(pi*x)"}).warnings
    assert warning.startswith("u differs from exact by 1 at t = 1, far beyond the estimated error")


def test_an_early_error_that_the_estimate_does_not_cover_draws_none():
    ripple = {
        "initial": "sin(pi*x) + sin(9*pi*x)",
        "exact": "exp(-pi^2*t)*sin(pi*x) + exp(-81*pi^2*t)*sin(9*pi*x)",
        "grid": {"nx": 32, "nt": 1000},
        "output": {"times": [1]},
    }
    result = solver.solve(SINE | ripple)
    assert result.errors.max > 1000 * result.error_estimate.max
    assert result.warnings == []
