"""Morphologies in studies, and trees in their results."""

import numpy as np
import pytest
import xarray
from pydantic import ValidationError

import fracable
from fracable import studies
from fracable.errors import InputError
from fracable.readers.morphologies import read_morphology_file
from fracable.results import Selection
from fracable.synthetic import pyramidal_cell
from solver import Limits
from tests.fracable.studies.documents import ball, ball_and_stick, faults, impedance_of, neuron

STICK = {"swc": ball_and_stick()}
FRAMES = {"probes": [{"name": "soma", "at": "soma"}], "times": [0, 400]}


def settled(length=200, **place):
    return pytest.approx(0.01 * impedance_of(length, **place).real, rel=1e-5)


@pytest.fixture
def cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"ball": ball(), "short": ball_and_stick(200), "long": ball_and_stick(900)}.items():
        (tmp_path / f"{name}.swc").write_text(text)
    return tmp_path


def repeated(path):
    """The result of doing a file's work again, through the form in which a worker gets it."""
    studies.run(studies.load(studies.dump(studies.study_of_result(path))), path.with_name("again.h5"))
    return fracable.open_result(path.with_name("again.h5"))


def test_a_morphology_may_be_text_a_path_or_an_object(cells):
    cell = fracable.read_morphology("short.swc")
    for morphology in (
        STICK,
        {"file": "short.swc"},
        {"file": cells / "short.swc"},
        {"file": cell},
        cell,
        {"samples": cell.samples},
    ):
        assert fracable.solve(neuron(morphology)).probes["soma"][-1] == settled()


@pytest.mark.parametrize(("at", "place"), [("soma", "the soma"), (7, "sample 7 (100 µm out)")])
def test_the_input_resistance_is_shown_with_its_place(at, place):
    result = fracable.solve(neuron(STICK, point_sources=[{"at": at, "value": 0.01}]))
    assert f"MΩ at {place}\n" in repr(result)


def test_a_result_holds_its_morphology_and_can_be_repeated(cells):
    result = fracable.solve(neuron({"file": "short.swc"}, output=FRAMES))
    result.save("out.h5")
    (cells / "short.swc").unlink()
    swept = fracable.sweep(result.problem, {"membrane.cm_uf_cm2": [1]}).members[0]
    for solution in (result, fracable.open_result("out.h5"), repeated(cells / "out.h5"), swept):
        tree = solution.tree
        assert (tree.id.tolist(), tree.parent.tolist(), tree.type.tolist()) == (
            [1, 5, 7, 9],
            [-1, 1, 5, 7],
            [1, 3, 3, 3],
        )
        assert solution.x.tolist() == tree.distance.tolist() == [0, 0, 100, 200]
        assert solution.u[-1] == settled(at=solution.x)
        assert {site.role: site.sample for site in solution.sites} == {"probe": 1, "point_source": 1}
        assert solution.cell.input_resistance_mohm == pytest.approx(impedance_of(200).real, rel=1e-5)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_xarray_opens_a_tree(engine, cells):
    result = fracable.solve(neuron(STICK, output=FRAMES))
    result.save("out.h5")
    data = xarray.load_dataset("out.h5", engine=engine)
    assert data.u.sel(time=400, sample=9).item() == settled(at=200)
    assert (data.sample_radius.units, data.sample_parent.dtype.kind) == ("µm", "i")
    xarray.testing.assert_equal(result.to_xarray(), data)


def test_without_times_a_tree_has_no_frames(cells):
    result = fracable.solve(neuron(STICK))
    result.save("out.h5")
    assert result.u.shape == fracable.open_result("out.h5").u.shape == (0, 4)
    assert "u" not in result.to_xarray()
    for selection in (Selection(), Selection(max_points=10)):
        view = studies.view("out.h5", selection)
        assert (view.t, view.u, view.tree.x) == ([], [], [0, 10, 110, 210])
    with pytest.raises(InputError, match=r"give output\.times"):
        studies.view("out.h5", Selection(frames="-1"))


def test_thinned_frames_keep_every_sample(cells):
    problem = neuron(pyramidal_cell(samples=60), output={"times": "all"}, grid={"nt": 40})
    result = fracable.solve(problem)
    result.save("out.h5")
    view = studies.view("out.h5", Selection(max_points=5))
    assert len(view.t) <= 5
    assert view.u == result.u[np.isin(result.t, view.t)].tolist()
    assert list(result.to_dataframe()) == ["t", "sample", "u"]
    with pytest.raises(InputError, match="every sample"):
        studies.view("out.h5", Selection(stride=2))


def test_a_sweep_over_files(cells):
    lengths = {"ball.swc": 0, "short.swc": 200, "long.swc": 900}
    vary = {"morphology.file": list(lengths), "output.times": [[400], None]}
    fracable.sweep(neuron({}), vary).save("out.h5")
    for name in lengths:
        (cells / name).unlink()
    for member in (*fracable.open_result("out.h5").members, *repeated(cells / "out.h5").members):
        length = lengths[member.values["morphology.file"]]
        assert member.probes["soma"][-1] == settled(length)
        assert (member.tree.id.tolist(), member.x.max()) == ([1, 5, 7, 9] if length else [1], length)
        assert member.u.shape == (len(member.values["output.times"] or []), len(member.x))
    frame = xarray.load_dataset("out.h5", engine="netcdf4").u.sel(file="long.swc").isel(times=0, time_index=0)
    assert frame.values == settled(900, at=np.array([0, 0, 450, 900]))


def test_a_sweep_stores_a_shared_tree_once(cells):
    result = fracable.sweep(neuron({"file": "short.swc"}), {"output.probes[0].at": [7, 9]})
    assert [member.probes["soma"][-1] for member in result.members] == [settled(at=100), settled(at=200)]
    assert [site.distance for member in result.members for site in member.sites if site.role == "probe"] == [
        100,
        200,
    ]
    data = result.to_xarray()
    assert data.sample_x.dims == ("sample",)
    assert "short.swc" not in data.problem


def test_a_sweep_over_scale_keeps_the_ids_and_moves_the_samples(cells):
    result = fracable.sweep(neuron({"file": "ball.swc"}), {"morphology.scale": [1, 2]})
    assert [member.probes["soma"][-1] for member in result.members] == [settled(0), settled(0, radius=20)]
    assert result.to_xarray().sample_radius.sel(sample=1).values.tolist() == [10, 20]


def test_a_sweep_names_uploads_and_blames_the_file_that_does_not_fit():
    files = {"A": read_morphology_file(ball_and_stick()), "B": read_morphology_file(ball())}
    request = {
        "problem": neuron({}, point_sources=[{"at": 9, "value": 0.01}]),
        "vary": {"morphology.file": ["stick", "ball", "lost"]},
        "uploads": {"stick": "A", "ball": "B"},
    }
    found = faults("sweep", request, read_morphology=files.get)
    assert found["problem.point_sources[0].at"].endswith('(with morphology.file = "ball")')
    assert "POST /morphologies" in found["vary.morphology.file[2]"]


def test_a_sweep_counts_the_frames_of_its_trees():
    request = {"problem": neuron(STICK, output={"times": "all"}), "vary": {"membrane.cm_uf_cm2": [1, 2, 3]}}
    assert "60 values" in faults("sweep", request, limits=Limits(max_stored_values=50))["problem.output"]


def test_a_bad_morphology_names_its_field_and_its_line(cells):
    assert "line 2" in faults("solve", neuron({"swc": f"{ball()}2 3 0 0 0 1 8\n"}))["morphology.swc"]
    with pytest.raises(ValidationError, match=r"morphology.file\s+cannot read lost.swc"):
        fracable.solve(neuron({"file": "lost.swc"}))


def test_a_convergence_study_on_a_tree_says_what_to_use():
    found = faults("convergence", {"problem": neuron(STICK), "grids": [{"nx": 4}, {"nx": 8}]})
    assert "sweep over tolerance" in found["problem.morphology"]


def test_what_a_reader_warned_of_reaches_the_result(tmp_path):
    file = read_morphology_file(ball())
    uploads = {"ID": type(file)(samples=file.samples, warnings=("an outline was left out",))}
    study = studies.make_study("solve", neuron({"file": "ID"}), read_morphology=uploads.get)
    summary = studies.run(studies.load(studies.dump(study)), tmp_path / "out.h5")
    assert summary.warnings == ["morphology 'ID': an outline was left out"]


@pytest.mark.parametrize(("second", "names"), [({"morphology.file": "b"}, "ab"), ({}, "ap")])
def test_a_file_that_every_trace_replaces_is_not_uploaded(second, names):
    data = [{"set": {"morphology.file": "a"}}, {"set": second}]
    assert studies.LocalRequest.around("fit", neuron({"file": "p"}), data=data).files().keys() == set(names)


def test_a_request_for_a_service_uploads_its_morphologies(cells):
    cell = fracable.read_morphology("long.swc")
    request = studies.LocalRequest.around(
        "sweep", neuron({"file": "unused"}), vary={"morphology.file": ["ball.swc", cell]}
    )
    files = request.files().values()
    assert [(file.route, read_morphology_file(file.read()).samples.count) for file in files] == [
        ("morphologies", 1),
        ("morphologies", 4),
    ]
