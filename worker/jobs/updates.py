"""Wakes the requests that wait on a job when the broker announces a change to it."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import redis.asyncio
from redis.asyncio.client import PubSub

from worker.broker import TIMEOUT_SECONDS, broker_errors
from worker.errors import BrokerUnavailableError
from worker.jobs.records import JobRecord

CHANNEL = "fracable:changes"
RECONNECT_SECONDS = 0.25


@dataclass(eq=False)
class JobUpdate:
    """Tells one waiting request about its job: `arrived` is set whenever the job may have changed."""

    only_its_end: bool
    arrived: asyncio.Event = field(default_factory=asyncio.Event)
    final_json: str = ""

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

    async def close(self) -> None:
        if self._listener:
            self._listener.cancel()
            await asyncio.wait([self._listener], timeout=1)

    async def _listen(self) -> None:
        while True:
            with suppress(BrokerUnavailableError), broker_errors():
                async with self._client.pubsub() as subscription:
                    await subscription.subscribe(CHANNEL)
                    await self._relay(subscription)
            await asyncio.sleep(RECONNECT_SECONDS)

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
            for waiters in self._waiters.values():
                for update in waiters:
                    update.arrived.set()
