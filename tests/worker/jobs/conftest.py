"""The records on a real broker, with the test in the part of the workers."""

import pytest
import redis

from tests.support.backends import running_broker
from worker.jobs import JobStore
from worker.jobs.leases import Leases
from worker.settings import Settings


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def settings(tmp_path):
    with running_broker(tmp_path / "broker") as url:
        yield Settings(redis_url=url, data_dir=tmp_path, lease_seconds=1)


@pytest.fixture
def store(settings):
    with redis.Redis.from_url(settings.redis_url, decode_responses=True) as client:
        yield client


@pytest.fixture
async def jobs(settings):
    jobs = JobStore(settings)
    yield jobs
    await jobs.close()


@pytest.fixture
def leases(settings):
    return Leases(settings, name="test")


@pytest.fixture
def submit(jobs):
    def submit(**changes):
        return jobs.submit(**{"kind": "solve", "label": None, "owner": "me", "study": b"study"} | changes)

    return submit
