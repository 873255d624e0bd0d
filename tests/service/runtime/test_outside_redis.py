"""A service on a Redis that somebody else has set up, with its own users, limits and other tenants."""

import re
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import pytest
import redis

from tests.support.backends import answers, running_broker
from verification.problems import assert_solved, assert_swept, decay, files_of, start_stuck
from verification.services import (
    FRACABLE,
    eventually,
    free_port,
    refused_start,
    running,
    running_service,
    serving,
)

pytestmark = pytest.mark.system


@contextmanager
def outside_redis(folder, *options, port=None):
    """Yields the URL of Debian's Redis, and its administrator's client."""
    with (
        running_broker(folder / "redis", program="redis-server", port=port, more=options) as url,
        redis.Redis.from_url(url, decode_responses=True) as admin,
    ):
        yield url, admin


@contextmanager
def redis_with_users(folder, port, default_rights):
    """Debian's Redis as the manual sets it up, with the default user off. Yields an admin's client."""
    (folder / "redis.conf").write_text(
        f"bind 127.0.0.1\nport {port}\nappendonly yes\nappendfsync always\n"
        f"user default off {default_rights}\n"
        "user admin on >admin-secret ~* &* +@all\n"
        "user lab on >lab-secret ~fracable:* &fracable:changes +@all -@dangerous\n"
    )
    url = f"redis://admin:admin-secret@127.0.0.1:{port}"
    with running(["redis-server", folder / "redis.conf"], folder / "redis"):
        eventually(lambda: answers(url))
        with redis.Redis.from_url(url, decode_responses=True) as admin:
            yield admin


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A service whose user has no channels and no keys but its own, and the administrator's client."""
    folder = tmp_path_factory.mktemp("lab")
    with outside_redis(folder) as (url, admin):
        admin.execute_command("ACL SETUSER lab on >lab-secret ~fracable:* +@all -@dangerous")
        env = {
            "FRACABLE_REDIS_URL": f"redis://lab:lab-secret@127.0.0.1:{urlsplit(url).port}"
            "?db=2&health_check_interval=30",
            "FRACABLE_LEASE_SECONDS": 2,
        }
        with running_service(folder, 1, env) as service:
            yield service, admin


def test_jobs_run_and_waits_end_without_channels(lab):
    service, admin = lab
    job = service.client.post("/solve", json=decay(2), headers={"Prefer": "wait=60"})
    assert job.elapsed.total_seconds() < 60
    assert_solved(service, job.json()["id"], 2)
    assert_swept(
        service, service.submit({"problem": decay(), "vary": {"parameters.amp": [3, 4]}}, "/sweep"), [3, 4]
    )
    assert "will poll" in service.log
    assert "Traceback" not in service.log
    assert all(key.startswith("fracable:") for key in admin.scan_iter())


@pytest.mark.parametrize(("command", "cause"), [("brpop", "'brpop'"), ("zadd", "may not run ZADD")])
def test_a_refused_command_is_named_and_loses_no_job(lab, command, cause):
    service, admin = lab
    admin.execute_command(f"ACL SETUSER lab -{command}")
    try:
        service.not_ready(cause)
        response = service.client.post("/solve", json=decay(5), headers={"Idempotency-Key": command})
        assert response.status_code == (202 if command == "brpop" else 503)
    finally:
        admin.execute_command(f"ACL SETUSER lab +{command}")
    service.ready()
    response = service.client.post("/solve", json=decay(5), headers={"Idempotency-Key": command})
    assert assert_solved(service, response.json()["id"], 5)["attempts"] == 1
    assert "Traceback" not in service.log


def test_a_broker_that_takes_no_writes_is_not_ready(lab):
    service, admin = lab
    admin.config_set("min-replicas-to-write", 1)
    try:
        assert (
            "NOREPLICAS" in service.client.get("/readyz").text
        )  # at once, and not when the heartbeats lapse
        service.not_ready("NOREPLICAS")
    finally:
        admin.config_set("min-replicas-to-write", 0)
    service.ready()
    assert_solved(service, service.submit(decay(2)), 2)


def test_a_running_job_whose_lease_is_gone_runs_again(lab):
    service, admin = lab
    job_id = start_stuck(service, 6)
    admin.delete("fracable:leases")
    assert assert_solved(service, job_id, 6)["attempts"] == 2
    assert f"job {job_id}: it had neither a lease" in service.log


def test_a_lease_from_before_the_clock_was_set_back_lapses_in_time(lab):
    service, admin = lab
    job_id = start_stuck(service, 7)
    service.descendants("worker")[0].kill()
    (lease,) = admin.zrange("fracable:leases", 0, -1)
    admin.zincrby("fracable:leases", 3_600_000, lease)
    admin.incrby("fracable:last_patrol", 3_600_000)
    assert assert_solved(service, job_id, 7)["attempts"] == 2


def test_at_maxmemory_jobs_finish_expire_and_can_be_deleted(lab):
    service, admin = lab
    deleted, expired = service.submit(decay()), service.submit(decay())
    assert_solved(service, expired)
    running_job = start_stuck(service, 8)
    admin.zadd("fracable:expiry", {expired: admin.time()[0] * 1000 + 1500})
    admin.config_set("maxmemory", 1)
    try:
        service.not_ready("maxmemory")
        assert service.client.post("/solve", json=decay()).status_code == 507
        service.descendants("worker")[0].kill()  # its successor has to connect to a full broker
        assert_solved(service, running_job, 8)
        assert service.client.delete(f"/jobs/{deleted}").status_code == 204
        eventually(lambda: not admin.exists(f"fracable:job:{expired}") and not files_of(service, expired))
    finally:
        admin.config_set("maxmemory", 0)
    service.ready()


def test_a_socket_with_its_database_and_password_in_the_query(tmp_path):
    with (
        tempfile.TemporaryDirectory() as short,
        outside_redis(tmp_path, "--unixsocket", f"{short}/s") as (url, admin),
    ):
        env = {"FRACABLE_REDIS_URL": f"unix://{short}/s?db=3&password={urlsplit(url).password}"}
        with running_service(tmp_path, 1, env) as service:
            assert_solved(service, service.submit(decay(2)), 2)
        assert list(admin.info("keyspace")) == ["db3"]


def test_a_storage_that_the_broker_does_not_belong_to_is_refused(tmp_path):
    serve = ["serve", "--port", 0, "--workers", 0]
    with outside_redis(tmp_path) as (url, admin):
        env = {"FRACABLE_REDIS_URL": url}
        with running_service(tmp_path / "first", 1, env) as first:
            for command in (serve, ["worker"]):
                line = refused_start(tmp_path / "second", *command, **env)
                assert "belongs to another storage" in line
                assert str(tmp_path / "second") in line
            assert_solved(first, first.submit(decay(2)), 2)

        admin.delete("fracable:storage")  # as release 0.1 left it
        shutil.rmtree(first.data_dir / "files" / "brokers")
        assert "another storage" in refused_start(tmp_path / "second", *serve, **env)

        adopt = [FRACABLE, *serve, "--adopt-storage"]
        with running(adopt, tmp_path / "second", env) as started, serving(started, tmp_path) as second:
            second.submit(decay())
        assert "another storage" in refused_start(
            tmp_path / "first", *serve, "--data-dir", first.data_dir, **env
        )


def test_the_storage_is_checked_when_a_broker_that_was_away_answers(tmp_path):
    port = free_port()
    with outside_redis(tmp_path, port=port) as (url, _):
        env = {"FRACABLE_REDIS_URL": url}
        with running_service(tmp_path / "first", 0, env) as first:
            job_id = first.submit(decay())
    with ExitStack() as stack:
        stranger = stack.enter_context(
            running([FRACABLE, "worker", "--workers", 1], tmp_path / "second", env)
        )
        eventually(lambda: "Taking no jobs. The broker does not answer. (Error" in stranger.log)
        _, admin = stack.enter_context(outside_redis(tmp_path, port=port))
        assert stranger.process.wait(60) == 1
        assert "another storage" in stranger.log
        assert admin.hget(f"fracable:job:{job_id}", "claims") == "0"


def test_a_worker_that_cannot_solve_does_not_count(tmp_path):
    (tmp_path / "numpy.py").write_text("raise ImportError('a broken installation')")
    with running_service(tmp_path / "api", 0) as api:
        job_id = api.submit(decay())
        command = [FRACABLE, "worker", "--workers", 1, "--data-dir", api.data_dir]
        with running(
            command, tmp_path / "worker", {"FRACABLE_REDIS_URL": api.redis_url, "PYTHONPATH": tmp_path}
        ) as worker:
            api.not_ready("exited with status 1 as it started")
            assert "a broken installation" in worker.log
        assert api.job(job_id)["attempts"] == 0


def test_tls_with_the_labs_own_certificate(tmp_path):
    key, certificate, port = tmp_path / "key", tmp_path / "certificate", free_port()
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=lab -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = [
        "--tls-port",
        port,
        "--tls-cert-file",
        certificate,
        "--tls-key-file",
        key,
        "--tls-auth-clients",
        "no",
    ]
    with outside_redis(tmp_path, *tls) as (url, _):
        secure = f"rediss://:{urlsplit(url).password}@127.0.0.1:{port}?ssl_ca_certs={certificate}"
        with running_service(tmp_path, 1, {"FRACABLE_REDIS_URL": secure}) as service:
            assert_solved(service, service.submit(decay(2)), 2)


def test_the_documented_access_rules_refuse_nothing_and_keep_jobs_over_a_restart(tmp_path):
    port = free_port()
    env = {"FRACABLE_REDIS_URL": f"redis://lab:lab-secret@127.0.0.1:{port}"}
    with ExitStack() as broker:
        admin = broker.enter_context(redis_with_users(tmp_path, port, "~* &* +@all"))
        with running_service(tmp_path, 1, env) as service:
            job_id = service.submit(decay(2))
            assert_solved(service, job_id, 2)
            assert admin.acl_log() == []
            broker.close()
            broker.enter_context(redis_with_users(tmp_path, port, "~* &* +@all"))
            service.ready()
            assert_solved(service, job_id, 2)
    assert "ERROR" not in service.log


@pytest.mark.parametrize("cause", ["default user", "files gone"])
def test_a_broker_that_has_forgotten_jobs_is_reported(tmp_path, cause):
    port = free_port()
    env = {"FRACABLE_REDIS_URL": f"redis://lab:lab-secret@127.0.0.1:{port}"}

    def restart_broker():
        broker.close()
        if cause == "files gone":
            shutil.rmtree(tmp_path / "redis", ignore_errors=True)
        broker.enter_context(redis_with_users(tmp_path, port, "" if cause == "default user" else "~* +@all"))

    with ExitStack() as broker:
        restart_broker()
        with running_service(tmp_path, 0, env) as service:
            job_id = service.submit(decay())
            restart_broker()
            eventually(lambda: service.client.get(f"/jobs/{job_id}").status_code == 404)
            eventually(lambda: re.search("ERROR .* without the records of at least 1 ", service.log), 20)
            service.client.get("/readyz")
            service.submit(decay())
            service.client.post("/waveforms", content="t,v\n0,1\n1,2\n").raise_for_status()
        assert service.log.count("ERROR") == 1
        restart_broker()
        with running_service(tmp_path, 0, env) as service:
            eventually(lambda: "without the records of at least 2 " in service.log, 20)


@pytest.mark.parametrize("rights", ["", "~* &* +@all"])
def test_a_default_user_without_rights_is_reported_before_anything_is_lost(tmp_path, rights):
    port = free_port()
    env = {"FRACABLE_REDIS_URL": f"redis://lab:lab-secret@127.0.0.1:{port}"}
    with redis_with_users(tmp_path, port, rights) as admin:
        admin.execute_command("ACL SETUSER lab +acl|dryrun")
        with running([FRACABLE, "worker", "--workers", 1], tmp_path, env) as worker:
            eventually(worker.descendants)
            assert ("default user may not write" in worker.log) == (not rights)
