"""version-N/ holds records of format N, and their files. They must open for ever: never regenerate them."""

import json
import shutil
from pathlib import Path

import pytest

from tests.service.refusals import refusal
from verification.problems import assert_solved, assert_swept, decay
from verification.services import running_service
from worker.jobs import UploadStore


def restore(version, store, data_dir):
    """Put a sample into a broker and a data folder, and return the id of its upload."""
    sample = Path(__file__).parent / f"version-{version}"
    keys = json.loads((sample / "redis.json").read_text())
    store.mset(keys["string"])
    for key, fields in keys["hash"].items():
        store.hset(key, mapping=fields)
    for key, items in keys["list"].items():
        store.rpush(key, *items)
    for key, scores in keys["zset"].items():
        store.zadd(key, scores)
    shutil.copytree(sample / "files", data_dir / "files")
    (upload,) = (sample / "files" / "uploads").iterdir()
    return upload.name


def test_jobs_and_uploads_of_the_first_release_still_work(tmp_path, settings, store):
    upload_id = restore(1, store, tmp_path / "data")
    with running_service(tmp_path, 1, {"FRACABLE_REDIS_URL": settings.redis_url}) as service:
        ids = {job["label"]: job["id"] for job in service.client.get("/jobs").json()["jobs"]}
        assert_solved(service, ids["done"], 2)
        assert "release 0.1.0" in refusal(service.client.get(f"/jobs/{ids['done']}/request"), 409)["detail"]
        assert_solved(service, ids["queued"], 3)
        assert_swept(service, ids["sweep"], [4, 5])
        assert service.client.get(f"/waveforms/{upload_id}").json()["rows"] == 2
        side = {"type": "dirichlet", "value": {"waveform": upload_id}}
        assert_solved(service, service.submit(decay(6, boundary={"left": side})), 6)


@pytest.mark.anyio
async def test_records_of_format_2_go_on_where_they_stopped(settings, store, jobs, leases):
    upload_id = restore(2, store, settings.data_dir)
    assert (await jobs.readiness())["storage"] is None
    assert UploadStore(settings, "morphology").read(upload_id, owner="open") == b"a cell"
    listed = [(job.kind, job.status) for job in (await jobs.list(owner="open")).jobs]
    assert listed == [("solve", "queued"), ("fit", "running")]

    part, whole = leases.claim(), leases.claim()
    assert [(claim.step, claim.study) for claim in (part, whole)] == [("1", b"a fit"), ("whole", b"a solve")]
    leases.publish(part, size=1, summary=None)
    assert jobs.storage.read(leases.claim().part_files[0]) == b"part 0"
