"""A client that openapi-python-client generates from the specification works on every kind of route."""

import json
import sys

import pytest

from tests.fracable.studies.documents import charged, patch
from tests.support.installing import UV, run

pytestmark = pytest.mark.system

# Run as a tool of its own, because it would hold back the versions of httpx and typer that we pin.
GENERATOR = "openapi-python-client==0.29.1"

PROGRAM = """
import io, json, sys
from generated import Client
from generated.api.jobs import delete_job, get_job, list_jobs
from generated.api.morphologies import get_morphology, upload_morphology
from generated.api.results import get_csv, get_hdf5, get_plot, get_result
from generated.api.solving import solve
from generated.api.waveforms import upload_waveform
from generated.models import Problem
from generated.types import File

client = Client(sys.argv[1], raise_on_unexpected_status=True)
cell = upload_morphology.sync(client=client, body=File(io.BytesIO(b"1 1 0 0 0 5 -1")))
assert get_morphology.sync(cell.id, client=client).samples == 1
upload = upload_waveform.sync(client=client, body=File(io.BytesIO(b"t (ms),I (pA)\\n0,2\\n20,2\\n")))
problem = Problem.from_dict(json.loads(sys.argv[2].replace("UPLOAD", upload.id)))
job = solve.sync(client=client, body=problem)
job = get_job.sync(job.id, client=client, prefer="wait=60")
assert job.id in [listed.id for listed in list_jobs.sync(client=client).jobs]
assert get_hdf5.sync(job.id, client=client).payload.read(4) == b"\\x89HDF"
assert get_plot.sync(job.id, client=client).payload.read(4) == b"\\x89PNG"
print(get_result.sync(job.id, client=client).probes.values["end"][-1])
print(get_csv.sync(job.id, client=client).split(",")[-1])
assert delete_job.sync_detailed(job.id, client=client).status_code == 204
assert get_job.sync(job.id, client=client).status == 404
"""


def test_it_uploads_solves_and_downloads(service, tmp_path):
    (tmp_path / "openapi.json").write_bytes(service.client.get("/openapi.json").content)
    (tmp_path / "settings.yaml").write_text("post_hooks: []")
    generate = ["generate", "--path=openapi.json", "--config=settings.yaml", "--fail-on-warning"]
    generate += ["--meta=none", "--output-path=generated"]
    run(UV, "tool", "run", "--python", sys.executable, GENERATOR, *generate, folder=tmp_path)
    problem = json.dumps(patch({"waveform": "UPLOAD"}))
    finals = run(sys.executable, "-c", PROGRAM, service.url, problem, folder=tmp_path).split()
    assert list(map(float, finals)) == pytest.approx([charged(20, 0.002)] * 2, rel=1e-4)
