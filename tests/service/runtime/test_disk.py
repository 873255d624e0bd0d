"""`fracable serve` on a disk that is full, or whose files were damaged or cleaned away."""

import shutil
import subprocess
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

from verification.problems import assert_solved, assert_swept, decay, files_of
from verification.services import eventually, refused_start, running_service

pytestmark = pytest.mark.system


@contextmanager
def small_disk(folder, options):
    folder.mkdir()
    mounting = subprocess.run(
        ["mount", "-t", "tmpfs", "-o", options, "tmpfs", folder], capture_output=True, text=True
    )
    if mounting.returncode:
        pytest.skip(f"a small file system cannot be mounted here: {mounting.stderr.strip()}")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.fixture(scope="module")
def cramped(tmp_path_factory):
    """A service whose data folder is a disk of 20 MB, with the default reserve."""
    folder = tmp_path_factory.mktemp("cramped")
    with small_disk(folder / "data", "size=20m,nr_inodes=2000"), running_service(folder, 1) as service:
        yield service


def delete_all(service):
    for job in service.client.get("/jobs", params={"limit": 100}).json()["jobs"]:
        assert service.client.delete(f"/jobs/{job['id']}").status_code == 204


def test_many_small_results_end_in_a_refusal_while_reading_and_deleting_go_on(cramped):
    (broker,) = cramped.descendants("broker")
    accepted = []
    while (response := cramped.client.post("/solve", json=decay(nx=500, nt=100))).status_code == 202:
        accepted.append(response.json()["id"])
        assert cramped.ended(accepted[-1])["status"] == "succeeded"
    assert len(accepted) > 30
    assert response.status_code == 507
    assert "FRACABLE_DISK_RESERVE_BYTES" in response.json()["detail"]
    assert cramped.client.post("/waveforms", content="t,v\n0,0\n1,1\n").status_code == 507
    cramped.not_ready("The disk is full")

    assert_solved(cramped, accepted[0], stride=50)
    delete_all(cramped)
    assert_solved(cramped, cramped.submit(decay(2)), 2)
    assert cramped.descendants("broker") == [broker]


@pytest.mark.parametrize("route", ["/solve", "/sweep"])
def test_a_job_that_is_larger_than_the_disk_fails_alone(cramped, route):
    sweep = {"problem": decay(nt=20_000), "vary": {"parameters.amp": list(range(200))}}
    job_id = cramped.submit(sweep if route == "/sweep" else decay(nx=40_000, nt=100), route)
    assert "disk is full: this job needs" in cramped.ended(job_id)["error"]
    eventually(lambda: not files_of(cramped, job_id))
    cramped.ready()
    assert_solved(cramped, cramped.submit(decay(3)), 3)


def test_a_sweep_needs_little_more_disk_than_its_result(cramped):
    delete_all(cramped)
    eventually(lambda: not list(cramped.data_dir.glob("files/jobs/*/*")))
    amplitudes = list(range(1, 1 + int(0.6 * shutil.disk_usage(cramped.data_dir).free / (8 * 101 * 501))))
    job_id = cramped.submit(
        {"problem": decay(nx=500, nt=100), "vary": {"parameters.amp": amplitudes}}, "/sweep"
    )
    assert_swept(cramped, job_id, amplitudes)
    delete_all(cramped)


def test_deleting_works_when_another_program_has_taken_the_last_byte(cramped):
    job_id = cramped.submit(decay(4))
    assert_solved(cramped, job_id, 4)
    eventually((cramped.data_dir / "broker" / "ballast").exists)
    hog = cramped.data_dir / "hog"
    with pytest.raises(OSError, match="No space"):
        hog.write_bytes(bytes(30_000_000))
    try:
        cramped.not_ready("The disk is full")
        eventually(lambda: cramped.client.get(f"/jobs/{job_id}/result").is_success)
        assert cramped.client.delete(f"/jobs/{job_id}").status_code == 204
        assert cramped.client.post("/solve", json=decay()).status_code == 507
    finally:
        hog.unlink()
    cramped.ready()
    assert_solved(cramped, cramped.submit(decay(5)), 5)


def test_a_disk_that_runs_out_of_files_counts_as_full(cramped):
    hog = cramped.data_dir / "hog"
    hog.mkdir()
    try:
        with pytest.raises(OSError, match="No space"):
            list(map(Path.touch, (hog / str(number) for number in count())))
        assert "number of files" in cramped.client.post("/solve", json=decay()).json()["detail"]
    finally:
        shutil.rmtree(hog)
    cramped.ready()


def test_accepted_jobs_wait_while_there_is_no_room(tmp_path):
    with running_service(tmp_path, 0) as service:
        job_id = service.submit(decay(2))
    with running_service(
        tmp_path, 1, {"FRACABLE_DISK_RESERVE_BYTES": "1000PB"}, until_ready=False
    ) as service:
        service.not_ready("No worker can take jobs. The disk is full")
        assert service.client.post("/solve", json=decay()).status_code == 507
        assert service.job(job_id)["attempts"] == 0
    with running_service(tmp_path, 1) as service:
        assert_solved(service, job_id, 2)


def test_the_service_starts_on_a_disk_that_filled_while_it_was_down(tmp_path):
    with small_disk(tmp_path / "data", "size=20m") as disk:
        with running_service(tmp_path, 0) as service:
            job_id = service.submit(decay())
            ballast = (disk / "broker" / "ballast").read_bytes()
        (disk / "broker" / "ballast").write_bytes(ballast)  # running_service removes it
        with pytest.raises(OSError, match="No space"):
            (disk / "hog").write_bytes(bytes(30_000_000))
        with running_service(tmp_path, 0) as service:
            assert service.client.delete(f"/jobs/{job_id}").status_code == 204


def test_a_torn_tail_is_cut_and_damage_in_the_middle_is_refused(tmp_path):
    with running_service(tmp_path, 0) as service:
        job_id = service.submit(decay(2))
        service.kill()
    (path,) = service.data_dir.glob("broker/appendonlydir/*.incr.aof")
    whole = path.read_bytes()

    path.write_bytes(whole[:200] + bytes(100) + whole[300:])
    assert "records follow" in refused_start(tmp_path, "serve", "--port", 0, "--data-dir", service.data_dir)

    torn = whole + b"*1\r\n$5\r\nMULTI\r\n*2\r\n$3\r\nDEL\r\n$41\r\nfrac" + bytes(4096)
    path.write_bytes(torn)
    with running_service(tmp_path, 1) as service:
        assert_solved(service, job_id, 2)
        (copy,) = service.data_dir.glob("broker/damaged/*")
        assert copy.read_bytes() == torn
        assert f"Its last {len(torn) - len(whole):,} bytes were cut off. A copy is in {copy}" in service.log


def test_cleaned_away_and_cut_files(tmp_path):
    with running_service(tmp_path, 1) as service:
        for is_killed in (True, False):
            (broker,) = service.descendants("broker")
            socket = Path(service.redis_url.removeprefix("unix://"))
            shutil.rmtree(socket.parent)
            if is_killed:
                broker.kill()
            eventually(socket.exists)
            assert socket.parent.stat().st_mode & 0o777 == 0o700
            service.ready()
            assert_solved(service, job_id := service.submit(decay(2)), 2)
        assert "has lost its socket file" in service.log

        result = service.data_dir / "files" / "jobs" / job_id / "1.h5"
        result.write_bytes(result.read_bytes()[:3000])
        for view in ("result", "result.h5", "probes.csv", "plot.png"):
            response = service.client.get(f"/jobs/{job_id}/{view}")
            assert response.status_code == 409
            assert "it has 3,000 bytes" in response.json()["detail"]
