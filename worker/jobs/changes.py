"""One subscription to the broker that wakes every request waiting on a job."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import redis.asyncio
from redis.asyncio.client import PubSub

from worker.broker import PATIENCE_SECONDS, broker_errors
from worker.errors import BrokerUnavailableError
from worker.jobs.records import JobRecord

CHANNEL = "fracable:changes"
RECONNECT_SECONDS = 0.25


@dataclass(eq=False)
class News:
    """`arrived` is set whenever the job may have changed."""

    only_its_end: bool
    arrived: asyncio.Event = field(default_factory=asyncio.Event)
    last_record: str = ""

    @property
    def last_state(self) -> JobRecord | None:
        """Of a job that has ended."""
        return JobRecord.model_validate(json.loads(self.last_record)) if self.last_record else None


class Changes:
    def __init__(self, client: redis.asyncio.Redis) -> None:
        self._client = client
        self._waiters: defaultdict[str, set[News]] = defaultdict(set)
        self._listener: asyncio.Task[None] | None = None

    @contextmanager
    def of(self, job_id: str, *, only_its_end: bool) -> Iterator[News]:
        if self._listener is None or self._listener.done():
            self._listener = asyncio.create_task(self._listen())
        news = News(only_its_end)
        self._waiters[job_id].add(news)
        try:
            yield news
        finally:
            self._waiters[job_id].remove(news)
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
        """Until the connection fails to answer a ping."""
        silences = 0
        while silences < 2:
            if message := await subscription.get_message(timeout=PATIENCE_SECONDS):
                silences = 0
                self._wake(message["type"], message["data"])
            else:
                silences += 1
                await subscription.ping()

    def _wake(self, message_type: str, text: str) -> None:
        if message_type == "message":
            job_id, what, *record = text.split(" ", 2)
            for news in self._waiters.get(job_id, ()):
                if what != "changed" or not news.only_its_end:
                    news.last_record = "".join(record)
                    news.arrived.set()
        elif message_type == "subscribe":  # anything before it was missed
            for waiters in self._waiters.values():
                for news in waiters:
                    news.arrived.set()
