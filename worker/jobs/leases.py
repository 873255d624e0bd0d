"""The workers' side of the job records: claiming a step, holding its lease and reporting its end."""

import base64
import logging
import socket
import time
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict

from worker.broker import broker_errors, connect
from worker.jobs.records import milliseconds
from worker.jobs.scripts import Scripts
from worker.settings import Settings
from worker.storage import Storage

log = logging.getLogger(__name__)

WORKERS_KEY = "fracable:workers"
CLEANUP_RETRY_SECONDS = 60


class Claim(BaseModel):
    """The right to run one step of a job, for as long as its lease is renewed."""

    model_config = ConfigDict(frozen=True)

    lease: str
    job_id: str
    step: str  # "whole", or a part's index or "merge"
    number: int  # counts the job's claims, so that no two attempts share a file
    version: int
    study: Annotated[bytes | None, BeforeValidator(base64.b64decode)] = None
    study_file: str | None = None
    part_files: list[str] = []
    busy_steps: int  # steps that run on this machine or wait for one, this one included

    @property
    def is_part(self) -> bool:
        return self.step not in ("whole", "merge")

    @property
    def folder(self) -> str:
        return f"jobs/{self.job_id}"

    @property
    def file(self) -> str:
        return f"{self.folder}/{self.number}.h5"

    def __str__(self) -> str:
        step = {"whole": "", "merge": " (merge)"}.get(self.step, f" (part {self.step})")
        return f"job {self.job_id}{step}"


class Leases:
    """One worker's calls to the broker. Every method blocks, and may raise BrokerUnavailableError."""

    def __init__(self, settings: Settings, *, name: str) -> None:
        self._redis = connect(settings)
        self._script = Scripts(self._redis)
        self._lease_ms = milliseconds(settings.lease_seconds)
        self._host = socket.gethostname()
        self._worker = f"{self._host}/{name}"
        self._next_recovery = 0.0

    def claim(self, *, whole_waited: float | None = None) -> Claim | None:
        """Lease the next step. With `whole_waited`, take only a one-step job that has waited that long."""
        waited = None if whole_waited is None else milliseconds(whole_waited)
        stored = self._script("claim", host=self._host, lease_ms=self._lease_ms, whole_waited=waited)
        return None if stored is None else Claim.model_validate(stored)

    def renew(self, claim: Claim, progress: float, *, is_compiling: bool = False) -> bool:
        """Extend a lease. Return False if the job was cancelled, deleted or given to another worker."""
        state = {"progress": progress, "is_compiling": is_compiling}
        return bool(self._script("renew", lease=claim.lease, lease_ms=self._lease_ms, **state))

    def publish(self, claim: Claim, *, size: int, summary: str | None) -> bool:
        return self._settle(claim, file=claim.file, size=str(size), summary=summary)

    def fail(self, claim: Claim, error: str) -> bool:
        return self._settle(claim, error=error)

    def hand_back(self, claim: Claim, *, loss: str | None = None) -> bool:
        """Queue the step again. With a `loss`, which says why, this uses up one of its attempts."""
        return self._settle(claim, loss=loss)

    def heartbeat(self, *, trouble: str | None = None) -> None:
        """Report as able to take jobs, or why not. Take back lapsed leases, and expire old jobs."""
        found = self._script("heartbeat", worker=self._worker, lease_ms=self._lease_ms, trouble=trouble)
        for lease in found["lapsed"]:
            log.warning("job %s: the lease of its worker lapsed", lease.partition("/")[0])
        if found["has_stranded_jobs"] and time.monotonic() >= self._next_recovery:
            self._next_recovery = time.monotonic() + self._lease_ms / 1000
            self._recover()

    def clean_up(self, storage: Storage) -> None:
        """Remove the files of what has expired or was deleted, and those of failed attempts."""
        while pending := self._script("next_cleanup", retry_ms=milliseconds(CLEANUP_RETRY_SECONDS)):
            storage.clear(pending["folder"], keep=dict(pending.get("keep", {})).values())
            self._script("cleanup_done", folder=pending["folder"], due=pending["due"])

    def sign_off(self) -> None:
        with broker_errors():
            self._redis.zrem(WORKERS_KEY, self._worker)

    def _recover(self) -> None:
        """Find the jobs that neither wait nor hold a lease. This walks all keys, so it is done seldom."""
        with broker_errors():
            indexes = list(self._redis.scan_iter("fracable:index:*", count=1000))
        for index in indexes:
            if index.endswith((":queued", ":running")):
                for job_id in self._script("recover", index=index.removeprefix("fracable:")):
                    log.warning("job %s: it had neither a lease nor a place in line; queued again", job_id)

    def _settle(self, claim: Claim, **outcome: Any) -> bool:
        """End an attempt. Return False, and leave the job as it is, if the lease was no longer held."""
        return bool(self._script("settle", lease=claim.lease, **outcome))


def workers_on_this_machine(settings: Settings) -> int:
    """Count this machine's workers that can take jobs, by their last heartbeat."""
    with connect(settings) as client:
        alive = Scripts(client)("statistics")["workers"]
    return sum(name.startswith(f"{socket.gethostname()}/") for name in alive)
