"""The stores and the process pool that the routes use, opened once for each API process."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from fastapi import Depends, Path, Request

from service.api.access import Owner
from service.api.bodies import Body, SizeLimit, uploaded_file
from service.api.pool import ProcessPool
from service.api.stores import Stores
from worker.broker import TIMEOUT_SECONDS
from worker.jobs import Idempotency, JobRecord, JobStore, StoredUpload, UploadStore
from worker.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Backend:
    settings: Settings
    jobs: JobStore
    stores: Stores
    pool: ProcessPool


@asynccontextmanager
async def open_backend(settings: Settings) -> AsyncIterator[Backend]:
    jobs, stores = JobStore(settings), Stores(settings)
    pool = ProcessPool(["service.api.intake"])
    watching = asyncio.create_task(jobs.losses.run())
    try:
        yield Backend(settings=settings, jobs=jobs, stores=stores, pool=pool)
    finally:
        pool.close()
        watching.cancel()
        await asyncio.wait([watching], timeout=TIMEOUT_SECONDS)
        await jobs.close()


async def _backend(request: Request) -> Backend:
    backend: Backend = request.state.backend
    return backend


TheBackend = Annotated[Backend, Depends(_backend)]
JobId = Annotated[str, Path(alias="id", description="The job's `id`.")]


async def require_broker(_: Owner, backend: TheBackend) -> None:
    """Answer 503 at once if the broker is down, before a large body is read. The key is checked first."""
    await backend.jobs.require_broker()


async def receive_upload(
    request: Request,
    backend: Backend,
    uploads: UploadStore,
    store: Callable[[Body, Idempotency | None], StoredUpload],
    *,
    owner: str,
    key: str | None,
    is_heavy: Callable[[Body], bool] = lambda _: True,
) -> StoredUpload:
    """Collect an uploaded file and have `store` read it, unless its `Idempotency-Key` stands for it already.

    A file that announces more than the disk has space for is refused unread.
    """
    announced = int(request.headers.get("content-length", 0))
    if announced <= backend.settings.max_upload_bytes:  # else 413 is the answer, with any disk
        await backend.jobs.require_space(announced)
    async with uploaded_file(request, SizeLimit(backend.settings, "max_upload_bytes")) as body:
        idempotency = Idempotency(key, body.digest) if key else None
        if idempotency and (earlier := await asyncio.to_thread(uploads.begin, idempotency, owner=owner)):
            return earlier
        return await backend.pool.run(partial(store, body, idempotency), heavy=is_heavy(body))


async def _job(job_id: JobId, owner: Owner, backend: TheBackend) -> JobRecord:
    return await backend.jobs.get(job_id, owner=owner)


OwnJob = Annotated[JobRecord, Depends(_job)]
