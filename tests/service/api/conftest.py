import sys
from contextlib import suppress

import httpx
import pytest

from verification.services import PATIENCE_SECONDS, eventually, free_port, running, running_service


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """A service with two keys, small limits and no worker, so that its jobs stay queued."""
    env = {
        "FRACABLE_API_KEYS": "key-of-lab-one, key-of-lab-two",
        "FRACABLE_MAX_BODY_BYTES": 50_000,
        "FRACABLE_MAX_UPLOAD_BYTES": 2_000_000,
        "FRACABLE_MAX_RECORDING_NUMBERS": 100,
        "FRACABLE_MAX_MORPHOLOGY_SAMPLES": 3,
        "FRACABLE_MAX_QUEUED_JOBS": 5,
        "FRACABLE_MAX_SWEEP_MEMBERS": 4,
        "FRACABLE_LOG_LEVEL": "debug",
    }
    with running_service(tmp_path_factory.mktemp("guarded"), workers=0, env=env) as service:
        yield service


@pytest.fixture
def one(guarded):
    """The first key's header. Its jobs are removed afterwards, so that the queue has room."""
    headers = {"Authorization": "Bearer key-of-lab-one"}
    yield headers
    for job in guarded.client.get("/jobs", headers=headers).json()["jobs"]:
        guarded.client.delete(job["links"]["self"], headers=headers)


@pytest.fixture(scope="session")
def brokerless(tmp_path_factory):
    """A client of the bare application under uvicorn, with a public address, no keys and no broker."""
    port = free_port()
    env = {
        "FRACABLE_REDIS_URL": "unix:///nonexistent/broker?password=word-of-the-broker",
        "FRACABLE_PUBLIC_URL": "https://lab.example/tools/cable",
        "FRACABLE_ALLOWED_HOSTS": "Bench.example",
    }
    command = [sys.executable, "-m", "uvicorn", "--factory", "service.app:create_app", "--port", port]
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE_SECONDS, trust_env=False)

    def answers():
        with suppress(httpx.TransportError):
            return client.get("/healthz")

    with running(command, tmp_path_factory.mktemp("brokerless"), env), client:
        eventually(answers)
        yield client
