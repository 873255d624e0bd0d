import re
import resource
import time
from contextlib import suppress

import psutil
import pytest

from tests.fracable.studies.characterize.files import current_step, table
from verification.problems import assert_solved, assert_swept, decay, endless, files_of, start
from verification.services import eventually, is_alive, running_service

AMPLITUDES = list(range(1, 201))
SWEEP = {"problem": decay(), "vary": {"parameters.amp": AMPLITUDES}}


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with running_service(
        tmp_path_factory.mktemp("pair"), 2, {"FRACABLE_LEASE_SECONDS": 2, "FRACABLE_MAX_ATTEMPTS": 2}
    ) as service:
        yield service


def workers_on(service, job_id):
    return set(re.findall(rf"worker\[(\d+)\] job {job_id} \(part \d+\): started", service.log))


def test_a_sweep_spreads_over_the_workers_and_survives_the_death_of_one(pair):
    solvers = eventually(lambda: len(found := pair.descendants("solver")) == 2 and found)
    for solver in solvers:
        solver.suspend()
    job_id = pair.submit(SWEEP, "/sweep")
    eventually(lambda: len(workers_on(pair, job_id)) == 2)
    psutil.Process(solvers[0].ppid()).kill()
    solvers[1].resume()
    assert_swept(pair, job_id, AMPLITUDES)
    eventually(lambda: len(files_of(pair, job_id)) == 1)


@pytest.mark.system
def test_cells_spread_over_the_workers_survive_the_death_of_one_and_can_be_cancelled(pair):
    upload = pair.client.post("/waveforms", content=table(current_step(-40))).json()["id"]
    cell = {"recordings": [{"waveform": upload}]}
    cancelled = start(pair, {"cells": [cell] * 200}, "/characterize")
    eventually(lambda: pair.job(cancelled)["progress"] > 0)
    assert pair.client.post(f"/jobs/{cancelled}/cancel").json()["status"] == "cancelled"
    eventually(lambda: files_of(pair, cancelled) == ["request"])

    assert_solved(pair, pair.submit(decay(2)), 2)
    job_id = pair.submit(
        {"cells": [cell, cell, {"recordings": [{"waveform": "gone"}]}, cell]}, "/characterize"
    )
    psutil.Process(int(min(eventually(lambda: len(found := workers_on(pair, job_id)) == 2 and found)))).kill()
    eventually(lambda: pair.job(job_id)["status"] == "succeeded", 120)
    *fitted, gone, last = pair.client.get(f"/jobs/{job_id}/result").json()["cells"]
    assert "there is no upload 'gone'" in gone["error"]
    for each in (*fitted, last):
        assert each["properties"]["input_resistance_mohm"]["value"] == pytest.approx(200, rel=0.02)


def test_a_solve_passes_slow_members_and_cancel_stops_them_all(pair):
    job_id = start(pair, {"problem": endless(), "vary": {"equation.k1": AMPLITUDES[:20]}}, "/sweep")
    eventually(lambda: len(workers_on(pair, job_id)) == 2)
    assert_solved(pair, pair.submit(decay(2)), 2)
    solvers = pair.descendants("solver")
    assert pair.job(job_id)["status"] == "running"
    assert pair.client.post(f"/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    eventually(lambda: sum(not is_alive(solver) for solver in solvers) == 2)
    eventually(lambda: files_of(pair, job_id) == ["request"])


def sweep_with_a_slow_member():
    problem = endless() | {"grid": {"nx": 40, "ny": 40, "nt": 4}}
    sources = [*map(str, range(20)), problem["source"], *map(str, range(21, 64))]
    return {"problem": problem | {"source": 0}, "vary": {"source": sources}}


def failures(service, job_id):
    assert service.ended(job_id)["status"] == "succeeded"
    members = service.client.get(f"/jobs/{job_id}/result").json()["members"]
    return {index: member["error"] for index, member in enumerate(members) if member["status"] == "failed"}


def test_a_member_that_runs_too_long_fails_alone(hasty):
    failed = failures(hasty, hasty.submit(sweep_with_a_slow_member(), "/sweep"))
    assert list(failed) == [20]
    assert "FRACABLE_MAX_JOB_SECONDS" in failed[20]


@pytest.mark.system
@pytest.mark.skipif(not psutil.LINUX, reason="sets the limits of another process")
def test_a_member_that_keeps_killing_its_process_fails_alone(pair):
    job_id = pair.submit(sweep_with_a_slow_member(), "/sweep")
    while not pair.job(job_id)["finished_at"]:
        for solver in pair.descendants("solver"):
            with suppress(psutil.Error):
                # Only the slow member can use this much: the system then ends its process.
                if solver.rlimit(resource.RLIMIT_CPU)[1] == resource.RLIM_INFINITY:
                    seconds = int(sum(solver.cpu_times()[:2])) + 5
                    solver.rlimit(resource.RLIMIT_CPU, (seconds, seconds))
        time.sleep(0.1)
    failed = failures(pair, job_id)
    assert list(failed) == [20]
    assert "signal 9" in failed[20]
