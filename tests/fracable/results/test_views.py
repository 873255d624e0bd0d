"""The views, on files that are written from known arrays."""

import csv
import io
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracable.errors import InputError
from fracable.results import Selection, json_views
from fracable.results.dimensioned import DimensionedFile
from fracable.results.slicing import peak_indices
from fracable.results.writers import SolveWriter
from fracable.studies import view, view_csv, view_json
from solver import Problem, Result, Traces
from tests.fracable.studies.documents import decay, patch


def written(path, u, traces=None, document=None):
    """Each axis counts from 0. `u` need only have a shape and yield its frames."""
    problem = Problem.model_validate(document or decay())
    t, *space = (np.arange(float(length)) for length in u.shape)
    x, y = space[-1], space[0] if len(space) == 2 else None
    levels = np.arange(float(max(map(len, (traces or {"": []}).values()))))
    nothing = {"u": None, "errors": None, "error_estimate": None, "warnings": [], "seconds": 0.0}
    probes = Traces(t=levels, values=traces or {})
    with DimensionedFile(path / "result.h5") as file:
        writer = SolveWriter(file, problem)
        writer.begin(t, x, y)
        for index, frame in enumerate(u):
            writer.write(index, frame[None])
        writer.finish(Result(problem=problem, t=t, x=x, y=y, probes=probes, units=problem.units, **nothing))
    return path / "result.h5"


U = np.arange(12 * 5 * 7.0).reshape(12, 5, 7) / 3


def test_json_holds_the_exact_numbers_from_a_path_or_an_open_file(tmp_path):
    path = written(tmp_path, U, {"a": np.array([0.1, 1e-300])})
    with path.open("rb") as file:
        result = json.loads(view_json(file))
    assert result == json.loads(view_json(path))
    assert (result["u"], result["y"]) == (U.tolist(), [0, 1, 2, 3, 4])
    assert result["probes"] == {"t": [0, 1], "values": {"a": [0.1, 1e-300]}}


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ("-1", [11]),
        ("0, 5,6,7,3,3", [0, 5, 6, 7, 3, 3]),
        ("::5", [0, 5, 10]),
        ("9:100,0", [9, 10, 11, 0]),
        ("3::-1", [3, 2, 1, 0]),
        ("0,1,3,5,6", [0, 1, 3, 5, 6]),
    ],
)
def test_frames_and_stride(tmp_path, frames, expected):
    result = view(written(tmp_path, U), Selection(frames=frames, stride=3))
    assert (result.t, result.y, result.x) == (expected, [0, 3], [0, 3, 6])
    assert result.u == U[expected, ::3, ::3].tolist()


@pytest.mark.parametrize(("frames", "message"), [("12", "0 to 11"), ("5:2", "none"), ("::0", "cannot be 0")])
def test_frames_that_are_not_there(tmp_path, frames, message):
    with pytest.raises(InputError, match=message) as refusal:
        view(written(tmp_path, U), Selection(frames=frames))
    assert refusal.value.path == ("frames",)


def test_a_large_result_is_written_sliced_and_thinned_in_little_memory(tmp_path):
    u = np.broadcast_to(np.arange(100_000.0), (160, 100_000))
    tracemalloc.start()
    try:
        path = written(tmp_path, u)
        whole, piece = view(path), view(path, Selection(frames="-1", stride=50_000))
        thinned = view(path, Selection(max_points=50))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert whole.u is None
    assert "16,000,000 values" in whole.warnings[0]
    assert piece.u == [[0, 50_000]]
    assert np.max(thinned.u) == 99_999
    assert peak < u.size * 8 / 2


def test_thinning_keeps_peaks_where_they_are(tmp_path):
    u = np.zeros((90, 70, 80))
    u[37, 11, 53], u[61, 47, 7] = 9, -4
    big, small = np.sin(np.arange(10_000) / 900), np.zeros(10_000)
    big[1234], small[[4321, 7777, 9001]] = 50, [1e-6, -1e-6, 5e-7]
    result = view(written(tmp_path, u, {"big": big, "small": small}), Selection(max_points=40))
    kept = np.ix_(*(np.array(axis, dtype=int) for axis in (result.t, result.y, result.x)))
    assert result.u == u[kept].tolist()
    assert max(np.shape(result.u)) <= 40
    assert (np.max(result.u), np.min(result.u)) == (9, -4)
    levels = np.array(result.probes.t, dtype=int)
    assert len(levels) <= 40
    assert {0, 1234, 4321, 7777, 9001, 9999} <= set(levels)
    assert result.probes.values == {"big": big[levels].tolist(), "small": small[levels].tolist()}


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.integers(1, 300), st.integers(4, 60), st.integers(1, 5))
def test_thinning_stays_within_its_budget(length, most, count):
    lines = np.random.default_rng(length).normal(size=(count, length))
    kept = peak_indices(lines, length, most).tolist()
    assert kept == sorted(set(kept))
    assert len(kept) <= most
    assert {0, length - 1, lines[0].argmax(), lines[0].argmin()} <= set(kept)


def test_traces_too_long_for_json_are_left_out_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(json_views, "MOST_PROBE_VALUES", 100)
    path = written(tmp_path, U, {"a": np.zeros(101)})
    assert view(path).probes is None
    assert "max_points" in view(path).warnings[0]
    assert len(view(path, Selection(max_points=500)).probes.t) <= 100


def table(path):
    return list(csv.reader(io.StringIO(b"".join(view_csv(path)).decode(), newline="")))


def test_csv_has_units_and_every_level_exactly(tmp_path):
    trace = np.random.default_rng(0).normal(size=30_000)
    header, *rows = table(written(tmp_path, U, {"soma": trace}, patch(0)))
    assert header == ["t (ms)", "soma (mV)"]
    assert np.array(rows, dtype=float).T.tolist() == [list(range(30_000)), trace.tolist()]


def test_no_probe_name_becomes_a_formula_or_a_second_time_column(tmp_path):
    names = {
        "=1+1": "'=1+1",
        "+a": "'+a",
        "-a": "'-a",
        " @a": "' @a",
        "a;=b": "a;'=b",
        'a,"b"\nc': 'a,"b"\nc',
        "a-b": "a-b",
        "t": "probe t",
    }
    assert table(written(tmp_path, U, dict.fromkeys(names, np.zeros(2))))[0] == ["t", *names.values()]


def test_csv_without_probes_is_refused_before_the_first_chunk(tmp_path):
    with pytest.raises(InputError, match=r"add output\.probes"):
        view_csv(written(tmp_path, U))
