"""Channels and synapses in files, sweeps and fits."""

import numpy as np
import pytest

import fracable
from tests.solver.active.cells import BALL
from tests.solver.documents import changed
from verification.references.compartment import Compartment, integrate, steady_gates

START = [-65, *steady_gates(-65.0)]


@pytest.mark.parametrize(
    ("heading", "peak"),
    [("g (nS)", 2), ("g_pS", 2000), ("g", 2), ("AMPA (µS)", 2e-3), ("g_uS", 2e-3), ("G [mS]", 2e-6)],
)
def test_a_recorded_conductance_is_converted_to_nanosiemens(heading, peak, tmp_path):
    (tmp_path / "g.csv").write_text(f"t (ms),{heading}\n0,0\n1,{peak}\n2,0\n", encoding="utf-8")
    synapse = {"name": "s", "at": 1, "reversal_mv": 0, "value": {"waveform": tmp_path / "g.csv"}}
    result = fracable.solve(changed(BALL, synapses=[synapse], domain={"t_end": 2}))
    assert result.currents["s"][100] == pytest.approx(-2e-3 * result.probes["soma"][100], rel=1e-9)


def test_a_capital_s_is_siemens_or_seconds_by_the_name_of_its_column(tmp_path):
    (tmp_path / "g.csv").write_text("AMPA (µS),Time (µS),I (pA)\n0,0,0\n1,500,20\n", encoding="utf-8")
    recording = fracable.read_recording(tmp_path / "g.csv")
    assert recording["I"].samples("nA").times.tolist() == [0, 0.5]
    with pytest.raises(fracable.InputError, match="not a known current unit"):
        recording["AMPA"].samples("nA")


def test_a_sweep_of_currents_gives_each_members_spikes():
    cell, currents = changed(BALL, point_sources=[{"at": 1, "value": 0}]), [0.0, 0.15]
    swept = fracable.sweep(cell, {"point_sources[0].value": currents})
    for member, current in zip(swept.members, currents, strict=True):
        _, spikes = integrate(lambda _, y, i=current: Compartment(-65, 5e-5).slopes(y, i), START, [0, 20])
        assert member.spikes["soma"] == pytest.approx(spikes, abs=1e-4)
    assert len(spikes) == 2


def test_a_fit_finds_a_density_and_a_conductance_below_threshold():
    cell, times = Compartment(-65, 5e-5, potassium=0.03), np.linspace(0, 15, 151)

    def slopes(t, state):
        return cell.slopes(state, 2e-3 * np.exp(-max(t - 2, 0) / 3) * (t > 2) * (-90 - state[0]))

    recorded = integrate(slopes, cell.resting_state(), times)[0][0]
    synapse = {"at": 1, "peak_ns": 1, "reversal_mv": -90, "decay_ms": 3, "times": [2]}
    free = ["membrane.channels[1].density_s_cm2", "synapses[0].peak_ns"]
    problem = changed(BALL, synapses=[synapse], initial="steady")
    noise = 1e-3 * np.random.default_rng(0).standard_normal(len(times))
    fit = fracable.fit(problem, free, {"probe": "soma", "value": (times, recorded + noise)}, starts=1)
    assert [each.value for each in fit.parameters.values()] == pytest.approx([0.03, 2], rel=2e-3)
