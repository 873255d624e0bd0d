"""`fracable serve --workers 0` and `fracable worker` around an outside broker."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import s3fs

from tests.support.backends import PASSWORD, running_broker, running_s3
from verification.problems import assert_solved, assert_swept, decay
from verification.services import FRACABLE, eventually, free_port, running, running_service

pytestmark = pytest.mark.system

WORKER = [FRACABLE, "worker", "--workers", 1]


def test_several_apis_and_workers_share_one_redis(tmp_path):
    with ExitStack() as stack:
        env = {
            "FRACABLE_REDIS_URL": stack.enter_context(running_broker(tmp_path, program="redis-server")),
            "FRACABLE_STORAGE_URL": tmp_path / "shared",
            "FRACABLE_API_KEYS": "first-key,second-key",
            "FRACABLE_LEASE_SECONDS": 2,
            "FRACABLE_LOG_LEVEL": "debug",
        }
        workers = [stack.enter_context(running(WORKER, tmp_path / f"worker{n}", env)) for n in range(2)]
        apis = [stack.enter_context(running_service(tmp_path / f"api{n}", 0, env)) for n in range(2)]
        for api in apis:
            api.client.headers["Authorization"] = "Bearer first-key"

        def post_again(n):
            return (
                apis[n % 2].client.post("/solve", json=decay(), headers={"Idempotency-Key": "k"}).json()["id"]
            )

        with ThreadPoolExecutor(8) as pool:
            assert len(set(pool.map(post_again, range(16)))) == 1

        eventually(lambda: all("waiting for jobs" in worker.log for worker in workers))
        workers[0].descendants("solver")[0].suspend()
        jobs = {amplitude: apis[amplitude % 2].submit(decay(amplitude)) for amplitude in range(1, 21)}
        eventually(lambda: "started" in workers[0].log)
        workers[0].kill()
        for amplitude, job_id in jobs.items():
            assert_solved(apis[1 - amplitude % 2], job_id, amplitude)

        logs = "".join(process.log for process in workers + apis)
        assert not any(secret in logs for secret in ("first-key", PASSWORD, "word-of-the-broker"))


def test_a_dead_broker_gives_503_and_nothing_needs_a_restart(tmp_path):
    port = free_port()
    with ExitStack() as stack:
        with running_broker(tmp_path, port=port) as url:
            service = stack.enter_context(running_service(tmp_path / "serve", 1, {"FRACABLE_REDIS_URL": url}))
            before = service.submit(decay(2))
        refused = service.client.post("/solve", json=decay())
        assert refused.status_code == 503
        assert "Retry-After" in refused.headers
        with running_broker(tmp_path, port=port):
            assert_solved(service, service.submit(decay(3)), 3)
            assert_solved(service, before, 2)
        assert "word-of-the-broker" not in service.log


def test_s3_needs_no_shared_disk(tmp_path):
    with running_broker(tmp_path / "broker") as url, running_s3(tmp_path / "s3") as env:
        env |= {"FRACABLE_REDIS_URL": url, "FRACABLE_MAX_JOB_MEMORY_BYTES": "300MB"}
        bucket = s3fs.S3FileSystem(
            key="dummy-id",
            secret="dummy-secret",
            endpoint_url=env["AWS_ENDPOINT_URL"],
            use_listings_cache=False,
        )
        with running(WORKER, tmp_path / "worker", env), running_service(tmp_path / "api", 0, env) as api:
            eventually(lambda: api.client.get("/readyz").is_success)
            (s3_log,) = (tmp_path / "s3").glob("*.log")
            eventually(lambda: "PUT /results/lab/brokers/counts.json" in s3_log.read_text())  # once, at start
            writes = s3_log.read_text().count("PUT /")
            assert writes
            for _ in range(10):
                api.client.get("/readyz").raise_for_status()
            assert s3_log.read_text().count("PUT /") == writes

            upload = api.client.post("/waveforms", content="t,v\n" + "".join(f"{n},0\n" for n in range(5000)))
            side = {"type": "dirichlet", "value": {"waveform": upload.json()["id"]}}
            small = api.submit(decay(2, boundary={"left": side}))
            assert api.client.delete(f"/waveforms/{upload.json()['id']}").status_code == 204
            sweep = api.submit({"problem": decay(), "vary": {"parameters.amp": [1, 2, 3]}}, "/sweep")
            large = api.submit(decay(nx=40_000, nt=1000, output={"times": "all"}))

            assert_solved(api, small, 2)
            assert_swept(api, sweep, [1, 2, 3])
            assert api.ended(large)["status"] == "succeeded"
            assert bucket.du(f"results/lab/jobs/{large}") > 300_000_000
            head = api.client.get(f"/jobs/{large}/result.h5", headers={"Range": "bytes=1-3"})
            assert (head.status_code, head.content) == (206, b"HDF")

            eventually(lambda: len(bucket.find("results/lab/jobs")) == 3)
            for job_id in (small, sweep, large):
                api.client.delete(f"/jobs/{job_id}").raise_for_status()
            left = sorted(name.rpartition("/")[2] for name in bucket.find("results"))
            assert left == ["counts.json", "mark"]
            assert not list(tmp_path.glob("*/*/scratch/*"))
