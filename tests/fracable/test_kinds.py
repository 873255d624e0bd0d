"""The registry: a new kind needs one module and one registration, and an unknown kind is an error."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import fracable
from fracable import studies
from fracable.errors import InputError, UnknownKindError
from tests.fracable.studies.documents import decay, decayed
from verification.services import FRACABLE, clean_environment, running_service

REQUEST = {"problem": decay(), "peaks_after": 0.5}
PEAK = pytest.approx(float(decayed(0.5)), rel=1e-5)


@pytest.fixture
def with_toy(tmp_path):
    """The environment of a process for which the toy study is installed."""
    site = tmp_path / "site"
    record = site / "toy_study-1.dist-info"
    record.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("toy_study.py"), site)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: toy-study\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[fracable.studies]\npeaks = toy_study:PeaksStudy\n")
    (tmp_path / "request.json").write_text(json.dumps(REQUEST))
    return {"PYTHONPATH": site}


def printed(command, folder, env):
    done = subprocess.run(command, cwd=folder, env=clean_environment(env), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_toy_study_runs_in_python(with_toy, tmp_path):
    script = """
import fracable
fracable.run("request.json").save("out.h5")
print(fracable.open_result("out.h5").to_xarray().peak.sel(probe="middle").item())
"""
    assert float(printed([sys.executable, "-c", script], tmp_path, with_toy)) == PEAK


def test_a_toy_study_runs_on_the_command_line_and_can_be_repeated(with_toy, tmp_path):
    printed([FRACABLE, "solve", "request.json", "-o", "out.h5", "-o", "out.csv"], tmp_path, with_toy)
    assert float((tmp_path / "out.csv").read_text().split(",")[-1]) == PEAK
    again = json.loads(printed([FRACABLE, "solve", "out.h5"], tmp_path, with_toy))
    assert again["peaks"] == {"middle": PEAK}


@pytest.mark.system
def test_a_toy_study_runs_over_http(with_toy, tmp_path):
    with running_service(tmp_path, workers=1, env=with_toy) as service:
        job = service.ended(service.submit(REQUEST, "/peaks"))
        assert (job["kind"], job["status"]) == ("peaks", "succeeded")
        assert service.client.get(job["links"]["result"]).json()["peaks"] == {"middle": PEAK}
        assert service.client.get(job["links"]["csv"]).text.startswith("probe,peak")
        assert service.client.get(job["links"]["plot"]).content.startswith(b"\x89PNG")
        assert service.client.post("/peaks", json={"problem": decay()}).status_code == 422
        specification = service.client.get("/openapi.json").json()
        assert specification["paths"]["/peaks"]["post"]["summary"] == "Find the probes' peaks"
        assert "PeaksView" in specification["components"]["schemas"]


def test_an_unknown_kind_is_an_error_everywhere(tmp_path):
    stored = studies.dump(studies.make_study("solve", decay())).replace(b'"kind":"solve"', b'"kind":"peaks"')
    path = tmp_path / "out.h5"
    fracable.solve(decay()).save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["kind"] = "peaks"
    for attempt in (
        lambda: studies.make_study("peaks", REQUEST),
        lambda: studies.load(stored),
        lambda: studies.study_of_result(path),
        lambda: studies.view_json(path),
        lambda: fracable.open_result(path),
    ):
        with pytest.raises(
            UnknownKindError, match="'peaks' is not a kind of job; the kinds are solve, sweep"
        ):
            attempt()


@pytest.mark.parametrize(
    ("keys", "kind"), [(["equation"], "solve"), (["problem", "vary"], "sweep"), (["grids"], "convergence")]
)
def test_the_keys_tell_the_kind(keys, kind):
    assert studies.kind_of(dict.fromkeys(keys)) == kind


@pytest.mark.parametrize(
    ("keys", "message"), [(["problem", "varry"], "needs vary for a sweep"), (["vary", "grids"], "only one")]
)
def test_a_kind_that_is_in_doubt_is_not_guessed(keys, message):
    with pytest.raises(InputError, match=message):
        studies.kind_of(dict.fromkeys(keys))
