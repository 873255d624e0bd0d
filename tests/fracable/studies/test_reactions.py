"""Sweeps, convergence studies and fits of problems that need `radau`."""

import numpy as np
import pytest

import fracable
from tests.fracable.studies.fit.cells import AREA_CM2, RM, TIMES, fit, soma, trace, values_of

LOGISTIC = {
    "equation": {"alpha": 1, "k2": 0},
    "domain": {"x": [0, 1], "t_end": 1},
    "grid": {"nx": 4, "nt": 10},
    "parameters": {"rate": 1},
    "initial": 0.1,
    "reaction": "rate*u*(1 - u)",
    "boundary": {"left": {"type": "neumann"}, "right": {"type": "neumann"}},
    "output": {"probes": [{"name": "p", "x": 0.5}]},
}


def test_a_sweep_goes_on_past_a_member_that_blows_up():
    with pytest.warns(fracable.FracableWarning):
        members = fracable.sweep(LOGISTIC, {"reaction": [0, "3*u*(1 - u)", "20*u^2"]}).members
    assert [member.probes["p"][-1] for member in members[:2]] == pytest.approx(
        [0.1, 1 / (1 + 9 * np.exp(-3))], abs=1e-7
    )
    assert "blows up at t = 0.5" in members[2].failure


def test_a_convergence_study_shows_the_order_in_space_below_the_usual_error_in_time():
    problem = LOGISTIC | {
        "initial": "cos(pi*x)",
        "reaction": "u^3 - (exp(-pi^2*t)*cos(pi*x))^3",
        "exact": "exp(-pi^2*t)*cos(pi*x)",
    }
    rows = fracable.convergence(problem, [{"nx": 16}, {"nx": 32}, {"nx": 64}]).rows
    assert rows[-1].errors.max < 1e-8
    assert [row.space_order for row in rows[1:]] == pytest.approx([4, 4], abs=0.2)


def test_a_fit_finds_a_reaction_through_a_pipette():
    """v' = drive - v/tau - bend v^2 is Riccati's equation, which has a closed form."""
    drive, tau, bend = 0.02e-3 / AREA_CM2, 20, 0.01
    high, low = np.sort(np.roots([bend, 1 / tau, -drive]))[::-1]
    fading = np.exp(-bend * (high - low) * (TIMES - 10).clip(min=0))
    shown = -70 + high * (1 - fading) / (1 - high / low * fading) + 0.02 * 15 * (TIMES > 10)
    problem = soma(
        membrane={"ra_ohm_cm": 100, "rm_ohm_cm2": 12000, "cm_uf_cm2": 1},
        parameters={"bend": 0.02},
        reaction="-bend*(u - rest)^2",
        point_sources=[],
        pipettes=[{"name": "soma", "at": "soma", "value": "0.02*(t > 10)", "series_mohm": 15}],
        output={},
    )
    result = fit(problem, [RM, "parameters.bend"], trace(shown))
    assert values_of(result) == pytest.approx([20_000, bend], rel=1e-5)
