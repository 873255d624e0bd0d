"""Clamp currents, impedance and stimuli, in every form that a result takes."""

import csv
import io
import json

import h5py
import numpy as np
import pytest
import xarray

import fracable
from fracable.errors import InputError
from fracable.results import Selection, json_views
from fracable.studies import LocalRequest, view, view_csv
from tests.fracable.studies.documents import decay, patch

MEGAOHMS = 20000 / (4 * np.pi * 1e-8) / 1e6
HERTZ = [0, 10, 1]


def clamped(series=1e5, **more):
    """The patch, with a clamp that steps to 10 mV, and its impedance."""
    clamps = [{"name": "pipette", "x": 1, "series_mohm": series, "value": 10}]
    output = {"probes": [{"name": "end", "x": 0}], "frequencies": HERTZ}
    return patch(0, clamps=clamps, output=output) | more


def current(t, series=1e5):
    settled = 10 * MEGAOHMS / (MEGAOHMS + series)
    return (10 - settled * (1 - np.exp(-np.asarray(t) / 20 * (1 + MEGAOHMS / series)))) / series


def impedance(series=1e5):
    return 1 / (1 / series + (1 + 2j * np.pi * np.array(HERTZ) * 0.02) / MEGAOHMS)


def check(solution, series=1e5):
    """`solution` is a result, a member, or the JSON of either."""
    currents, found = solution.currents, solution.impedance
    assert currents.values["pipette"] == pytest.approx(current(currents.t, series), rel=1e-4)
    assert list(found.frequencies) == HERTZ
    assert found.magnitude["end"] == pytest.approx(abs(impedance(series)), rel=1e-4)
    assert found.phase["end"] == pytest.approx(np.angle(impedance(series), deg=True), abs=0.01)
    assert 0 < solution.error_estimate.currents["pipette"] < 1e-8
    assert 0 < solution.error_estimate.impedance["end"] < 1e-4
    assert solution.cell.tau_ms == pytest.approx(20)
    assert solution.cell.input_resistance_mohm == pytest.approx(MEGAOHMS, rel=1e-4)


@pytest.fixture
def saved(tmp_path):
    def save(result):
        result.save(tmp_path / "out.h5")
        return tmp_path / "out.h5"

    return save


def table(path):
    return list(csv.DictReader(io.StringIO(b"".join(view_csv(path)).decode())))


def column(rows, name):
    return [float(row[name]) for row in rows if row[name]]


def test_a_solve_in_python_and_json(saved):
    result = fracable.solve(clamped())
    path = saved(result)
    for solution in (result, fracable.open_result(path), view(path)):
        check(solution)
        assert solution.error_estimate == result.error_estimate
    assert len(repr(result).splitlines()) <= 10


def test_the_input_resistance_is_shown_with_its_place():
    result = fracable.solve(clamped(point_sources=[], output={}))
    assert "MΩ at x = 1 µm\n" in repr(result)


def test_a_sweep_in_python_and_json(saved):
    result = fracable.sweep(clamped(), {"clamps[0].series_mohm": [1e5, 3e5], "grid.nt": [4, 6]})
    for member in (*result.members, *view(saved(result)).members):
        check(member, member.values["clamps[0].series_mohm"])
        assert len(member.currents.t) == member.values["grid.nt"] + 1


def test_a_csv_has_a_row_for_each_level_and_each_frequency(saved):
    result = fracable.solve(clamped())
    rows = table(saved(result))
    assert [bool(row["t (ms)"]) for row in rows] == [True] * 5 + [False] * 3
    assert column(rows, "pipette (nA)") == pytest.approx(current(column(rows, "t (ms)")), rel=1e-4)
    assert column(rows, "frequency (Hz)") == HERTZ
    assert column(rows, "end magnitude (MΩ)") == pytest.approx(abs(impedance()), rel=1e-4)
    assert column(rows, "end phase (degrees)") == pytest.approx(np.angle(impedance(), deg=True), abs=0.01)
    assert set(column(rows, "pipette error estimate (nA)")) == {result.error_estimate.currents["pipette"]}
    assert set(column(rows, "end relative error estimate")) == {result.error_estimate.impedance["end"]}
    assert result.to_dataframe()["end magnitude"].dropna().tolist() == column(rows, "end magnitude (MΩ)")


def test_a_clamp_needs_no_probe_and_its_name_stays_text(saved):
    problem = clamped(output={})
    problem["clamps"][0]["name"] = "=A1"
    assert LocalRequest.of(problem).may_have_table
    path = saved(fracable.solve(problem))
    rows = table(path)
    assert column(rows, "'=A1 (nA)") == pytest.approx(current(column(rows, "t (ms)")), rel=1e-4)
    assert (view(path).probes.values, view(path).impedance) == ({}, None)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_opens_a_sweep_whose_members_differ(engine, saved):
    problem = clamped(parameters={"frequency": 10})
    vary = {"parameters.frequency": [10], "output.frequencies": [[0, "frequency", 1], [10], None]}
    path = saved(fracable.sweep(problem, vary))
    data = xarray.load_dataset(path, engine=engine).isel(parameters_frequency=0)
    assert (data.currents.units, data.impedance_magnitude.units, data.frequency.units) == ("nA", "MΩ", "Hz")
    expected = [abs(impedance()), [abs(impedance())[1], np.nan, np.nan], [np.nan] * 3]
    np.testing.assert_allclose(data.impedance_magnitude.sel(probe="end"), expected, rtol=1e-4)
    assert [member.impedance is None for member in fracable.open_result(path).members] == [False, False, True]
    with h5py.File(path) as file:
        assert not any(file[name].dtype.kind == "c" for name in file)


def test_a_plain_sweep_keeps_its_format_and_its_names(saved):
    problem = patch("frequency*currents*sample")
    result = fracable.sweep(
        problem, {f"parameters.{name}": [0.1, 0.01] for name in ("frequency", "currents", "sample")}
    )
    data = result.to_xarray()
    assert (data.format_version, data.u.dims[:3]) == (1, ("frequency", "currents", "sample"))
    member = view(saved(result)).members[0]
    assert (member.currents, member.impedance, result.members[0].tree) == (None, None, None)


def test_a_key_that_the_first_release_swept_is_not_taken_for_a_newer_variable(saved, monkeypatch):
    monkeypatch.setattr("fracable.results.writers._TAKEN_NAMES", set())
    result = fracable.sweep(
        decay(initial="cell_tau_ms"), {"parameters.cell_tau_ms": [1, 2], "equation.k1": [1, 2]}
    )
    assert [member.cell for member in view(saved(result)).members] == [None] * 4


def test_currents_count_towards_what_json_holds(saved, monkeypatch):
    path = saved(fracable.solve(clamped(grid={"nx": 4, "nt": 99})))
    monkeypatch.setattr(json_views, "MOST_PROBE_VALUES", 150)
    assert (view(path).probes, view(path).currents) == (None, None)
    thinned = view(path, Selection(max_points=10)).currents
    assert len(thinned.t) <= 10
    assert thinned.values["pipette"] == pytest.approx(current(thinned.t), rel=1e-4)


def test_the_summary_has_one_estimate_with_its_unit(tmp_path):
    study = LocalRequest.around("sweep", clamped(), vary={"grid.nx": [2, 4]}).study()
    summary = json.loads(fracable.studies.run(study, tmp_path / "out.h5").model_dump_json())
    estimates = [member.error_estimate for member in fracable.open_result(tmp_path / "out.h5").members]
    assert summary["estimated_error"] == max(max(each.max, each.probes["end"]) for each in estimates)
    assert summary["error_estimate"]["currents"]["pipette"] == max(
        each.currents["pipette"] for each in estimates
    )
    assert summary["units"]["u"] == "mV"


def test_stimuli_come_as_short_traces_that_keep_brief_pulses(saved):
    brief = {"times": [0, 3.00001, 3.00002, 20], "values": [0, 0.5, 0, 0], "interpolation": "previous"}
    problem = clamped(point_sources=[{"x": 0, "value": brief}])
    problem["clamps"][0]["value"] = "10*pulse(t, 5, 15)"
    path = saved(fracable.solve(problem))
    assert view(path).stimuli is None
    pulse, step = view(path, Selection(stimuli=True, max_points=20)).stimuli
    assert (pulse.path, pulse.unit, max(pulse.values)) == ("point_sources[0]", "nA", 0.5)
    assert (step.path, step.unit, step.values) == ("clamps[0]", "mV", [0, 0, 10, 10, 0, 0])
    assert step.t == pytest.approx([0, 5, 5, 15, 15, 20], abs=1e-3)


def test_only_a_solve_has_stimuli(saved):
    with pytest.raises(InputError, match="holds no stimuli"):
        view(saved(fracable.sweep(decay(), {"grid.nx": [8]})), Selection(stimuli=True))
