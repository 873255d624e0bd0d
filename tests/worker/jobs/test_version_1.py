"""version-1/ is what the first release stored. It must open for ever, so never regenerate it."""

import json
import shutil
from pathlib import Path

from tests.support.problems import assert_solved, assert_swept, decay
from tests.support.services import running_service

SAMPLE = Path(__file__).parent / "version-1"


def test_jobs_and_uploads_of_the_first_release_still_work(tmp_path, settings, store):
    keys = json.loads((SAMPLE / "redis.json").read_text())
    store.mset(keys["string"])
    for key, fields in keys["hash"].items():
        store.hset(key, mapping=fields)
    for key, items in keys["list"].items():
        store.rpush(key, *items)
    for key, scores in keys["zset"].items():
        store.zadd(key, scores)
    shutil.copytree(SAMPLE / "files", tmp_path / "data" / "files")
    (upload,) = (SAMPLE / "files" / "uploads").iterdir()

    with running_service(tmp_path, 1, {"FRACABLE_REDIS_URL": settings.redis_url}) as service:
        ids = {job["label"]: job["id"] for job in service.client.get("/jobs").json()["jobs"]}
        assert_solved(service, ids["done"], 2)
        assert_solved(service, ids["queued"], 3)
        assert_swept(service, ids["sweep"], [4, 5])
        assert service.client.get(f"/waveforms/{upload.name}").json()["rows"] == 2
        side = {"type": "dirichlet", "value": {"waveform": upload.name}}
        assert_solved(service, service.submit(decay(6, boundary={"left": side})), 6)
