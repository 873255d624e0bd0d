"""The API's side of the job records: submitting, finding, watching, cancelling and deleting jobs."""

import asyncio
import base64
import logging
import os
import uuid
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from typing import Any, BinaryIO

from fracable.errors import FormatError
from worker.broker import connect_async
from worker.errors import (
    BrokerUnavailableError,
    JobNotFoundError,
    NoSpaceError,
    QueueFullError,
    ResultMissingError,
    UnavailableError,
)
from worker.jobs.losses import LossWatch
from worker.jobs.readiness import ReadinessCheck
from worker.jobs.records import (
    RECORD_VERSION,
    Idempotency,
    JobPage,
    JobRecord,
    Statistics,
    Status,
    hashed,
    milliseconds,
    same_request,
)
from worker.jobs.scripts import AsyncScripts
from worker.jobs.updates import JobUpdates
from worker.logs import TroubleLog
from worker.settings import Settings
from worker.storage import Storage, open_storage

log = logging.getLogger(__name__)

LARGEST_STUDY_IN_REDIS = 16_000
LARGEST_REQUEST_IN_REDIS = 4_000  # less, because it stays after the job's end
RETRY_SECONDS = 1.0
FIRST_LOOK_SECONDS = 0.1
STATUSES = ("queued", "running", "succeeded", "failed", "cancelled")


class JobStore:
    """Keeps the jobs of all callers, each of whom sees only their own.

    `owner` is any text that stands for a caller and is no secret.
    Nothing connects before the first call. Any call may raise an UnavailableError, within 3 s
    if the broker is at fault.
    """

    def __init__(self, settings: Settings) -> None:
        self.storage = open_storage(settings)
        self._settings = settings
        self._redis = connect_async(settings)
        self._script = AsyncScripts(self._redis)
        self._updates = JobUpdates(self._redis)
        self._readiness = ReadinessCheck(settings, self.storage, self._script)
        self.losses = LossWatch(self.storage, self._script)
        self._refusals = TroubleLog(log, prefix="Refusing jobs. ", all_clear="Accepting jobs again.")

    async def close(self) -> None:
        await self._updates.close()
        await self._redis.aclose()
        self._readiness.close()

    async def submit(
        self,
        *,
        kind: str,
        label: str | None,
        owner: str,
        study: bytes,
        request: bytes | None = None,
        parts: int | None = None,
        idempotency: Idempotency | None = None,
    ) -> JobRecord:
        """Queue a job durably, or return the one that the idempotency key already stands for.

        `study` is the stored form of the work, which the queue does not read. Without `parts` the job
        is one step. With a number, it is that many steps that can run side by side, and then a merge.
        `request` is what the caller sent, in UTF-8. It is kept for as long as the job, for `request_of`.
        """
        try:
            await self._readiness.require_space(len(study) + len(request or b""))
            job = await self._store(kind, label, owner, study, request, parts, idempotency)
        except UnavailableError as error:
            self._refusals.report(error)
            is_full = isinstance(error, NoSpaceError)
            if is_full and idempotency and (earlier := await self.replay(idempotency, owner=owner)):
                return earlier
            raise
        self._refusals.report(None)
        return job

    async def _store(
        self,
        kind: str,
        label: str | None,
        owner: str,
        study: bytes,
        request: bytes | None,
        parts: int | None,
        idempotency: Idempotency | None,
    ) -> JobRecord:
        job_id = uuid.uuid4().hex
        study_file = f"jobs/{job_id}/order" if len(study) > LARGEST_STUDY_IN_REDIS else None
        request_file = f"jobs/{job_id}/request" if len(request or b"") > LARGEST_REQUEST_IN_REDIS else None
        files = {name: data for name, data in ((study_file, study), (request_file, request)) if name and data}
        await self._write_files(job_id, files)
        had = self.losses.count
        stored = await self._script(
            "submit",
            record={
                "version": RECORD_VERSION,
                "id": job_id,
                "kind": kind,
                "owner": owner,
                "label": label,
                "label_hash": None if label is None else hashed(label),
                "key_hash": idempotency and hashed(idempotency.key),
                "digest": idempotency and idempotency.digest,
                "has_parts": parts is not None,
                "parts": parts or 1,
                "order_file": study_file,
                "request_file": request_file,
                "retention": milliseconds(self._settings.retention_seconds),
                "max_attempts": self._settings.max_attempts,
            },
            study=None if study_file else base64.b64encode(study).decode(),
            request=None if request_file or request is None else request.decode(),
            steps=["whole"] if parts is None else [str(part) for part in range(parts)],
            max_queued=self._settings.max_queued_jobs,
        )
        if stored and stored["id"] == job_id:
            log.info("job %s: %s queued", job_id, kind)
            self.losses.note(int(stored["number"]), had=had, added=1)
        elif files:
            await self._remove_files(job_id)
        if stored is None:
            raise QueueFullError(f"Too many jobs are queued: {self._settings.quote('max_queued_jobs')}.")
        return same_request(JobRecord.model_validate(stored), idempotency)

    async def _write_files(self, job_id: str, files: dict[str, bytes]) -> None:
        if files:
            await self._script("reserve", folder=f"jobs/{job_id}")
        for name, data in files.items():
            await asyncio.to_thread(self.storage.write, name, data)

    async def request_of(self, job: JobRecord) -> bytes | None:
        """Return the request that `submit` was given, or None if none was kept."""
        if job.request_file is None:
            text = await self._script("get_request", id=job.id)
            return None if text is None else str(text).encode()
        with suppress(FileNotFoundError):
            return await asyncio.to_thread(self.storage.read, job.request_file)
        return None

    async def replay(self, idempotency: Idempotency, *, owner: str) -> JobRecord | None:
        """Return the job that an earlier request with this key created, if there is one."""
        stored = await self._script("get", key_hash=hashed(idempotency.key), owner=owner)
        return None if stored is None else same_request(JobRecord.model_validate(stored), idempotency)

    async def get(self, job_id: str, *, owner: str) -> JobRecord:
        return await self._on_job("get", job_id, owner)

    async def cancel(self, job_id: str, *, owner: str) -> JobRecord:
        """Cancel a job. One that has already ended is returned as it is."""
        job = await self._on_job("cancel", job_id, owner)
        log.info("job %s: %s on a request to cancel", job.id, job.status)
        return job

    async def delete(self, job_id: str, *, owner: str) -> None:
        job = await self._on_job("delete", job_id, owner)
        log.info("job %s: deleted", job.id)
        await self._remove_files(job.id)

    async def list(
        self,
        *,
        owner: str,
        status: Status | None = None,
        label: str | None = None,
        limit: int = 50,
        cursor: int | None = None,
    ) -> JobPage:
        """List jobs, newest first. Pass a page's `next` as the `cursor` to go on."""
        index = status if label is None else hashed(label)
        jobs: list[JobRecord] = []
        before = None if cursor is None else str(cursor)
        count = limit + 1
        while len(jobs) <= limit:
            batch = await self._script("page", owner=owner, filter=index, before=before, count=count)
            wanted = (job for job in batch if not job.get("expired") and status in (None, job["status"]))
            jobs += map(JobRecord.model_validate, wanted)
            if len(batch) < count:
                break
            before, count = batch[-1]["number"], 200
        return JobPage(jobs[:limit], jobs[limit - 1].number if len(jobs) > limit else None)

    async def wait(self, job: JobRecord, seconds: float) -> JobRecord:
        """Return the job once it has ended, or as last seen when the time is up."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), aclosing(self.watch(job, only_its_end=True)) as states:
                async for state in states:
                    job = state
        if not job.has_ended:
            with suppress(BrokerUnavailableError):
                return await self.get(job.id, owner=job.owner)
        return job

    async def watch(self, job: JobRecord, *, only_its_end: bool = False) -> AsyncGenerator[JobRecord]:
        """Yield `job`, then each new state up to its end. If the broker goes away, wait for it."""
        yield job
        with self._updates.of(job.id, only_its_end=only_its_end) as update:
            # `job` is fresh, so an update is seldom missed, and a small job ends before it is worth asking.
            await update.wait(0 if job.has_ended else FIRST_LOOK_SECONDS)
            while not (job.has_ended or self._updates.has_stopped):
                update.arrived.clear()
                try:
                    latest = update.final_record or await self.get(job.id, owner=job.owner)
                except BrokerUnavailableError:
                    await asyncio.sleep(RETRY_SECONDS)
                    continue
                if latest != job:
                    yield (job := latest)
                if not (job.has_ended or self._updates.has_stopped):
                    await update.wait(self._updates.poll_seconds)

    def end_waits(self) -> None:
        """Make every `wait` and `watch` return now, because the process is stopping."""
        self._updates.stop()

    async def require_broker(self) -> None:
        """Raise BrokerUnavailableError unless the broker answers.

        Call it before work that blocks on the broker: threads and pool processes are few, so requests
        would otherwise wait in line, only to time out.
        """
        await self.statistics()

    async def require_space(self, size: int = 0) -> None:
        """Raise NoSpaceError if storing `size` bytes would reach the disk's reserve."""
        await self._readiness.require_space(size)

    async def statistics(self) -> Statistics:
        answer = await self._script("statistics")
        flat = list(answer["counts"])
        counts = dict(zip(flat[::2], map(int, flat[1::2]), strict=True))
        return Statistics(
            jobs={status: counts.get(f"jobs:{status}", 0) for status in STATUSES},
            workers=len(answer["workers"]),
            submitted=counts.get("submitted", 0),
            ended={status: counts.get(f"ended:{status}", 0) for status in STATUSES[2:]},
            lost_attempts=counts.get("lost_attempts", 0),
            run_seconds=counts.get("run_ms", 0) / 1000,
        )

    async def readiness(self) -> dict[str, str | None]:
        """Say what is wrong with each of `broker`, `storage` and `workers`; None where all is well."""
        return await self._readiness.faults()

    async def _on_job(self, script: str, job_id: str, owner: str) -> JobRecord:
        stored: Any = await self._script(script, id=job_id, owner=owner) if job_id.isalnum() else None
        if stored is None:
            raise JobNotFoundError
        return JobRecord.model_validate(stored)

    async def _remove_files(self, job_id: str) -> None:
        with suppress(UnavailableError):  # its cleanup is pending, so a worker will try again
            await asyncio.to_thread(self.storage.clear, f"jobs/{job_id}")


def open_result_file(storage: Storage, job: JobRecord) -> BinaryIO:
    """Open the HDF5 file of a job that has succeeded. This blocks."""
    if job.result_file is None:
        raise ResultMissingError
    try:
        file = storage.open(job.result_file)
    except FileNotFoundError:
        raise ResultMissingError from None
    if (size := file.seek(0, os.SEEK_END)) != job.result_size:
        file.close()
        fault = f"result file is damaged: it has {size:,} bytes, and {job.result_size:,} were stored"
        log.error("job %s: its %s", job.id, fault)
        raise FormatError(f"The job's {fault}. Restore it from a backup, or submit the job again.")
    file.seek(0)
    return file
