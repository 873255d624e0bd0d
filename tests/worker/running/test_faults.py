"""One process of a real service is killed or frozen during a solve."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from verification.problems import assert_solved, decay, endless, files_of, start, start_stuck
from verification.services import PATIENCE_SECONDS, eventually, is_alive, running_service
from worker.running.celery_app import RUN_NEXT, create_celery
from worker.settings import Settings


def kill(service, role):
    (process,) = eventually(lambda: service.descendants(role))
    process.kill()
    eventually(lambda: not is_alive(process))


def thaw(service):
    for process in service.descendants():
        process.resume()


def test_a_killed_child(fragile):
    job_id = start_stuck(fragile, 2)
    kill(fragile, "solver")
    assert assert_solved(fragile, job_id, 2)["attempts"] == 2
    assert f"job {job_id}: started" in fragile.log


def freeze_while_writing(service):
    """The id of a job whose file is partly written, or None if the job was too quick."""
    assert_solved(service, service.submit(decay()))
    (solver,) = service.descendants("solver")
    job_id = service.submit(decay(3, nx=100_000, nt=100))
    draft = service.data_dir / "files" / "jobs" / job_id / "1.h5.draft"
    while not draft.with_suffix("").exists():
        solver.suspend()
        eventually(lambda: solver.status() == psutil.STATUS_STOPPED)
        if draft.exists() and draft.stat().st_size > 1_000_000:
            return job_id
        solver.resume()
        time.sleep(0.01)
    return None


def test_a_half_written_file_is_never_served(fragile):
    job_id = eventually(lambda: freeze_while_writing(fragile))
    assert fragile.client.get(f"/jobs/{job_id}/result.h5").status_code == 409
    kill(fragile, "solver")
    assert_solved(fragile, job_id, 3, stride=1000)
    assert files_of(fragile, job_id) == ["2.h5"]


def kill_attempt(service, job_id, attempt):
    """It may take two kills, since a process that dies just before it gets the job is simply replaced."""
    eventually(lambda: service.job(job_id)["attempts"] == attempt)
    for seconds in (5, PATIENCE_SECONDS):
        kill(service, "solver")
        with suppress(TimeoutError):
            eventually(
                lambda: len(re.findall(rf"job {job_id}: after .* s, ", service.log)) == attempt, seconds
            )
            return


def test_a_job_that_kills_its_process_every_time(fragile):
    job_id = start(fragile, endless())
    bystander = fragile.submit(decay(4))
    for attempt in (1, 2, 3):
        kill_attempt(fragile, job_id, attempt)
    job = fragile.ended(job_id)
    assert job["status"] == "failed"
    assert "3 attempts" in job["error"]
    assert "signal 9" in job["error"]
    assert_solved(fragile, bystander, 4)


@pytest.mark.system
def test_a_killed_worker_on_default_settings(tmp_path):
    with running_service(tmp_path, 1) as service:
        job_id = start_stuck(service, 5)
        (orphan,) = service.descendants("solver")
        kill(service, "worker")
        eventually(lambda: service.log.count("waiting for jobs") == 2)
        eventually(lambda: service.job(job_id)["attempts"] == 2, seconds=30)
        assert_solved(service, job_id, 5)
        assert not is_alive(orphan)


def test_a_killed_api(fragile):
    job_id = start_stuck(fragile, 6)
    kill(fragile, "api")
    thaw(fragile)
    assert_solved(fragile, job_id, 6)


def test_a_killed_broker(fragile):
    job_id = start_stuck(fragile, 7)
    queued = fragile.submit(decay(8))
    kill(fragile, "broker")
    thaw(fragile)
    assert_solved(fragile, job_id, 7)
    assert_solved(fragile, queued, 8)
    kill(fragile, "broker")  # this time under an idle worker
    eventually(lambda: fragile.client.get("/readyz").is_success)
    assert_solved(fragile, fragile.submit(decay(9)), 9)


def test_a_frozen_broker_gives_503_and_service_resumes(fragile):
    job_id = start_stuck(fragile, 10)
    (broker,) = fragile.descendants("broker")
    broker.suspend()
    try:
        with ThreadPoolExecutor() as pool:
            responses = [
                pool.submit(fragile.client.post, "/solve", json=decay()),
                pool.submit(fragile.client.get, f"/jobs/{job_id}"),
                pool.submit(fragile.client.get, "/readyz"),
            ]
        for response in (future.result() for future in responses):
            assert response.status_code == 503
            assert "Retry-After" in response.headers
        assert fragile.client.get("/healthz").status_code == 200
    finally:
        thaw(fragile)
    assert_solved(fragile, job_id, 10)
    assert_solved(fragile, fragile.submit(decay(11)), 11)


def test_a_frozen_broker_is_reported_without_a_wait_for_a_pool_process(fragile):
    pool_processes = fragile.descendants("pool")
    bodies = {
        "/sweep": json.dumps({"problem": decay(), "vary": {"parameters.amp": [1, 2]}}),
        "/waveforms": "1\n" * 10_000,
    }
    try:
        for process in (*pool_processes, *fragile.descendants("broker")):
            process.suspend()
        with ThreadPoolExecutor() as pool:
            responses = pool.map(lambda route: fragile.client.post(route, content=bodies[route]), bodies)
            assert [response.status_code for response in responses] == [503, 503]
    finally:
        thaw(fragile)


def test_celery_takes_only_json(fragile):
    with create_celery(Settings(redis_url=fragile.redis_url)) as celery:
        celery.send_task(RUN_NEXT, serializer="pickle")
    eventually(lambda: "Refusing to deserialize untrusted content of type pickle" in fragile.log)
    assert_solved(fragile, fragile.submit(decay(16)), 16)


def test_jobs_wait_out_a_storage_that_is_away(fragile):
    files = fragile.data_dir / "files"
    away = files.rename(files.with_name("away"))
    files.symlink_to("nowhere")  # as a share that is not mounted
    try:
        first, second = fragile.submit(decay(14)), fragile.submit(decay(15))
        fragile.not_ready("The storage cannot be used")
        time.sleep(1.5)
    finally:
        away.rename(files.with_name("nowhere"))
    assert assert_solved(fragile, first, 14)["attempts"] <= 2  # 1 if the worker had noticed by itself
    assert assert_solved(fragile, second, 15)["attempts"] == 1


@pytest.mark.system
def test_a_long_call_into_c_keeps_its_lease(tmp_path):
    with running_service(tmp_path, 1, {"FRACABLE_LEASE_SECONDS": 3}) as service:
        job_id = start_stuck(service, 12)
        time.sleep(5)
        thaw(service)
        assert assert_solved(service, job_id, 12)["attempts"] == 1


def test_a_worker_that_wakes_after_its_lease_changes_nothing(tmp_path):
    with running_service(tmp_path, 2, {"FRACABLE_LEASE_SECONDS": 2}) as service:
        job_id = start_stuck(service, 13)
        sleeper = psutil.Process(service.worker_of(job_id))
        sleeper.suspend()
        for solver in service.descendants("solver"):
            solver.resume()  # the sleeper's child finishes a file of its own
        job = assert_solved(service, job_id, 13)
        served = service.client.get(f"/jobs/{job_id}/result.h5")

        sleeper.resume()
        eventually(lambda: "dropped" in service.log)
        eventually(lambda: files_of(service, job_id) == ["2.h5"])
        assert service.job(job_id) == job
        again = service.client.get(f"/jobs/{job_id}/result.h5")
        assert (again.content, again.headers["ETag"]) == (served.content, served.headers["ETag"])
