import json
import subprocess
import sys
from pathlib import Path

import pytest

from service.examples import load_example
from tests.support.cells import SWC, steady
from verification.problems import decay
from verification.services import clean_environment, running_service

COMMITTED = Path(__file__).parents[3] / "openapi.json"
SPECIFICATION = json.loads(COMMITTED.read_text())
EXAMPLES = [
    pytest.param(path, example["value"], id=name)
    for path, methods in SPECIFICATION["paths"].items()
    for operation in methods.values()
    for content in operation.get("requestBody", {}).get("content", {}).values()
    for name, example in content.get("examples", {}).items()
]

# Most requests get a real id, so that results are checked as well as refusals.
FUZZING = """
[dictionaries.ids]
values = {ids}

[parameters]
"path.id" = {{ dictionary = "ids", probability = 0.7 }}
"header.Prefer" = "wait=0"

[[operations]]
include-name = "DELETE /jobs/{{id}}"
parameters = {{ "path.id" = "{spare}" }}
"""
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]


def test_the_committed_copy_has_not_drifted(service):
    renewal = "run: .venv/bin/python -m service.app > openapi.json"
    assert service.client.get("/openapi.json").json() == SPECIFICATION, renewal


@pytest.mark.parametrize(("path", "body"), EXAMPLES)
def test_every_example_runs(service, path, body):
    answer = service.client.post(path, json=body).raise_for_status().json()
    if path == "/derivative":
        assert len(answer["values"]) == len(body["values"])
    else:
        assert service.ended(answer["id"])["status"] == "succeeded"


def test_the_documentation_needs_no_other_host(service):
    page = service.client.get("/docs").text
    assert "swagger-ui-bundle.js" in page
    assert "://" not in page


@pytest.mark.system
def test_schemathesis_finds_no_fault_and_no_departure(tmp_path):
    # A service of its own, with limits that keep generated problems small.
    env = {"FRACABLE_MAX_NODES": 5000, "FRACABLE_MAX_NT": 2000, "FRACABLE_MAX_JOB_SECONDS": 2}
    with running_service(tmp_path, workers=1, env=env) as service:
        jobs = [
            service.submit(decay(exact="0")),
            service.submit({"problem": decay(), "vary": {"parameters.amp": [1, 2]}}, "/sweep"),
            service.submit({"problem": decay(), "grids": [{"nx": 4}, {"nx": 8}, {"nx": 16}]}, "/convergence"),
            service.submit(steady({"swc": SWC})),
            service.submit(load_example("fit").body | {"starts": 1}, "/fit"),
        ]
        ids = [service.ended(job)["id"] for job in jobs]
        ids.append(service.client.post("/waveforms", content="0,0\n1,1\n").json()["id"])
        ids.append(service.client.post("/morphologies", content=SWC).json()["id"])
        (tmp_path / "schemathesis.toml").write_text(
            FUZZING.format(ids=json.dumps(ids), spare=service.submit(decay()))
        )
        command = [Path(sys.executable).with_name("schemathesis"), "run", COMMITTED, "--url", service.url]
        command += [
            "--seed=1",
            "--max-examples=10",
            "--phases=coverage,fuzzing",
            f"--checks={','.join(CHECKS)}",
        ]
        command += [r"--exclude-path-regex=plot\.(pdf|svg)"]  # they share their code with plot.png
        command += ["--generation-database=none", "--suppress-health-check=all", "--request-timeout=90"]
        run = subprocess.run(command, cwd=tmp_path, env=clean_environment(), capture_output=True, text=True)
        assert run.returncode == 0, run.stdout[-8000:] + run.stderr
        assert 'route="/jobs/{id}/result",status="200"' in service.client.get("/metrics").text
