"""`fracable serve` as a whole: starting, refusing to start, stopping and being killed."""

import re
import shutil
import signal
import socket
import subprocess
from urllib.parse import urlsplit

import pytest

from verification.problems import assert_solved, decay, start_stuck
from verification.services import (
    FRACABLE,
    eventually,
    is_alive,
    refused_start,
    running,
    running_service,
    serving,
)

SHORT_LEASE = {"FRACABLE_LEASE_SECONDS": 2}


def test_a_taken_port(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} on 127.0.0.1 is already in use" in refused_start(
            tmp_path, "serve", "--port", port
        )


def test_a_data_folder_in_use(tmp_path, service):
    assert "already in use" in refused_start(tmp_path, "serve", "--port", 0, "--data-dir", service.data_dir)
    assert_solved(service, service.submit(decay()))


def test_another_address_needs_keys_or_the_flag(tmp_path):
    line = refused_start(tmp_path, "serve", "--host", "0.0.0.0", "--port", 0)
    assert "FRACABLE_API_KEYS" in line
    assert "--allow-open-access" in line


def test_a_bad_setting_is_named(tmp_path):
    assert "FRACABLE_MAX_NT" in refused_start(tmp_path, "serve", "--port", 0, FRACABLE_MAX_NT="many")


def test_a_worker_needs_a_broker(tmp_path):
    assert "FRACABLE_REDIS_URL" in refused_start(tmp_path, "worker")


def test_the_printed_line_works_from_an_awkward_folder_and_ctrl_c_leaves_nothing(tmp_path):
    folder = tmp_path / ("a long name, with spaces and µ " * 4)
    folder.mkdir()
    for name in ("solver", "worker", "service", "celeryconfig"):
        (folder / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    with running_service(folder, 1, {"CELERY_BROKER_URL": "memory://"}) as service:
        line = re.search(r"curl .*", service.log)[0]
        assert '"status":"succeeded"' in subprocess.check_output(
            f"{line} -s --noproxy '*'", shell=True, text=True
        )
        family = service.descendants()
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(60) == 0
        eventually(lambda: not any(map(is_alive, family)))
        assert "Traceback" not in service.log
        assert "WARNING" not in service.log


@pytest.mark.system
def test_stopping_ends_open_requests_without_a_traceback(tmp_path):
    def begin(request):
        line = socket.create_connection(("127.0.0.1", urlsplit(service.url).port), 60)
        line.sendall(f"{request}\r\nHost: localhost\r\n\r\n".encode())
        with line:
            return line.makefile("rb")

    with running_service(tmp_path, 0) as service:
        job_id = service.submit(decay())
        with (
            begin(f"GET /jobs/{job_id} HTTP/1.1\r\nPrefer: wait=60") as wait,
            begin("POST /waveforms HTTP/1.1\r\nContent-Length: 100") as upload,
            begin(f"GET /jobs/{job_id}/events HTTP/1.1") as events,
        ):
            assert any(b"event: progress" in line for line in events)
            service.process.terminate()
            assert service.process.wait(60) == 0
            assert "Traceback" not in service.log
            assert events.read().endswith(b"\r\n0\r\n\r\n")  # the stream has its last chunk
            assert b'"status":"queued"' in wait.read()
            assert upload.read().startswith(b"HTTP/1.1 503")


@pytest.mark.system
def test_sigterm_hands_a_job_back_and_a_copy_of_the_folder_finishes_it(tmp_path):
    one_attempt = {"FRACABLE_MAX_ATTEMPTS": 1, "FRACABLE_LEASE_SECONDS": 1000}
    with running_service(tmp_path / "old", 1, one_attempt) as service:
        job_id = start_stuck(service, 2)
        family = service.descendants()
        service.process.terminate()
        assert service.process.wait(60) == 0
        eventually(lambda: not any(map(is_alive, family)))
    shutil.copytree(service.data_dir, tmp_path / "new" / "data")
    with running_service(tmp_path / "new", 1, one_attempt) as service:
        assert_solved(service, job_id, 2)


@pytest.mark.parametrize("victims", ["all", pytest.param("parent", marks=pytest.mark.system)])
def test_accepted_jobs_survive_kill_9(tmp_path, victims):
    with running_service(tmp_path, 1, SHORT_LEASE) as service:
        interrupted = start_stuck(service, 2)
        family = service.descendants()
        just_accepted = service.submit(decay(3))
        service.kill() if victims == "all" else service.process.kill()
        service.process.wait()
    with running_service(tmp_path, 1, SHORT_LEASE, port=service.client.base_url.port) as service:
        assert_solved(service, interrupted, 2)
        assert_solved(service, just_accepted, 3)
        assert not any(map(is_alive, family))


@pytest.mark.parametrize(
    ("flags", "env"),
    [(["--allow-open-access"], {}), ([], {"FRACABLE_API_KEYS": "a-key"})],
    ids=["flag", "keys"],
)
def test_keys_or_the_flag_allow_another_address(tmp_path, flags, env):
    # The system reads 127.1 as loopback, so nothing is exposed, but the service does not.
    command = ["serve", "--host", "127.1", "--port", 0, "--workers", 0]
    assert "--allow-open-access" in refused_start(tmp_path, *command)
    with (
        running([FRACABLE, *command, *flags], tmp_path, env) as started,
        serving(started, tmp_path) as service,
    ):
        assert service.client.get("/jobs", headers={"Authorization": "Bearer a-key"}).status_code == 200
