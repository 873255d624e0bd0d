"""Whether the service can take and run jobs, as the API finds it."""

import asyncio
import logging
from collections.abc import Callable

from worker.broker import TIMEOUT_SECONDS
from worker.disk import DiskReserve
from worker.errors import (
    BrokerUnavailableError,
    NoSpaceError,
    StorageUnavailableError,
    UnavailableError,
    WrongStorageError,
)
from worker.jobs.pairing import StoragePairing
from worker.jobs.scripts import AsyncScripts
from worker.logs import TroubleLog
from worker.settings import Settings
from worker.storage import Storage

log = logging.getLogger(__name__)


class ReadinessCheck:
    """Examines the broker, the storage and the workers without writing, and logs what it finds wrong."""

    def __init__(self, settings: Settings, storage: Storage, script: AsyncScripts) -> None:
        self._storage = storage
        self._script = script
        self._pairing = StoragePairing(settings, storage)
        self._reserve = DiskReserve(settings, *storage.local_folders)
        self._is_paired = False
        self._trouble = TroubleLog(log, prefix="Not ready. ", all_clear="Ready again.")

    def close(self) -> None:
        self._pairing.close()

    async def require_space(self, size: int) -> None:
        """Raise an UnavailableError unless this is the broker's storage, and it has space for new work."""
        if not self._is_paired:
            await self._script("statistics")  # a dead broker should not hold up a thread
            await _in_time(self._verify_pairing)
        await _in_time(lambda: self._reserve.require_space_for_new_work(size))

    async def faults(self) -> dict[str, str | None]:
        """Say what is wrong with each of `broker`, `workers` and `storage`; None where all is well."""
        faults: dict[str, str | None] = dict.fromkeys(("broker", "workers", "storage"))
        try:
            workers = await self._script("readiness")
        except (BrokerUnavailableError, NoSpaceError) as error:
            faults["broker"] = str(error)
        else:
            if not workers["alive"]:
                trouble = workers.get("trouble")
                faults["workers"] = (
                    f"No worker can take jobs. {trouble}" if trouble else "No worker is running."
                )
        try:
            await _in_time(lambda: self._check_storage(has_broker=not faults["broker"]))
        except UnavailableError as error:
            faults["broker" if isinstance(error, BrokerUnavailableError) else "storage"] = str(error)
        self._trouble.report(describe_faults(faults) or None)
        return faults

    def _check_storage(self, *, has_broker: bool) -> None:
        self._storage.check()
        if has_broker:
            self._verify_pairing()
        self._reserve.require_space_for_new_work()

    def _verify_pairing(self) -> None:
        try:
            self._pairing.verify()
        except WrongStorageError:
            self._is_paired = False
            raise
        self._is_paired = True


def describe_faults(faults: dict[str, str | None]) -> str:
    return " ".join(f"{part}: {fault}" for part, fault in faults.items() if fault)


async def _in_time(check: Callable[[], None]) -> None:
    try:
        await asyncio.wait_for(asyncio.to_thread(check), TIMEOUT_SECONDS)
    except TimeoutError:
        raise StorageUnavailableError("The storage does not answer.") from None
