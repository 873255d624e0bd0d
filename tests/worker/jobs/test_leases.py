import base64
import json
import time

import pytest

from verification.services import eventually
from worker.running.celery_app import QUEUE, RUN_NEXT, create_celery

pytestmark = pytest.mark.anyio


def claim_after_lapse(leases):
    return eventually(lambda: leases.heartbeat() or leases.claim())


async def test_a_job_queues_the_message_that_celery_itself_would(submit, settings, store):
    await submit()
    with create_celery(settings) as celery:
        celery.send_task(RUN_NEXT)
    theirs, ours = map(json.loads, store.lrange(QUEUE, 0, -1))

    args, kwargs, workflow = json.loads(base64.b64decode(theirs["body"]))
    assert not any(workflow.values())
    assert json.loads(base64.b64decode(ours["body"])) == [args, kwargs, {}]
    ours["body"] = theirs["body"]
    for part, name in (("headers", "id"), ("properties", "delivery_tag")):
        assert type(ours[part].pop(name)) is type(theirs[part][name])
        theirs[part] = {key: theirs[part][key] for key in ours[part]}  # the others are optional
    assert ours == theirs


async def test_a_job_is_compiling_until_its_worker_says_otherwise_or_is_lost(jobs, submit, leases):
    job, claim = await submit(), leases.claim()
    for is_compiling in (True, False, True):
        leases.renew(claim, 0, is_compiling=is_compiling)
        assert (await jobs.get(job.id, owner="me")).is_compiling == is_compiling
    leases.hand_back(claim)
    assert leases.claim()
    assert not (await jobs.get(job.id, owner="me")).is_compiling


async def test_only_the_current_attempt_may_publish(jobs, submit, leases):
    job = await submit()
    stale = leases.claim()
    assert leases.claim() is None
    current = claim_after_lapse(leases)
    assert current.file != stale.file
    assert not leases.renew(stale, 0.5)
    assert not leases.publish(stale, size=1, summary="{}")
    assert not leases.fail(stale, "too late")
    assert leases.publish(current, size=2, summary="{}")
    job = await jobs.get(job.id, owner="me")
    assert (job.status, job.result_file, job.attempts) == ("succeeded", current.file, 2)


async def test_a_publish_that_is_sent_twice_keeps_its_file(jobs, submit, leases):
    await submit()
    claim = leases.claim()
    jobs.storage.write(claim.file, b"result")
    leases.publish(claim, size=6, summary="{}")
    leases.publish(claim, size=6, summary="{}")
    leases.clean_up(jobs.storage)
    assert jobs.storage.read(claim.file) == b"result"


async def test_three_losses_fail_a_job_and_handing_back_is_no_loss(jobs, submit, leases):
    job = await submit()
    for loss in (None, "one", None, None, "two", "three"):
        assert leases.hand_back(leases.claim(), loss=loss)
    job = await jobs.get(job.id, owner="me")
    assert (job.status, job.attempts) == ("failed", 6)
    assert job.error == "Gave up after 3 attempts (FRACABLE_MAX_ATTEMPTS): three"


async def test_a_job_that_lost_its_worker_goes_ahead_of_newer_ones(submit, leases):
    job = await submit()
    claim = leases.claim()
    for _ in range(3):
        await submit()
    leases.hand_back(claim, loss="died")
    assert leases.claim().job_id == job.id


async def test_jobs_are_claimed_in_the_order_they_came(submit, leases):
    made = [(await submit()).id for _ in range(30)]
    assert [leases.claim().job_id for _ in made] == made


async def test_a_lease_survives_a_time_when_no_worker_could_reach_the_broker(submit, leases):
    await submit()
    leases.heartbeat()
    claim = leases.claim()
    time.sleep(1.2)
    leases.heartbeat()
    assert leases.renew(claim, 0)


async def test_a_lost_message_is_sent_again(submit, leases, store):
    await submit()
    assert store.delete(QUEUE)
    leases.heartbeat()
    leases.heartbeat()
    assert store.llen(QUEUE) == 1


async def test_a_job_with_parts_takes_turns_and_merges_last(jobs, submit, leases):
    in_parts = await submit(kind="any kind", parts=2)
    single = await submit()
    first, passing, second = leases.claim(), leases.claim(), leases.claim()
    assert (first.step, passing.job_id, second.step) == ("0", single.id, "1")
    leases.publish(second, size=1, summary=None)
    leases.renew(first, 0.5)
    assert (await jobs.get(in_parts.id, owner="me")).progress == pytest.approx(0.9 * 0.75)
    assert leases.claim() is None
    leases.publish(first, size=1, summary=None)
    merge = leases.claim()
    assert (merge.step, merge.part_files) == ("merge", [first.file, second.file])
    leases.renew(merge, 0.5)
    assert (await jobs.get(in_parts.id, owner="me")).progress == pytest.approx(0.95)


@pytest.mark.parametrize(("kind", "parts", "steps"), [("fit", 1, ["0", "merge"]), ("sweep", None, ["whole"])])
async def test_the_steps_follow_from_the_parts_and_not_from_the_kind(
    jobs, submit, leases, kind, parts, steps
):
    job = await submit(kind=kind, parts=parts)
    for step in steps:
        claim = leases.claim()
        assert claim.step == step
        leases.publish(claim, size=1, summary="{}")
    job = await jobs.get(job.id, owner="me")
    assert (job.kind, job.status, job.attempts) == (kind, "succeeded", 1)
