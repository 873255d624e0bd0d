import asyncio

import pytest

from fracable.errors import NewerFormatError
from worker.errors import JobNotFoundError, KeyReusedError, QueueFullError
from worker.jobs import Idempotency
from worker.jobs.records import RECORD_VERSION

pytestmark = pytest.mark.anyio

LARGE_STUDY = bytes(range(256)) * 1000
REQUESTS = ['{"label": "µ / \\" 😀"}\n'.encode(), b"[]" * 5000]


async def test_a_job_is_hidden_from_other_owners(jobs, submit):
    job = await submit()
    for action in (jobs.get, jobs.cancel, jobs.delete):
        with pytest.raises(JobNotFoundError):
            await action(job.id, owner="other")
    assert (await jobs.list(owner="other")).jobs == []
    assert await jobs.get(job.id, owner="me") == job


async def test_an_id_cannot_name_another_key(jobs, submit):
    job = await submit()
    with pytest.raises(JobNotFoundError):
        await jobs.get(f"{job.id}:todo", owner="me")


@pytest.mark.parametrize("label", ["", 'µ "quoted" \\ \0 \n 😀', "queued", "12"])
async def test_a_label_comes_back_as_given(jobs, submit, label):
    await submit(label="another")
    await submit(label=label)
    assert [job.label for job in (await jobs.list(owner="me", label=label)).jobs] == [label]


async def test_pages_with_both_filters_miss_and_repeat_nothing(jobs, submit):
    made = [await submit(label="ab"[index % 2]) for index in range(24)]
    for job in made[::3]:
        await jobs.cancel(job.id, owner="me")
    seen, cursor = [], None
    while True:
        page = await jobs.list(owner="me", status="cancelled", label="a", limit=2, cursor=cursor)
        seen += [job.id for job in page.jobs]
        if (cursor := page.next) is None:
            break
    assert seen == [made[index].id for index in (18, 12, 6, 0)]


@pytest.mark.parametrize("study", [b"small", LARGE_STUDY], ids=["small", "large"])
async def test_one_key_makes_one_job(jobs, submit, settings, study):
    key = Idempotency("key", "digest")
    made = await asyncio.gather(*(submit(idempotency=key, study=study) for _ in range(20)))
    assert len({job.id for job in made}) == 1
    assert len(list(settings.data_dir.rglob("order"))) == (study is LARGE_STUDY)
    assert (await jobs.replay(key, owner="me")).id == made[0].id
    assert (await submit(idempotency=key, owner="other")).id != made[0].id
    with pytest.raises(KeyReusedError):
        await submit(idempotency=Idempotency("key", "another digest"))
    await jobs.delete(made[0].id, owner="me")
    assert await jobs.replay(key, owner="me") is None


async def test_a_full_queue_refuses_until_there_is_room(submit, settings, leases):
    settings.max_queued_jobs = 2
    first = await submit(idempotency=Idempotency("key", "digest"))
    await submit()
    with pytest.raises(QueueFullError, match=r"2 \(FRACABLE_MAX_QUEUED_JOBS\)"):
        await submit()
    assert await submit(idempotency=Idempotency("key", "digest")) == first
    leases.claim()
    assert (await submit()).status == "queued"


async def test_changes_are_pushed_to_a_watcher(jobs, submit, leases):
    states = jobs.watch(await submit())
    assert (await anext(states)).status == "queued"

    async def after(action):
        waiting = asyncio.ensure_future(anext(states))
        await asyncio.sleep(0.1)
        outcome = action()
        return outcome, await asyncio.wait_for(waiting, 30)

    claim, job = await after(leases.claim)
    assert job.status == "running"
    _, job = await after(lambda: leases.renew(claim, 0.25))
    assert job.progress == 0.25
    _, job = await after(lambda: leases.publish(claim, size=5_000_000_000, summary='{"a": 1}'))
    assert (job.status, job.progress, job.summary, job.result_size) == ("succeeded", 1, {"a": 1}, 5 * 10**9)
    assert await anext(states, None) is None


async def test_a_waiter_hears_of_an_end_that_came_while_its_subscription_was_cut(jobs, submit, leases, store):
    waiting = asyncio.ensure_future(jobs.wait(await submit(), 1000))
    while not store.client_kill_filter(_type="pubsub"):
        await asyncio.sleep(0.05)
    leases.fail(leases.claim(), "why")
    assert (await asyncio.wait_for(waiting, 30)).error == "why"


@pytest.mark.parametrize("sent", REQUESTS, ids=["small", "large"])
@pytest.mark.parametrize("study", [b"small", LARGE_STUDY], ids=["small", "large"])
async def test_the_request_outlives_the_work(jobs, submit, leases, settings, study, sent):
    job = await jobs.cancel((await submit(study=study, request=sent)).id, owner="me")
    leases.clean_up(jobs.storage)
    assert not list(settings.data_dir.rglob("order"))
    assert await jobs.request_of(job) == sent


@pytest.mark.parametrize("sent", REQUESTS, ids=["small", "large"])
async def test_deleting_leaves_nothing_of_a_job(jobs, submit, leases, store, settings, sent):
    key = Idempotency("k", "d")
    job = await submit(kind="sweep", parts=3, label="a", study=LARGE_STUDY, request=sent, idempotency=key)
    leases.renew(leases.claim(), 0.5)
    await jobs.delete(job.id, owner="me")
    assert list((settings.data_dir / "files" / "jobs").iterdir()) == []
    leases.clean_up(jobs.storage)
    assert set(store.keys("fracable:*")) <= {
        "fracable:counts",
        "fracable:last_number",
        "fracable:last_message",
        "fracable:celery",
        "fracable:storage",
    }
    assert not any((await jobs.statistics()).jobs.values())


async def test_a_retention_of_zero_keeps_a_job_for_ever(jobs, submit, settings):
    settings.retention_days = 0
    job = await jobs.cancel((await submit()).id, owner="me")
    assert job.finished_at is not None
    assert job.expires_at is None


async def test_a_record_from_a_later_release_is_refused(jobs, submit, store):
    job = await submit()
    store.hset(f"fracable:job:{job.id}", "version", RECORD_VERSION + 1)
    with pytest.raises(NewerFormatError, match=f"format {RECORD_VERSION + 1}"):
        await jobs.get(job.id, owner="me")
