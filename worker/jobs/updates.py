"""Wakes the requests that wait on a job when the broker announces a change to it."""

import asyncio
import json
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import redis
import redis.asyncio
from redis.asyncio.client import PubSub

from worker.broker import TIMEOUT_SECONDS
from worker.jobs.records import JobRecord
from worker.logs import TroubleLog

log = logging.getLogger(__name__)

CHANNEL = "fracable:changes"
RECONNECT_SECONDS = 0.25
RETRY_REFUSED_SECONDS = 30
POLL_SECONDS = 0.25
# The workers' user may be the one that cannot publish, so even a subscriber looks now and then.
SUBSCRIBED_POLL_SECONDS = 3


@dataclass(eq=False)
class JobUpdate:
    """Tells one waiting request about its job: `arrived` is set whenever the job may have changed."""

    only_its_end: bool
    arrived: asyncio.Event = field(default_factory=asyncio.Event)
    final_json: str = ""

    async def wait(self, seconds: float) -> None:
        """Wait until the job may have changed, or the time is up."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.arrived.wait()

    @property
    def final_record(self) -> JobRecord | None:
        """The job's record, if the update announced its end."""
        return JobRecord.model_validate(json.loads(self.final_json)) if self.final_json else None


class JobUpdates:
    """Shares one subscription among all the waiting requests of a process."""

    def __init__(self, client: redis.asyncio.Redis) -> None:
        self._client = client
        self._waiters: defaultdict[str, set[JobUpdate]] = defaultdict(set)
        self._listener: asyncio.Task[None] | None = None
        self._is_subscribed = False
        self.has_stopped = False
        self._trouble = TroubleLog(log, prefix="Requests that wait on a job will poll. ")

    @property
    def poll_seconds(self) -> float:
        """How long a request may rely on notifications before it looks at its job again."""
        return SUBSCRIBED_POLL_SECONDS if self._is_subscribed else POLL_SECONDS

    @contextmanager
    def of(self, job_id: str, *, only_its_end: bool) -> Iterator[JobUpdate]:
        if self._listener is None or self._listener.done():
            self._listener = asyncio.create_task(self._listen())
        update = JobUpdate(only_its_end)
        self._waiters[job_id].add(update)
        try:
            yield update
        finally:
            self._waiters[job_id].remove(update)
            if not self._waiters[job_id]:
                del self._waiters[job_id]

    def stop(self) -> None:
        self.has_stopped = True
        self._wake_all()

    async def close(self) -> None:
        if self._listener:
            self._listener.cancel()
            await asyncio.wait([self._listener], timeout=1)

    async def _listen(self) -> None:
        while True:
            pause = RECONNECT_SECONDS
            try:
                async with self._client.pubsub() as subscription:
                    await subscription.subscribe(CHANNEL)
                    await self._relay(subscription)
            except redis.ResponseError as error:
                self._trouble.report(f"The broker refuses the channel {CHANNEL}: {error}")
                pause = RETRY_REFUSED_SECONDS
            except (redis.RedisError, OSError):
                pass  # each request finds that out for itself
            self._is_subscribed = False
            await asyncio.sleep(pause)

    async def _relay(self, subscription: PubSub) -> None:
        """Pass messages on until the connection fails to answer a ping."""
        silences = 0
        while silences < 2:
            if message := await subscription.get_message(timeout=TIMEOUT_SECONDS):
                silences = 0
                self._wake(message["type"], message["data"])
            else:
                silences += 1
                await subscription.ping()

    def _wake(self, message_type: str, text: str) -> None:
        if message_type == "message":
            job_id, what, *record = text.split(" ", 2)
            for update in self._waiters.get(job_id, ()):
                if what != "changed" or not update.only_its_end:
                    update.final_json = "".join(record)
                    update.arrived.set()
        elif message_type == "subscribe":  # anything before it was missed
            self._is_subscribed = True
            self._wake_all()

    def _wake_all(self) -> None:
        for waiters in self._waiters.values():
            for update in waiters:
                update.arrived.set()
