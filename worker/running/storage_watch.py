"""Keeps a worker from taking jobs while it has nowhere to put their files."""

import threading
import time

from worker.disk import DiskReserve
from worker.errors import UnavailableError
from worker.jobs.pairing import StoragePairing
from worker.settings import Settings
from worker.storage import Storage

RECHECK_SECONDS = 10
HUNG_SECONDS = 60


class StorageWatch:
    """Knows whether the storage is the broker's, takes files and has space. Any thread may ask."""

    def __init__(self, settings: Settings, storage: Storage) -> None:
        self._storage = storage
        self._pairing = StoragePairing(settings, storage)
        self._reserve = DiskReserve(settings, *storage.local_folders)
        self._lock = threading.Lock()
        self._error: UnavailableError | None = None
        self._checked_at = time.monotonic()
        self._verified_at: float | None = None

    @property
    def trouble(self) -> UnavailableError | str | None:
        """What the last check found. This never blocks."""
        if time.monotonic() - self._checked_at > HUNG_SECONDS:
            return "The storage does not answer."
        return self._error

    @property
    def is_verified(self) -> bool:
        """Whether it is the broker's storage. It may still be full."""
        return self._verified_at is not None

    def suspect(self) -> None:
        """Have the next check try a write, because a job could not store its file."""
        self._verified_at = None

    def is_usable(self) -> bool:
        """Check the space now, and the rest if it is in doubt or was not checked for a while."""
        with self._lock:
            try:
                self._verify()
                self._reserve.require_space_for_accepted_work()
            except UnavailableError as error:
                self._error = error
            else:
                self._error = None
            self._checked_at = time.monotonic()
            return self._error is None

    def _verify(self) -> None:
        last = self._verified_at
        if last is not None and time.monotonic() - last < RECHECK_SECONDS:
            return
        try:
            self._pairing.verify()
            if last is None and not self._reserve.is_used_up():
                self._storage.check_by_writing()
        except UnavailableError:
            self.suspect()
            raise
        self._verified_at = time.monotonic()
