"""The files in format_1/ and format_2/ are frozen. Never write them again: every release must open them."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

from fracable import studies
from fracable.errors import FormatError, NewerFormatError
from fracable.readers.recordings import load_trace_file
from fracable.studies import view
from tests.fracable.studies.documents import charged, impedance_of

FROZEN = Path(__file__).parents[1] / "worker" / "format_1"
FORMAT_2 = Path(__file__).with_name("format_2")

each_kind = pytest.mark.parametrize("kind", ["solve", "sweep", "convergence"])


def check(path, kind):
    result = view(path)
    if kind == "convergence":
        assert [row.grid["nx"] for row in result.rows] == [8, 16]
        assert result.rows[1].space_order == pytest.approx(4, abs=0.02)
        return
    solutions, currents = ([result], [0.001]) if kind == "solve" else (result.members, [0.001, 0.004])
    for solution, nanoamps in zip(solutions, currents, strict=True):
        assert (solution.scheme, solution.spikes) == ("contour", None)
        assert solution.probes.values["end"] == pytest.approx(charged([0, 5, 10, 15, 20], nanoamps), rel=1e-4)


@each_kind
def test_a_result_opens_and_can_be_repeated(kind, tmp_path):
    check(FROZEN / f"{kind}.h5", kind)
    studies.run(studies.study_of_result(FROZEN / f"{kind}.h5"), tmp_path / "again.h5")
    check(tmp_path / "again.h5", kind)


@each_kind
def test_a_stored_study_runs(kind, tmp_path):
    studies.run(studies.load((FROZEN / f"{kind}.order").read_bytes()), tmp_path / "out.h5")
    check(tmp_path / "out.h5", kind)


@pytest.mark.parametrize(("kind", "lengths"), [("solve", [200]), ("sweep", [200, 900])])
def test_a_tree_opens_and_can_be_repeated(kind, lengths, tmp_path):
    """Each cell gets 10 pA, and is clamped at rest through 1,000 MΩ, both at its soma."""
    studies.run(studies.study_of_result(FORMAT_2 / f"{kind}.h5"), tmp_path / "again.h5")
    studies.run(studies.load((FORMAT_2 / f"{kind}.study").read_bytes()), tmp_path / "run.h5")
    for path in (FORMAT_2 / f"{kind}.h5", tmp_path / "again.h5", tmp_path / "run.h5"):
        result = studies.open_result(path)
        for solution, length in zip([result] if kind == "solve" else result.members, lengths, strict=True):
            steady, at_10_hz = abs(1 / (1 / impedance_of(length, [0, 10]) + 1 / 1000))
            assert solution.tree.distance.tolist() == [0, 0, length / 2, length]
            assert [solution.u[-1, 0], solution.probes["soma"][-1]] == pytest.approx(
                [0.01 * steady] * 2, rel=1e-5
            )
            assert solution.currents["pipette"][-1] == pytest.approx(-0.01 * steady / 1000, rel=1e-5)
            assert solution.impedance.magnitude["soma"] == pytest.approx([at_10_hz], rel=1e-5)
            assert solution.error_estimate.currents.keys() == {"pipette"}
            assert (len(solution.sites), solution.cell.tau_ms) == (3, pytest.approx(20))


def test_batches_merge(tmp_path):
    study = studies.load((FROZEN / "sweep.order").read_bytes())
    studies.merge(study, lambda index: (FROZEN / f"batch-{index}").open("rb"), tmp_path / "out.h5")
    check(tmp_path / "out.h5", "sweep")


def test_an_upload_opens():
    columns = load_trace_file((FROZEN / "upload").read_bytes()).columns
    assert [(column.heading, column.values.tolist()) for column in columns] == [
        ("Time (s)", [0, 0.02]),
        ("weak (pA)", [1, 1]),
        ("strong (nA)", [0.004, 0.004]),
    ]


@pytest.mark.parametrize(("name", "load"), [("upload", load_trace_file), ("solve.order", studies.load)])
def test_newer_or_damaged_data_is_refused(name, load):
    data = (FROZEN / name).read_bytes()
    with pytest.raises(NewerFormatError, match=r"format 9.*upgrade"):
        load(data.replace(b" 1\n", b" 9\n", 1))
    for damaged in (b"", data[:-20], data[5:]):
        with pytest.raises(FormatError, match="damaged"):
            load(damaged)


def test_a_newer_result_is_refused(tmp_path):
    path = shutil.copy(FROZEN / "solve.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 9
    with pytest.raises(NewerFormatError, match=r"format 9.*upgrade"):
        view(path)


def test_a_damaged_result_is_refused(tmp_path):
    data = (FROZEN / "solve.h5").read_bytes()
    half = len(data) // 2
    for damaged, state in [
        (b"", "damaged"),
        (b"t,soma\n0,1\n", "not HDF5"),
        (data[:half], "cut short"),
        (data[:-1], "cut short"),
        (data[:100].ljust(len(data), b"\0"), "damaged"),
        (data[:half].ljust(len(data), b"\0"), "damaged"),
    ]:
        (tmp_path / "out.h5").write_bytes(damaged)
        with pytest.raises(FormatError, match=state):
            view(tmp_path / "out.h5")
        with pytest.raises(FormatError, match=state):
            studies.open_result(damaged).save(tmp_path / "out.json")
    with pytest.raises(FileNotFoundError):
        view(tmp_path / "absent.h5")


def test_zeros_among_the_strings_of_a_result_do_not_hang_its_reader():
    data = (FORMAT_2 / "sweep.h5").read_bytes()
    start = data.index(b"GCOL") + 16
    zeroed = data[:start] + bytes(512) + data[start + 512 :]
    script = "import sys, fracable; fracable.open_result(sys.stdin.buffer).members"
    done = subprocess.run([sys.executable, "-c", script], input=zeroed, capture_output=True, timeout=60)
    assert b"FormatError: the result file is damaged" in done.stderr
