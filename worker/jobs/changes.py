"""One subscription to the broker that wakes every request waiting on a job."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import redis.asyncio
from redis.asyncio.client import PubSub

from worker.broker import PATIENCE_SECONDS, broker_errors
from worker.errors import BrokerUnavailableError

CHANNEL = "fracable:changes"
RECONNECT_SECONDS = 0.25


class Changes:
    def __init__(self, client: redis.asyncio.Redis) -> None:
        self._client = client
        self._waiters: defaultdict[str, dict[asyncio.Event, bool]] = defaultdict(dict)
        self._listener: asyncio.Task[None] | None = None

    @contextmanager
    def of(self, job_id: str, *, only_its_end: bool) -> Iterator[asyncio.Event]:
        """An event that is set whenever the job may have changed."""
        if self._listener is None or self._listener.done():
            self._listener = asyncio.create_task(self._listen())
        event = asyncio.Event()
        self._waiters[job_id][event] = only_its_end
        try:
            yield event
        finally:
            del self._waiters[job_id][event]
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
            job_id, _, news = text.partition(" ")
            for event, only_its_end in self._waiters.get(job_id, {}).items():
                if news == "ended" or not only_its_end:
                    event.set()
        elif message_type == "subscribe":  # any news before it was missed
            for events in self._waiters.values():
                for event in events:
                    event.set()
