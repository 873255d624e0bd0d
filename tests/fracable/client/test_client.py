import io
import sys
import types

import numpy as np
import pytest
from pydantic import ValidationError

import fracable
from fracable.client import Client, ServiceError
from fracable.progress import progress_bar
from tests.fracable.studies.characterize.files import current_step, write
from tests.fracable.studies.documents import charged, decay, decayed, patch
from tests.support.cells import ASC, SWC, steady, steady_voltage
from verification.problems import endless

STEP = "time (ms),current (pA)\n0,2\n20,2\n"


@pytest.fixture
def client(service):
    with Client(service.url) as client:
        yield client


def test_the_verbs_give_what_they_give_here(client):
    solved = client.solve(fracable.Problem.model_validate(decay()))
    assert type(solved) is fracable.SolveResult
    assert solved.probes["middle"] == pytest.approx(decayed(solved.probes.t), rel=1e-5)

    vary, grids = {"parameters.amp": np.array([1, 3])}, [{"nx": 4}, {"nx": 8}, {"nx": 16}]
    for verb, argument in [("sweep", vary), ("convergence", grids)]:
        there, here = (getattr(owner, verb)(decay(), argument, label="same") for owner in (client, fracable))
        assert (type(there), there.label) == (type(here), "same")
        tables = [each.to_dataframe().drop(columns="grid_seconds", errors="ignore") for each in (there, here)]
        assert tables[0].equals(tables[1])


def test_a_fit_to_a_recording_named_by_its_path(client, tmp_path):
    rows = "".join(f"{t},{charged(t, 0.002)}\n" for t in range(1, 21))
    (tmp_path / "trace.csv").write_text(f"time (ms),voltage (mV)\n{rows}")
    data = {"probe": "end", "value": {"waveform": tmp_path / "trace.csv"}}
    problem = patch("amp", parameters={"amp": 0.001})
    found = client.fit(problem, ["parameters.amp"], data, starts=2, seed=1)
    assert type(found) is fracable.FitResult
    assert found.parameters["parameters.amp"].value == pytest.approx(0.002, rel=1e-4)


@pytest.mark.system
def test_cells_keep_the_names_of_their_files_and_one_that_is_refused_keeps_its_row(client, tmp_path):
    (tmp_path / "empty.csv").touch()
    paths = [tmp_path / "empty.csv", write(tmp_path / "cell.csv", current_step(-40))]
    with pytest.warns(fracable.FracableWarning, match="empty.csv: the file is empty"):
        refused, cell = client.characterize(paths).cells
    assert (refused.name, refused.properties, cell.name) == ("empty.csv", {}, "cell.csv")
    assert cell.properties["input_resistance_mohm"].value == pytest.approx(200, rel=0.02)
    assert cell.request["data"][0]["value"]["waveform"] == str(paths[1])


def test_a_stimulus_as_a_path_a_column_arrays_or_an_upload(client, tmp_path):
    path = tmp_path / "step.csv"
    path.write_text(STEP)
    column = fracable.read_recording(path)["current"]
    arrays = (np.array([0, 20]), np.array([0.002, 0.002]))
    uploads = [{"waveform": client.upload(file)} for file in (path, fracable.read_recording(path))]
    for value in ({"waveform": path}, column, arrays, *uploads):
        assert client.solve(patch(value)).probes["end"][-1] == pytest.approx(charged(20, 0.002), rel=1e-4)


def test_arrays_that_are_too_long_for_a_body_are_uploaded(client):
    times = np.linspace(0, 2e4, 1_000_000) ** 1.1
    held = {"times": times, "values": np.where(times < 19.99, 0.002, np.pi), "interpolation": "previous"}
    assert client.solve(patch(held)).probes["end"][2] == pytest.approx(charged(10, 0.002), rel=1e-4)


def test_a_morphology_as_a_path_an_object_or_an_upload(client, tmp_path):
    swc, asc = tmp_path / "cell.swc", tmp_path / "cell.ASC"
    swc.write_text(SWC)
    asc.write_text(ASC)
    cell = fracable.read_morphology(swc)
    for file in (swc, cell, client.upload(swc), client.upload(asc), client.upload(cell)):
        assert client.solve(steady({"file": file})).probes["soma"][-1] == pytest.approx(steady_voltage())


def test_errors_and_warnings_are_those_of_a_local_solve(client):
    with pytest.raises(ValidationError) as refusal:
        client.solve(decay(sourec=1))
    assert [entry["loc"] for entry in refusal.value.errors()] == [("sourec",)]
    with pytest.raises(fracable.SolveError, match="initial"):
        client.solve(decay(initial="sqrt(x - 0.5)"))
    with pytest.warns(fracable.FracableWarning) as caught:
        client.solve(patch({"times": [0, 1], "values": [0, 1e-3]}))
    assert caught[0].filename == __file__


def test_a_job_is_found_again_downloaded_and_deleted(client):
    job = client.submit(decay(label="kept"), idempotency_key="the client's own key")
    assert client.submit(decay(label="kept"), idempotency_key="the client's own key").id == job.id
    assert client.job(job.id).result().label == "kept"
    assert (job.refresh().status, job.summary.warnings) == ("succeeded", [])
    job.download(drawing := io.BytesIO(), "svg")
    assert b"<svg" in drawing.getvalue()
    job.delete()
    with pytest.raises(ServiceError) as gone:
        client.job(job.id)
    assert gone.value.status == 404


def test_a_wait_ends_on_time_and_a_cancelled_job_has_no_result(client):
    job = client.submit(endless())
    try:
        assert not job.wait(timeout=0.05).has_ended
        assert client.cancel(job.id).status == "cancelled"
        with pytest.raises(fracable.SolveError, match="was cancelled"):
            job.result()
    finally:
        job.delete()


def test_interrupting_a_verb_cancels_its_job(client, service):
    def interrupt(fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        client.solve(endless() | {"label": "interrupted"}, progress=interrupt)
    (job,) = service.client.get("/jobs", params={"label": "interrupted"}).json()["jobs"]
    service.client.delete(job["links"]["self"])
    assert job["status"] == "cancelled"


def test_a_notebook_gets_a_bar_that_goes_at_the_end(monkeypatch):
    shown = []

    def display(bundle, **_):
        shown.append(bundle["text/plain"])
        return types.SimpleNamespace(update=display)

    ipython = types.SimpleNamespace(
        get_ipython=lambda: types.SimpleNamespace(kernel=None), display=types.SimpleNamespace(display=display)
    )
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    with progress_bar() as progress:
        progress(0.25)
    assert shown == ["solving 0%", "solving 25%", ""]
