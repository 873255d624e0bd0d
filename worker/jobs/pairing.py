"""Ties a broker to the storage that holds its jobs' files, so that no process works on another.

The broker keeps a random id, and the storage a file that is named after it. The file is written first, so
processes that start together, or die in between, cannot leave a broker without its storage.
"""

import uuid
from collections.abc import Iterator
from itertools import islice

from worker.broker import broker_errors, connect
from worker.errors import NoSpaceError, WrongStorageError
from worker.jobs.scripts import Scripts
from worker.settings import Settings
from worker.storage import Storage

_FILES_TO_LOOK_FOR = 20


class StoragePairing:
    """Checks that a broker and a storage belong together. Every method blocks."""

    def __init__(self, settings: Settings, storage: Storage) -> None:
        self._storage = storage
        self._redis = connect(settings)
        self._script = Scripts(self._redis)

    def verify(self) -> None:
        """Raise an UnavailableError unless both answer and belong together. A new broker is paired here."""
        with broker_errors():
            broker_id = self._redis.get("fracable:storage")
        if broker_id is None:
            self._require_known_files()
            broker_id = self._pair(replace=False)
        if not self._storage.exists(_mark(str(broker_id))):
            self._refuse()

    def adopt(self) -> None:
        """Make this the broker's storage, whichever it had before."""
        self._pair(replace=True)

    def close(self) -> None:
        self._redis.close()

    def _pair(self, *, replace: bool) -> str:
        """Return the broker's id, which is another process's if that came first."""
        offered = uuid.uuid4().hex
        self._script("pair")  # a broker that refuses writes should not leave a mark at every try
        try:
            self._storage.write(_mark(offered), b"A fracable broker keeps its files here. Keep this mark.\n")
        except NoSpaceError:
            self._storage.clear(f"brokers/{offered}")
            raise
        broker_id: str = self._script("pair", id=offered, replace=replace)
        if broker_id != offered:
            self._storage.clear(f"brokers/{offered}")
        return broker_id

    def _require_known_files(self) -> None:
        """Release 0.1 left no mark, so a broker that has results is recognised by finding one of them."""
        with broker_errors():
            files = list(islice(self._result_files(), _FILES_TO_LOOK_FOR))
        if files and not any(map(self._storage.exists, files)):
            self._refuse()

    def _result_files(self) -> Iterator[str]:
        for index in self._redis.scan_iter("fracable:index:*:succeeded", count=1000):
            for job_id in self._redis.zrevrange(index, 0, _FILES_TO_LOOK_FOR):
                if file := self._redis.hget(f"fracable:job:{job_id!s}", "result_file"):
                    yield str(file)

    def _refuse(self) -> None:
        self._storage.check()  # a storage that is away has a better message
        raise WrongStorageError(
            "The broker belongs to another storage. Services that share a Redis database must share their "
            "files too (FRACABLE_STORAGE_URL). If the old files are gone for good, "
            "run `fracable serve --adopt-storage` once."
        )


def _mark(broker_id: str) -> str:
    return f"brokers/{broker_id}/mark"
