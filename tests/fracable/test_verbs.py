"""The package as a script uses it."""

import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib import pyplot

import fracable
import solver
from fracable.studies import LocalRequest, views
from tests.fracable.studies.documents import charged, decay, decayed, patch

TIMES = [0, 5, 10, 15, 20]
TRACE = "Time (s),weak (pA),strong (nA)\n0,1,0.004\n0.02,1,0.004\n"
VERBS = {
    "solve": lambda: fracable.solve(decay()),
    "sweep": lambda: fracable.sweep(decay(), {"equation.k2": [0.5, 1], "grid.nx": [16, 32]}),
    "convergence": lambda: fracable.convergence(decay(), [{"nx": 2**power} for power in range(2, 12)]),
}


def python(script, folder):
    return subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)


@pytest.fixture
def trace(tmp_path):
    (tmp_path / "trace.csv").write_text(TRACE)
    return tmp_path / "trace.csv"


def test_a_problem_may_be_a_dict_a_model_or_a_path(tmp_path):
    path = tmp_path / "decay.yaml"
    path.write_text(json.dumps(decay()))
    for problem in (decay(), fracable.Problem.model_validate(decay()), path, str(path)):
        result = fracable.solve(problem)
        assert result.probes["middle"] == pytest.approx(decayed(result.probes.t), rel=1e-5)
        assert result.u == pytest.approx(decayed(result.t, result.x), abs=1e-5)


def test_a_stimulus_may_be_arrays_a_path_or_a_recording(trace):
    recording, times, nanoamps = fracable.read_recording(trace), np.array([0, 9, 20]), np.full(3, 0.001)
    for value in (
        (times, nanoamps),
        np.stack([times, nanoamps]),
        {"times": times, "values": nanoamps},
        {"waveform": trace, "column": "weak"},
        recording["weak"],
        {"waveform": recording, "column": "strong", "scale": 0.25},
    ):
        assert fracable.solve(patch(value)).probes["end"] == pytest.approx(charged(TIMES, 0.001), rel=1e-4)
        sweep = fracable.sweep(patch(0), {"point_sources[0].value": [0, value]})
        assert sweep.members[1].probes["end"] == pytest.approx(charged(TIMES, 0.001), rel=1e-4)


@pytest.mark.parametrize("value", [[[0, 1], [5, 2]], ((0, 1), (5, 2)), np.array([[0, 1], [5, 2]])])
def test_two_rows_are_not_taken_for_times_and_values(value):
    with pytest.raises(ValueError, match=r"point_sources.0.value\s+a list does not say"):
        fracable.solve(patch(value))


def test_an_array_does_not_lose_its_unit_or_its_mask():
    def carrying(unit, values):
        return xarray.DataArray(values, attrs={"units": unit})

    steady = fracable.solve(patch((carrying("ms", [0, 20]), carrying("nA", [0.001, 0.001]))))
    assert steady.probes["end"] == pytest.approx(charged(TIMES, 0.001), rel=1e-4)
    for value, cause in (
        (([0, 20], carrying("pA", [1, 1])), "values: the numbers carry the unit 'pA'"),
        (carrying("pA", 1), "value: the numbers carry the unit 'pA'"),
        (([0, 20], np.ma.masked_greater([0, 9], 1)), "masked"),
    ):
        with pytest.raises(fracable.InputError, match=cause):
            fracable.solve(patch(value))


def test_a_script_may_end_with_a_result_still_open(tmp_path):
    fracable.solve(decay()).save(tmp_path / "out.h5")
    script = """
import threading, time, fracable
result = fracable.open_result("out.h5")
threading.Thread(target=lambda kept: time.sleep(99), args=[result], daemon=True).start()
"""
    ended = python(script, tmp_path)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_a_sweep_takes_a_dicts_values():
    swept = fracable.sweep(decay(), {"equation.k2": {"weak": 1, "strong": 2}.values()})
    assert swept.vary == {"equation.k2": [1, 2]}


def test_a_binary_file_in_place_of_a_document_is_named(tmp_path):
    fracable.solve(decay()).save(tmp_path / "out.h5")
    with pytest.raises(fracable.InputError, match="this is an HDF5 file"):
        fracable.solve(tmp_path / "out.h5")


def test_a_column_does_not_lose_its_unit_in_a_pair(trace):
    recording = fracable.read_recording(trace)
    with pytest.raises(fracable.InputError, match="give the column itself"):
        fracable.solve(patch((recording.times, recording["weak"])))


def test_paths_start_at_the_document(trace):
    path = trace.with_name("problem.json")
    path.write_text(json.dumps(patch({"waveform": "trace.csv", "column": "strong"})))
    assert fracable.run(path).probes["end"] == pytest.approx(charged(TIMES, 0.004), rel=1e-4)
    trace.unlink()
    with pytest.raises(ValueError, match=r"point_sources.0.value.waveform\s+cannot read .*trace.csv"):
        fracable.solve(path)


def test_a_request_for_a_service_names_uploads_in_place_of_files(trace):
    problem = patch({"waveform": trace, "column": np.int64(1)})
    request = LocalRequest.of(problem)
    assert {name: file.read().decode() for name, file in request.files().items()} == {str(trace): TRACE}
    assert json.loads(request.body({str(trace): "ID"})) == patch({"waveform": "ID", "column": 1})
    sweep = LocalRequest.around("sweep", problem, vary={"point_sources[0].value.waveform": ["a", "b"]})
    assert {file.path for file in sweep.files().values()} == {Path("a"), Path("b")}
    assert json.loads(sweep.body({"a": "A", "b": "B"}))["uploads"] == {"a": "A", "b": "B"}


def test_a_sweep_takes_arrays_and_reports_progress():
    seen = []
    result = fracable.sweep(decay(), {"parameters.amp": np.arange(1, 4)}, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == pytest.approx(1)
    table = result.to_dataframe()
    assert list(table) == ["parameters.amp", "t", "middle"]
    assert table["middle"].to_numpy() == pytest.approx(
        table["parameters.amp"] * decayed(table["t"]), rel=1e-5
    )


def test_without_probes_the_table_holds_the_frames():
    table = fracable.solve(decay(output={})).to_dataframe()
    expected = decayed(table["t"]) * np.sin(np.pi * table["x"].to_numpy())
    assert table["u"].to_numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", VERBS)
def test_a_result_is_the_same_when_it_is_opened_again(kind, tmp_path):
    result, path = VERBS[kind](), tmp_path / "out.h5"
    assert len(repr(result).splitlines()) <= 10
    result.save(path)
    copies = map(fracable.open_result, (path, path.read_bytes(), io.BytesIO(path.read_bytes())))
    for copy in (*copies, pickle.loads(pickle.dumps(result))):
        assert (type(copy), copy.kind, repr(copy)) == (type(result), kind, repr(result))
        assert copy.to_dataframe().equals(result.to_dataframe())
    xarray.testing.assert_equal(result.to_xarray(), xarray.load_dataset(path, engine="h5netcdf"))


@pytest.mark.parametrize("largest_in_memory", [0, 10**9])
def test_a_result_outlives_its_file(largest_in_memory, tmp_path, monkeypatch):
    monkeypatch.setattr(views, "_LARGEST_IN_MEMORY", largest_in_memory)
    fracable.solve(decay()).save(tmp_path / "out.h5")
    with fracable.open_result(tmp_path / "out.h5") as first:
        fracable.solve(decay(initial=0)).save(tmp_path / "out.h5")
        first.save(tmp_path / "copy.h5")
        assert first.problem == fracable.Problem.model_validate(decay())
    assert fracable.open_result(tmp_path / "copy.h5").u.max() == pytest.approx(1)


def test_a_result_saves_in_every_format(tmp_path):
    result = fracable.solve(decay())
    starts = {"json": b"{", "CSV": b"t,middle", "png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}
    for ending, start in starts.items():
        result.save(tmp_path / f"out.{ending}")
        assert (tmp_path / f"out.{ending}").read_bytes().startswith(start)
    with pytest.raises(ValueError, match=r"should end in \.h5, "):
        result.save(tmp_path / "out.xlsx")
    with pytest.raises(ValueError, match="no traces"):
        fracable.solve(decay(output={})).save(tmp_path / "out.CSV")
    assert (tmp_path / "out.CSV").read_bytes().startswith(b"t,middle")
    assert len(list(tmp_path.iterdir())) == len(starts)


def test_a_plot_belongs_to_pyplot():
    figure = fracable.solve(decay()).plot()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


def test_warnings_are_raised_where_the_verb_was_called():
    with pytest.warns(fracable.FracableWarning, match="dirichlet side") as caught:
        result = fracable.solve(decay(point_sources=[{"x": 0, "value": 1}]))
    assert [str(warning.message) for warning in caught] == result.warnings
    assert caught[0].filename == __file__


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"fracable\[xarray\]"):
        fracable.solve(decay()).to_xarray()


def test_every_public_name_exists():
    assert set(solver.__all__) <= set(fracable.__all__)
    assert all(getattr(fracable, name) is getattr(solver, name) for name in set(solver.__all__) - {"solve"})
    assert all(hasattr(fracable, name) for name in dir(fracable))
    assert not hasattr(fracable, "slove")


def test_only_what_is_used_is_imported(tmp_path):
    script = f"""
import sys
from fracable import errors
assert "numpy" not in sys.modules
import fracable
repr(fracable.solve({decay()}))
print(*{{"h5py", "matplotlib", "httpx", "yaml", "pandas", "worker"}} & set(sys.modules))
"""
    done = python(script, tmp_path)
    assert (done.returncode, done.stdout.strip()) == (0, ""), done.stderr


def test_a_script_that_hides_the_solver_is_named_and_not_run(tmp_path):
    (tmp_path / "solver.py").write_text("print('ran')")
    done = python("import fracable", tmp_path)
    assert done.stdout == ""
    assert done.stderr.splitlines()[-1].startswith(f"ImportError: {tmp_path / 'solver.py'} hides")
