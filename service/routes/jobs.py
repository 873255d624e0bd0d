"""Following, listing, stopping and removing jobs."""

from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.sse import EventSourceResponse, ServerSentEvent
from pydantic import BaseModel, Field

from service.api.access import Owner
from service.api.backend import JobId, OwnJob, TheBackend
from service.api.errors import documented
from service.api.jobs import Job, JobList, awaited
from service.api.prefer import Wait
from service.api.queries import only_parameters_of
from worker.errors import JobNotFoundError
from worker.jobs import Status

router = APIRouter(prefix="/jobs", tags=["jobs"], responses=documented(401, 409, 503))


class JobFilter(BaseModel, extra="forbid"):
    status: Status | None = None
    label: str | None = Field(None, description="The whole label, exactly.")
    limit: int = Field(50, ge=1, le=1000, description="The most jobs on a page.")
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,15}$", description="`next` of the page before.")


@router.get(
    "",
    summary="List jobs, newest first",
    responses=documented(422),
    dependencies=[only_parameters_of(JobFilter)],
)
async def list_jobs(
    request: Request, wanted: Annotated[JobFilter, Query()], owner: Owner, backend: TheBackend
) -> JobList:
    page = await backend.jobs.list(
        owner=owner,
        status=wanted.status,
        label=wanted.label,
        limit=wanted.limit,
        cursor=None if wanted.cursor is None else int(wanted.cursor),
    )
    jobs = [Job.of(job, request) for job in page.jobs]
    return JobList(jobs=jobs, next=None if page.next is None else str(page.next))


@router.get("/{id}", summary="Get a job, or wait for its end", responses=documented(404))
async def get_job(request: Request, job: OwnJob, wait: Wait, backend: TheBackend) -> Job:
    return Job.of(await awaited(backend.jobs, job, wait), request)


@router.get(
    "/{id}/events", summary="Follow a job", response_class=EventSourceResponse, responses=documented(404)
)
async def follow_job(request: Request, job: OwnJob, backend: TheBackend) -> AsyncIterator[ServerSentEvent]:
    """Server-sent events whose data is the job: `progress` at once and on each change, then `end`.

    If the job is deleted meanwhile, the last event is `deleted`, and holds only the `id`.
    """
    try:
        async with aclosing(backend.jobs.watch(job)) as states:
            async for state in states:
                event = "end" if state.has_ended else "progress"
                yield ServerSentEvent(event=event, data=Job.of(state, request))
    except JobNotFoundError:
        yield ServerSentEvent(event="deleted", data={"id": job.id})


@router.post("/{id}/cancel", summary="Stop a job", responses=documented(404))
async def cancel_job(request: Request, job_id: JobId, owner: Owner, backend: TheBackend) -> Job:
    """A job that has already ended stays as it is."""
    return Job.of(await backend.jobs.cancel(job_id, owner=owner), request)


@router.delete("/{id}", summary="Remove a job with its files", status_code=204, responses=documented(404))
async def delete_job(job_id: JobId, owner: Owner, backend: TheBackend) -> None:
    """A job that has not ended is stopped first."""
    await backend.jobs.delete(job_id, owner=owner)
