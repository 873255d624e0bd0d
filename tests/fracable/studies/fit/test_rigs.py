"""Fits through a rig, against the step responses of its rational transfer functions."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import signal

from tests.fracable.studies.fit.cells import fit, values_of

TIMES = np.arange(2001) / 40
S = Polynomial([0, 1])
CELL = {"capacitance_pf": 80, "tau_ms": 15, "modes": [{"rate": 6, "share": 0.1}]}
FREE = ["cell.capacitance_pf", "cell.tau_ms", "cell.modes[0].rate", "cell.modes[0].share"]
# 100 pF and 20 ms, with a mode of rate 4 and share 0.2
ABOVE, BELOW = 200 * ((20 * S + 5) + (20 * S + 1)), (20 * S + 1) * (20 * S + 5)


def filtered_step(above, below, hz):
    top, bottom = signal.bessel(4, 2e-3 * np.pi * hz, analog=True, norm="mag")
    return signal.lti(np.polymul(above.coef[::-1], top), np.polymul(below.coef[::-1], bottom)).step(T=TIMES)[
        1
    ]


def test_every_number_of_a_pipette_and_of_a_cell_may_be_free():
    inner = ABOVE + 25 * BELOW
    below = BELOW + 0.006 * S * inner
    values = -70 + 0.05 * filtered_step(inner - 15 * below, below, 3000)
    rig = {"series_mohm": 20, "capacitance_pf": 4, "bridge_mohm": 10, "filter_hz": 4000}
    problem = {
        "equation": {"alpha": 1, "rest": -70},
        "cell": CELL,
        "pipettes": [{"name": "amplifier", "value": 0.05, **rig}],
    }
    free = [*FREE, *(f"pipettes[0].{key}" for key in rig)]
    result = fit(problem, free, {"probe": "amplifier", "value": (TIMES, values)})
    assert values_of(result) == pytest.approx([100, 20, 4, 0.2, 25, 6, 15, 3000], rel=1e-4)


def test_a_clamps_current_passes_its_filter():
    values = -10 * filtered_step(BELOW, ABOVE + 12 * BELOW, 2000)
    clamp = {"name": "patch", "value": -80, "series_mohm": 20, "filter_hz": 5000}
    problem = {"equation": {"alpha": 1, "rest": -70}, "cell": CELL, "clamps": [clamp]}
    free = [*FREE, "clamps[0].series_mohm", "clamps[0].filter_hz"]
    result = fit(problem, free, {"clamp": "patch", "value": (TIMES, values)})
    assert values_of(result) == pytest.approx([100, 20, 4, 0.2, 12, 2000], rel=1e-5)
