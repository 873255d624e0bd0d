"""Spikes, synaptic currents, the impedance map and a rig's traces, in every form that a result takes."""

import csv
import io
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.integrate import solve_ivp
from scipy.special import exprel

import fracable
from fracable import studies
from fracable.results import Selection
from fracable.studies import LocalRequest, view, view_csv
from solver import Limits
from tests.fracable.studies.documents import ball, ball_and_stick, decay, faults, impedance_of, neuron

HERTZ = [0, 40]
NANOAMPS = [0, 0.12, 0.3]


def stored(result):
    result._export("h5", file := io.BytesIO())
    return file


def table(result):
    return list(csv.DictReader(io.StringIO(b"".join(view_csv(stored(result))).decode())))


def column(rows, name):
    return [float(row[name]) for row in rows if row[name]]


def titles(result):
    return [axes.get_title(loc="left") for axes in result.plot().axes]


def squid(nanoamps):
    """A ball of radius 10 µm with the squid's channels."""
    problem = neuron({"swc": ball()}, domain={"t_end": 25}, point_sources=[{"at": "soma", "value": nanoamps}])
    problem["equation"]["rest"] = -65
    problem["membrane"]["channels"] = [{"model": "hh_na"}, {"model": "hh_k"}]
    return problem


@cache
def squid_spikes(nanoamps):
    """The same as four ordinary differential equations, by SciPy."""

    def rates(u):
        opening = [1 / exprel(-(u + 40) / 10), 0.07 * np.exp(-(u + 65) / 20), 0.1 / exprel(-(u + 55) / 10)]
        closing = [
            4 * np.exp(-(u + 65) / 18),
            1 / (1 + np.exp(-(u + 35) / 10)),
            0.125 * np.exp(-(u + 65) / 80),
        ]
        return np.array(opening), np.array(closing)

    def slopes(t, state):
        u, m, h, n = state
        opening, closing = rates(u)
        inward = 120 * m**3 * h * (50 - u) + 36 * n**4 * (-77 - u) + 0.05 * (-65 - u)
        return [inward + nanoamps * 1e5 / (400 * np.pi), *(opening - (opening + closing) * state[1:])]

    def voltage(t, state):
        return state[0]

    voltage.direction = 1
    opening, closing = rates(-65)
    start = [-65, *(opening / (opening + closing))]
    return solve_ivp(slopes, (0, 25), start, "LSODA", events=voltage, rtol=1e-10, atol=1e-10).t_events[0]


def test_the_spikes_of_a_solve(tmp_path):
    path, expected = tmp_path / "out.h5", squid_spikes(0.3)
    summary = studies.run(LocalRequest.of(squid(0.3)).study(), path)
    result, data = fracable.open_result(path), xarray.load_dataset(path, engine="netcdf4")
    found = [
        result.spikes["soma"],
        view(path).spikes["soma"],
        data.spikes.sel(probe="soma").values,
        column(table(result), "soma spike time (ms)"),
        result.to_dataframe()["soma spike time"].dropna().tolist(),
    ]
    for times in found:
        assert times == pytest.approx(expected, abs=1e-3)
    assert 0 < summary.error_estimate.spikes["soma"] == view(path).error_estimate.spikes["soma"] < 1e-2
    assert (summary.spike_counts, data.format_version) == ({"soma": len(expected)}, 3)
    assert (summary.scheme, result.scheme, view(path).scheme) == ("radau",) * 3
    assert summary.steps == result.steps == view(path).steps > 20
    assert f"{len(expected)} at soma" in repr(result)
    [ticks] = (line for axes in result.plot().axes for line in axes.lines if line.get_marker() == "|")
    assert ticks.get_xdata() == pytest.approx(expected, abs=1e-3)


def test_a_curve_of_rate_against_current_is_one_sweep():
    result = fracable.sweep(squid(0), {"point_sources[0].value": NANOAMPS})
    expected = list(map(squid_spikes, NANOAMPS))
    counts = list(map(len, expected))
    assert counts[0] == 0 < counts[1] < counts[2]
    for members in (result.members, view(stored(result)).members):
        for member, times in zip(members, expected, strict=True):
            assert member.spikes["soma"] == pytest.approx(times, abs=1e-3)
    data = xarray.load_dataset(stored(result), engine="h5netcdf").sel(probe="soma")
    assert data.spike_count.values.tolist() == data.spikes.count("spike").values.tolist() == counts
    rows = [row for row in table(result) if row["spike"]]
    assert [(row["spike"], row["soma spike count"]) for row in rows] == [
        (str(number + 1), str(count)) for count in counts for number in range(count or 1)
    ]
    [rates] = (axes.lines[0] for axes in result.plot().axes if axes.get_ylabel() == "Hz")
    assert rates.get_xdata().tolist() == NANOAMPS
    assert rates.get_ydata()[[0, 2]] == pytest.approx([0, 1000 / np.diff(expected[2]).mean()], rel=1e-3)


def test_a_sweep_tells_no_spikes_from_none_looked_for():
    """The synapse is too weak to move u, so its current is its conductance times 65 mV."""
    synapse = {
        "name": "ampa",
        "at": "soma",
        "peak_ns": 1e-5,
        "reversal_mv": 65,
        "decay_ms": 100,
        "times": [50],
    }
    problem = neuron({"swc": ball()}, point_sources=[])
    result = fracable.sweep(problem, {"synapses": [[], [synapse | {"rise_ms": 0}]]})
    for passive, driven in (result.members, view(stored(result)).members):
        assert (passive.spikes, passive.currents, passive.scheme, passive.steps) == (
            None,
            None,
            "contour",
            None,
        )
        assert (driven.spikes.keys(), driven.scheme) == ({"soma"}, "radau")
        assert driven.currents.values["ampa"][1:] == pytest.approx(
            65e-8 * np.exp(0.5 - np.arange(1, 5)), rel=1e-3
        )


def test_members_that_share_their_synapses_each_get_their_own_current():
    synapse = {"at": "soma", "peak_ns": 1e-5, "reversal_mv": 0, "decay_ms": 100, "times": [0]}
    problem = neuron({"swc": ball()}, point_sources=[], synapses=[synapse | {"name": "ampa"}, synapse])
    for member in fracable.sweep(problem, {"equation.rest": [-70, -35]}).members:
        expected = -1e-8 * member.values["equation.rest"] * np.exp(-np.arange(1, 5))
        assert member.currents["ampa"][1:] == pytest.approx(expected, rel=1e-3)
        assert [site.name for site in member.sites if site.role == "synapse"] == ["ampa"]


def mapped(length=200):
    output = {"frequencies": HERTZ, "impedance_map": True}
    return neuron({"swc": ball_and_stick(length)}, output=output)


def transfer(length):
    """[frequency, sample], in MΩ."""
    return np.transpose([impedance_of(length, HERTZ, at=at) for at in (0, 0, length / 2, length)])


def test_the_impedance_map_of_a_solve():
    assert LocalRequest.of(mapped()).may_have_table
    result, expected = fracable.solve(mapped()), transfer(200)
    for solution in (result, fracable.open_result(stored(result).getvalue()), view(stored(result))):
        found = solution.impedance_map
        np.testing.assert_allclose(found.magnitude["transfer"], abs(expected), rtol=1e-5)
        np.testing.assert_allclose(found.phase["transfer"], np.angle(expected, deg=True), atol=1e-3)
        assert solution.error_estimate.impedance_map.keys() == {"input", "transfer"}
    at_soma = result.to_xarray().impedance_map_magnitude.sel(map="input", sample=1)
    assert (at_soma.units, at_soma.values) == ("MΩ", pytest.approx(abs(expected[:, 0]), rel=1e-5))
    rows = table(result)
    assert [(row["frequency (Hz)"], row["sample"], row["distance (µm)"]) for row in rows[3:5]] == [
        ("0.0", "9", "200.0"),
        ("40.0", "1", "0.0"),
    ]
    assert column(rows, "transfer impedance (MΩ)") == pytest.approx(abs(expected).ravel(), rel=1e-5)
    assert "Transfer impedance, 0 Hz" in titles(result)


@pytest.mark.parametrize(("most_values", "kept"), [(1000, [60, 0, 20, 40]), (50, [60, 0, 30])])
def test_a_thinned_map_keeps_every_sample_and_both_ends_of_its_frequencies(most_values, kept, monkeypatch):
    monkeypatch.setattr("fracable.results.json_views.MOST_VALUES", most_values)
    problem = mapped()
    problem["output"]["frequencies"] = [60, 0, 10, 20, 30, 40, 50]
    found = view(stored(fracable.solve(problem)), Selection(max_points=4)).impedance_map
    expected = np.transpose([impedance_of(200, kept, at=at) for at in (0, 0, 100, 200)])
    assert found.frequencies == kept
    np.testing.assert_allclose(found.magnitude["transfer"], abs(expected), rtol=1e-5)


def test_the_impedance_maps_of_cells_that_differ():
    result = fracable.sweep(mapped(), {"morphology.swc": [ball(), ball_and_stick(900)]})
    for lone, branched in (result.members, view(stored(result)).members):
        np.testing.assert_allclose(lone.impedance_map.magnitude["input"], abs(transfer(0))[:, :1], rtol=1e-5)
        np.testing.assert_allclose(
            branched.impedance_map.magnitude["transfer"], abs(transfer(900)), rtol=1e-5
        )
    assert column(table(result), "sample") == [1, 1, 1, 5, 7, 9, 1, 5, 7, 9]
    assert "input impedance at the first frequency" in titles(result)


def from_format_3(name, folder):
    """Open a frozen result, repeat it, and run its stored study. Never write these files again."""
    frozen = Path(__file__).parents[1] / "format_3" / f"{name}.h5"
    studies.run(studies.study_of_result(frozen), folder / "again.h5")
    studies.run(studies.load(frozen.with_suffix(".study").read_bytes()), folder / "run.h5")
    return [fracable.open_result(path) for path in (frozen, folder / "again.h5", folder / "run.h5")]


def test_frozen_spikes_open_and_can_be_repeated(tmp_path):
    for result in from_format_3("spikes", tmp_path):
        for member, nanoamps in zip(result.members, NANOAMPS, strict=True):
            assert member.spikes["soma"] == pytest.approx(squid_spikes(nanoamps), abs=1e-3)
            assert (member.scheme, member.error_estimate.spikes.keys()) == ("radau", {"soma"})


def test_a_frozen_impedance_map_opens_and_can_be_repeated(tmp_path):
    for result in from_format_3("map", tmp_path):
        found, expected = result.impedance_map, transfer(200)
        np.testing.assert_allclose(found.magnitude["transfer"], abs(expected), rtol=1e-5)
        np.testing.assert_allclose(found.phase["transfer"], np.angle(expected, deg=True), atol=1e-3)


def test_the_maps_count_towards_the_size_of_a_sweep():
    request = {"problem": mapped(), "vary": {"membrane.ra_ohm_cm": [100, 200, 300]}}
    assert "96 values" in faults("sweep", request, limits=Limits(max_stored_values=95))["problem.output"]


def test_a_pipette_on_a_cell_without_a_reconstruction():
    problem = {
        "equation": {"alpha": 1},
        "cell": {"capacitance_pf": 100, "tau_ms": 20},
        "domain": {"t_end": 40},
        "grid": {"nt": 2},
        "pipettes": [{"name": "pipette", "value": 0.1, "series_mohm": 10}],
    }
    assert LocalRequest.of(problem).may_have_table
    result = fracable.solve(problem)
    assert column(table(result), "pipette (mV)")[1:] == pytest.approx(21 - 20 * np.exp([-1, -2]))
    assert "200 MΩ at the soma" in repr(result)
    assert titles(result) == ["Probes"]


def test_each_member_says_which_scheme_ran():
    problem = decay(grid={"nx": 8, "nt": 200}, initial=0, source="t^2*sin(pi*x)")
    problem["equation"] |= {"alpha1": 0.9, "alpha2": 0.9}
    result = fracable.sweep(problem, {"scheme": ["contour", "midpoint"]})
    assert [(member.scheme, member.steps) for member in result.members] == [
        ("contour", None),
        ("midpoint", 200),
    ]
    assert result.to_xarray().solver_scheme.values.tolist() == ["contour", "midpoint"]
