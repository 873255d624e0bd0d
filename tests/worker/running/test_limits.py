"""Cancel, expiry, and the limits of time, memory and disk."""

import resource

import psutil
import pytest

from verification.problems import assert_solved, decay, endless, files_of, start, start_stuck
from verification.services import eventually, is_alive, running_service
from worker.running.executor import share_of_cores


def assert_fails_alone(service, job_id, cause):
    bystander = service.submit(decay(2))
    job = service.ended(job_id)
    assert (job["status"], job["attempts"]) == ("failed", 1)
    assert cause in job["error"]
    assert_solved(service, bystander, 2)
    eventually(lambda: set(files_of(service, job_id)) <= {"request"})  # a long one is kept as a file


def test_cancel_stops_a_queued_job_and_one_in_a_call_into_c(fragile):
    running = start_stuck(fragile)
    (solver,) = fragile.descendants("solver")
    queued = fragile.submit(decay())
    for job_id in (queued, running):
        assert fragile.client.post(f"/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    eventually(lambda: not is_alive(solver))
    assert_solved(fragile, fragile.submit(decay()))
    assert fragile.job(queued)["started_at"] is None
    assert fragile.job(running)["status"] == "cancelled"


def test_delete_stops_a_running_job_and_removes_files(fragile):
    done = fragile.submit(decay())
    assert_solved(fragile, done)
    running = start(fragile, endless())
    eventually((fragile.data_dir / "files" / "jobs" / running).exists)
    for job_id in (done, running):
        assert fragile.client.delete(f"/jobs/{job_id}").status_code == 204
    assert not files_of(fragile, done)
    assert_solved(fragile, fragile.submit(decay()))
    eventually(lambda: not (fragile.data_dir / "files" / "jobs" / running).exists())


@pytest.mark.skipif(not psutil.LINUX, reason="sets the limits of another process")
def test_a_job_that_finds_no_room_for_its_file(fragile):
    assert_solved(fragile, fragile.submit(decay()))
    (solver,) = fragile.descendants("solver")
    solver.rlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))  # writes then fail, as on a full disk
    assert_fails_alone(fragile, fragile.submit(decay(nx=20_000, nt=100)), "disk is full")


def test_the_time_limit(hasty):
    assert_fails_alone(hasty, hasty.submit(endless()), "3 (FRACABLE_MAX_JOB_SECONDS)")


def test_the_memory_limit_counts_memory_and_not_the_size_of_the_result(tmp_path):
    with running_service(tmp_path, 1, {"FRACABLE_MAX_JOB_MEMORY_BYTES": "300MB"}) as service:
        assert_fails_alone(service, service.submit(decay(nx=16_000_000)), "FRACABLE_MAX_JOB_MEMORY_BYTES")
        large = service.submit(decay(nx=40_000, nt=1000, output={"times": "all"}))
        assert_solved(service, large, stride=4000)
        with service.client.stream("GET", f"/jobs/{large}/result.h5") as download:
            assert sum(map(len, download.iter_bytes())) > 300_000_000
        service.client.delete(f"/jobs/{large}")


def test_an_expired_job_goes_with_its_files(tmp_path):
    with running_service(tmp_path, 1, {"FRACABLE_RETENTION_DAYS": 1 / 86_400}) as service:
        job_id = service.submit(decay())
        eventually(lambda: "succeeded" in service.log)
        eventually(lambda: service.client.get(f"/jobs/{job_id}").status_code == 404)
        eventually(lambda: not (service.data_dir / "files" / "jobs" / job_id).exists())
        assert service.client.get("/jobs").json()["jobs"] == []


@pytest.mark.parametrize(
    ("cores", "workers", "busy_steps", "threads"),
    [(8, 8, 1, 8), (8, 8, 2, 4), (8, 8, 500, 1), (8, 2, 500, 4), (2, 8, 8, 1)],
)
def test_cores_are_shared_out(cores, workers, busy_steps, threads):
    assert share_of_cores(cores=cores, workers=workers, busy_steps=busy_steps) == threads


@pytest.mark.system
def test_compiling_does_not_count_against_the_time_limit(tmp_path):
    settings = {"FRACABLE_MAX_JOB_SECONDS": 4, "NUMBA_CACHE_DIR": tmp_path / "kernels"}
    with running_service(tmp_path, 1, settings) as service:
        assert_solved(service, service.submit(decay() | {"scheme": "radau"}))
    assert list((tmp_path / "kernels").rglob("*.nbi"))
