"""What requests and results take in memory and on disk."""

import gc
import json
import weakref

import h5py
import numpy as np
import pytest
import xarray

import fracable
from fracable import studies
from fracable.readers.recordings import read_trace_file
from solver import Limits
from tests.fracable.studies.documents import charged, decay, decayed, faults, patch

PLAYED = {"waveform": "step"}


def step(rows):
    return "Time (ms),Current (pA)\n" + "".join(f"{t},0.1\n" for t in np.linspace(0, 20, rows))


def played(values):
    return patch(0, point_sources=[{"x": 1, "value": value} for value in values])


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("solve", None),
        ("sweep", {"vary": {"grid.nx": [4]}}),
        ("convergence", {"grids": [{"nx": 4}, {"nx": 8}]}),
    ],
)
def test_a_column_that_is_played_at_many_places_is_kept_once(kind, keys, tmp_path):
    file, problem, column_bytes = read_trace_file(step(20_000).encode()), played([PLAYED] * 20), 160_000
    stored = studies.dump(
        studies.make_study(
            kind, {"problem": problem, **keys} if keys else problem, read_upload=lambda _: file
        )
    )
    assert len(stored) < 3 * column_bytes
    studies.run(studies.load(stored), tmp_path / "out.h5")
    assert (tmp_path / "out.h5").stat().st_size < 3 * column_bytes
    assert len(studies.dump(studies.study_of_result(tmp_path / "out.h5"))) < 3 * column_bytes
    if kind == "solve":
        data = xarray.load_dataset(tmp_path / "out.h5", engine="netcdf4")
        assert data.probes.values[0] == pytest.approx(charged(data.probe_time, 0.002), rel=1e-4)
        last = fracable.open_result(tmp_path / "out.h5").problem.point_sources[-1].value
        assert last.values == pytest.approx(np.full(20_000, 1e-4))


def test_short_columns_do_not_add_up_to_a_long_text(tmp_path):
    samples = {"times": np.linspace(0, 20, 1000), "values": np.full(1000, 1e-5)}
    fracable.solve(played([samples] * 100)).save(tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5") as file:
        sources = json.loads(file.attrs["problem"])["point_sources"]
        assert isinstance(sources[0]["value"]["times"], list)
        assert file[sources[-1]["value"]["times"]["dataset"]][-1] == 20


def test_only_columns_that_differ_count_towards_the_limit():
    files, limits = {"step": step(1000)}, Limits(max_job_memory_bytes=64 * 3500)
    scaled = [PLAYED | {"scale": scale} for scale in (1, 1, 1, 1, 2, 3, 4)]
    [(path, message)] = faults("solve", played(scaled), files, limits=limits).items()
    assert path == "point_sources[6].value"
    assert "4,000 samples" in message
    assert "FRACABLE_MAX_JOB_MEMORY_BYTES" in message


def test_a_file_is_let_go_with_its_study():
    files = [read_trace_file(step(10).encode())]
    read = weakref.ref(files[0].columns[0].values)
    gc.disable()
    try:
        studies.make_study("solve", played([PLAYED]), read_upload=lambda _: files.pop())
        assert read() is None
    finally:
        gc.enable()


def test_a_merge_takes_up_disk_only_as_it_lets_go_of_its_batches(tmp_path):
    """The members differ in size, so the result has gaps, which HDF5 would fill all at once."""
    vary = {"parameters.amp": list(range(8)), "grid.nx": [1990, 2000]}
    study = studies.make_study("sweep", {"problem": decay(grid={"nx": 4, "nt": 100}), "vary": vary})
    for index in range(study.parts):
        studies.run_part(study, index, tmp_path / str(index))
    taken = []

    def merged(index):
        taken.append(sum(path.stat().st_blocks * 512 for path in tmp_path.iterdir()))
        (tmp_path / str(index)).unlink()

    studies.merge(study, lambda index: (tmp_path / str(index)).open("rb"), tmp_path / "out.h5", merged=merged)
    assert max(taken) < 1.2 * study.result_bytes < 1.2 * (tmp_path / "out.h5").stat().st_size
    data = xarray.load_dataset(tmp_path / "out.h5", engine="h5netcdf").sel(amp=7, nx=1990)
    np.testing.assert_allclose(data.u, decayed(data.time, data.x, amp=7), atol=1e-8)
    assert np.isnan(data.u[:, 1991:]).all()
