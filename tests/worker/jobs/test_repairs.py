"""The records stay whole when the broker refuses a command, is full, loses a key or its clock goes back."""

import re
from importlib.resources import files

import pytest

from verification.services import eventually
from worker.errors import BrokerUnavailableError, NoSpaceError
from worker.jobs import Idempotency, UploadStore
from worker.jobs.leases import Leases
from worker.jobs.scripts import COMMANDS

pytestmark = pytest.mark.anyio

HOUR_MS = 3_600_000


def test_the_permissions_of_every_command_in_the_scripts_are_checked():
    scripts = [
        file.read_text() for file in files("worker.jobs.scripts").iterdir() if file.name.endswith(".lua")
    ]
    used = set(re.findall(r"call\('([A-Z]+)'", "".join(scripts)))
    assert used - {"TIME", "PUBLISH"} == set(COMMANDS)


async def test_a_refused_command_leaves_no_script_half_done(jobs, submit, settings, store):
    def contents():
        return {key: store.execute_command("DUMP", key, NEVER_DECODE=True) for key in store.scan_iter()}

    store.execute_command("ACL SETUSER lab on >pw ~* &* +@all")
    as_lab = settings.model_copy(update={"redis_url": re.sub("//.*@", "//lab:pw@", settings.redis_url)})
    leases = Leases(as_lab, name="lab")
    await submit(parts=3)
    claim = leases.claim()
    before = contents()
    for rule in (*(f"-{command}" for command in COMMANDS), "resetkeys ~fracable:job:* ~fracable:waiting:*"):
        store.execute_command(f"ACL SETUSER lab +@all {rule}")
        for change in (leases.claim, leases.heartbeat, lambda: leases.fail(claim, "why")):
            with pytest.raises(BrokerUnavailableError, match="refuses"):
                change()
        assert contents() == before, rule


@pytest.mark.parametrize(("parts", "done", "steps"), [(None, 0, ["whole"]), (2, 1, ["1"]), (2, 2, ["merge"])])
async def test_a_running_job_without_a_lease_is_queued_again(jobs, submit, leases, store, parts, done, steps):
    job = await submit(parts=parts)
    for _ in range(done):
        leases.publish(leases.claim(), size=1, summary=None)
    leases.claim()
    bystander = await submit()
    held = leases.claim()
    store.zrem("fracable:leases", *set(store.zrange("fracable:leases", 0, -1)) - {held.lease})

    leases.heartbeat()
    assert (await jobs.get(job.id, owner="me")).status == "queued"
    assert (await jobs.get(bystander.id, owner="me")).status == "running"
    claims = list(iter(leases.claim, None))
    assert [claim.step for claim in claims] == steps
    while claims:
        leases.publish(claims.pop(), size=1, summary="{}")
        claims += iter(leases.claim, None)
    assert (await jobs.get(job.id, owner="me")).status == "succeeded"


async def test_an_evicted_record_holds_up_nothing(jobs, submit, leases, store):
    ended, queued, kept = await submit(), await submit(), await submit()
    leases.fail(leases.claim(), "why")
    store.zadd("fracable:expiry", {ended.id: 0})
    store.delete(f"fracable:job:{ended.id}", f"fracable:job:{queued.id}")
    leases.heartbeat()
    assert (leases.claim() or leases.claim()).job_id == kept.id
    assert [job.id for job in (await jobs.list(owner="me", limit=1)).jobs] == [kept.id]


async def test_a_full_broker_refuses_only_new_work(jobs, submit, leases, store, settings):
    key = Idempotency("key", "digest")
    running, cancelled, deleted = await submit(idempotency=key), await submit(), await submit()
    uploads = UploadStore(settings)
    upload = uploads.store(b"data", owner="me", description={})
    store.config_set("maxmemory", 1)

    with pytest.raises(NoSpaceError, match="maxmemory"):
        await submit()
    with pytest.raises(NoSpaceError, match="maxmemory"):
        uploads.store(b"data", owner="me", description={})
    assert (await submit(idempotency=key)).id == running.id
    assert leases.publish(leases.claim(), size=1, summary="{}")
    assert (await jobs.cancel(cancelled.id, owner="me")).status == "cancelled"
    await jobs.delete(deleted.id, owner="me")
    uploads.delete(upload.id, owner="me")
    leases.clean_up(jobs.storage)
    assert not store.exists("fracable:untidy")


async def test_a_clock_that_is_set_back_delays_nothing(jobs, submit, leases, store):
    lost, waiting = await submit(), await submit()
    leases.claim()
    leases.heartbeat()
    for key, shift in (("leases", HOUR_MS), ("workers", HOUR_MS), ("waiting:single", HOUR_MS * 1000)):
        (name,) = store.zrange(f"fracable:{key}", 0, -1)
        store.zincrby(f"fracable:{key}", shift, name)
    store.incrby("fracable:last_patrol", HOUR_MS)
    store.hincrby(f"fracable:job:{lost.id}", "created_at", HOUR_MS)

    assert (await jobs.readiness())["workers"] == "No worker is running."
    later = await submit()
    eventually(lambda: leases.heartbeat() or not store.exists("fracable:leases"), 10)
    assert [claim.job_id for claim in iter(leases.claim, None)] == [lost.id, waiting.id, later.id]
