"""Notices when a broker comes back without records that it had.

The broker numbers its jobs and uploads, and that number never falls unless records are lost with it.
The API remembers the highest that it has seen, and notes it in the storage for its own next start.
"""

import asyncio
import json
import logging
from contextlib import suppress

from worker.errors import UnavailableError
from worker.jobs.scripts import AsyncScripts
from worker.storage import Storage

log = logging.getLogger(__name__)

LOOK_SECONDS = 1
COUNTS_FILE = "brokers/counts.json"  # by the broker's id, since two brokers may share a storage


class LossWatch:
    """Logs an error, once, each time that the broker's count of records falls."""

    def __init__(self, storage: Storage, script: AsyncScripts) -> None:
        self._storage = storage
        self._script = script
        self._broker: str | None = None
        self._saved: tuple[str, int] | None = None
        self._has_read_storage = False
        self.count = 0

    def note(self, count: int, *, had: int, added: int = 0) -> None:
        """Take the broker's `count` from a call that `added` records. `had` is `self.count` before the call.

        Answers may arrive out of order, so each is held only to what was known when it was asked for.
        """
        if (lost := min(had, self.count) - (count - added)) > 0:
            log.error(
                f"The broker has come back without the records of at least {lost:,} jobs or uploads. "
                "Redis forgets them without `appendonly yes`, and also if its default user has no rights: "
                "give it `user default off ~* &* +@all` and restart it now, while its append-only file still "
                "has them. (A new broker on another's storage causes this message too, once.)"
            )
        self.count = count if lost > 0 else max(self.count, count)

    async def run(self) -> None:
        """Keep looking until cancelled, and then once more."""
        try:
            while True:
                await self._look()
                await asyncio.sleep(LOOK_SECONDS)
        finally:
            await self._look()

    async def _look(self) -> None:
        with suppress(UnavailableError):  # /readyz and the workers report an outage
            had = self.count
            answer = await self._script("count_records")
            self._broker = answer.get("broker")
            if not self._has_read_storage:
                counts = await asyncio.to_thread(self._read)
                had = max(had, counts.get(self._broker or "", max(counts.values(), default=0)))
                self.count, self._has_read_storage = max(self.count, had), True
            self.note(answer["count"], had=had)
        if self._broker and self._has_read_storage and (state := (self._broker, self.count)) != self._saved:
            with suppress(UnavailableError):
                await asyncio.to_thread(self._write, *state)
                self._saved = state

    def _read(self) -> dict[str, int]:
        with suppress(FileNotFoundError, ValueError):  # two APIs that write at once may tear it
            return dict(json.loads(self._storage.read(COUNTS_FILE)))
        return {}

    def _write(self, broker: str, count: int) -> None:
        self._storage.write(COUNTS_FILE, json.dumps(self._read() | {broker: count}).encode())
