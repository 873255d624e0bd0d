import json

import h5py
import numpy as np
import pytest
import xarray as xr

from fracable import studies
from fracable.studies import view
from solver import Limits
from tests.fracable.studies.documents import accepted, charged, decay, decayed, faults, patch, solved

ENGINES = ["h5netcdf", "netcdf4"]
STEP = "Time (s),Current (pA)\n0,2\n0.02,2\n"
AWKWARD_NAMES = ["x", "time", "a/b", ".", "=1+1", "µ \N{BRAIN}", " "]


def test_the_file_opens_in_h5py(tmp_path):
    document = decay(label="a/b", exact="exp(-(k1*pi^2 + k2)*t)*sin(pi*x)")
    with h5py.File(solved(tmp_path, "solve", document)) as file:
        assert [dimension[0].name for dimension in file["u"].dims] == ["/time", "/x"]
        error = abs(file["u"][:] - decayed(file["time"][:], file["x"][:])).max()
        assert 0 < error < 1e-6
        assert file["error_max"][()] == pytest.approx(error, rel=1e-3)
        assert (file.attrs["format_version"], file.attrs["label"]) == (1, "a/b")
        assert json.loads(file.attrs["problem"])["scheme"] == "contour"


@pytest.mark.parametrize("engine", ENGINES)
def test_xarray_sees_named_dimensions_units_and_any_probe_name(tmp_path, engine):
    document = patch(0.002, output={"probes": [{"name": name, "x": 0} for name in AWKWARD_NAMES]})
    with xr.open_dataset(solved(tmp_path, "solve", document), engine=engine) as data:
        assert data.u.dims == ("time", "x")
        assert [data[name].units for name in ("time", "x", "u", "probes")] == ["ms", "µm", "mV", "mV"]
        assert data.probe.values.tolist() == AWKWARD_NAMES
        assert data.probes.sel(probe="a/b").values == pytest.approx(
            charged([0, 5, 10, 15, 20], 0.002), rel=1e-4
        )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_2d_file_has_y_before_x(tmp_path, engine):
    document = decay(
        domain={"x": [0, 1], "y": [0, 2], "t_end": 1},
        grid={"nx": 4, "ny": 6, "nt": 2},
        initial="x + 10*y",
        output={},
    )
    with xr.open_dataset(solved(tmp_path, "solve", document), engine=engine) as data:
        assert data.u.dims == ("time", "y", "x")
        assert data.u.sel(time=0, x=0.25, y=1) == 10.25


def test_an_upload_is_converted_and_travels_with_the_order(tmp_path):
    result = view(solved(tmp_path, "solve", patch({"waveform": "step"}), {"step": STEP}))
    assert result.probes.values["end"] == pytest.approx(charged(result.probes.t, 0.002), rel=1e-4)
    assert result.problem["point_sources"][0]["value"]["times"] == [0, 20]


def test_every_bad_upload_is_listed_at_its_field():
    document = patch(
        {"waveform": "gone"}, boundary={"left": {"type": "dirichlet", "value": {"waveform": "step"}}}
    )
    found = faults("solve", document, {"step": STEP})
    assert "there is no upload 'gone'" in found["point_sources[0].value.waveform"]
    assert "a current, but a voltage (mV)" in found["boundary.left.value.column"]


def test_a_long_waveform_is_stored_as_arrays_and_the_file_repeats_the_solve(tmp_path):
    times = np.linspace(0, 20, 5001)
    document = patch({"times": times.tolist(), "values": (0.001 * np.sin(times)).tolist()})
    assert len(studies.dump(accepted("solve", document))) < 2 * times.nbytes + 2000
    first = solved(tmp_path, "solve", document)
    for engine in ENGINES:
        with xr.open_dataset(first, engine=engine) as data:
            assert json.loads(data.problem)["point_sources"][0]["value"]["times"] == {"dataset": "/inputs/0"}
    studies.run(studies.study_of_result(first), tmp_path / "again.h5")
    assert view(tmp_path / "again.h5") == view(first)
    assert view(first).problem["point_sources"][0]["value"]["times"] == times.tolist()


def test_with_tolerance_the_file_has_the_chosen_grid(tmp_path):
    result = view(solved(tmp_path, "solve", decay(grid={"nt": 4}, tolerance=1e-8)))
    assert "nx" not in result.problem["grid"]
    assert abs(result.u - decayed(result.t, result.x)).max() < 3e-8


def test_a_stored_study_keeps_the_limits_that_it_was_accepted_under():
    document = decay(grid={"nx": 20_000_000, "nt": 1}, output={})
    assert "FRACABLE_MAX_NODES" in faults("solve", document)["grid"]
    assert accepted("solve", document, limits=Limits(max_nodes=30_000_000)).problem.grid.nx == 20_000_000


def test_the_stored_problem_has_rest_even_if_it_seems_forgotten(tmp_path):
    document = patch(0) | {"equation": {"alpha": 1}, "initial": -70}
    result = view(solved(tmp_path, "solve", document))
    assert "equation.rest is left out" in result.warnings[0]
    assert result.problem["equation"]["rest"] == 0
