"""Following, listing, stopping and removing jobs."""

from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent
from pydantic import BaseModel, Field

from service.api.access import Owner
from service.api.backend import JobId, OwnJob, TheBackend
from service.api.errors import ApiError, documented
from service.api.intake import LARGEST_KEPT_REQUEST
from service.api.jobs import Job, JobList, awaited, job_etag
from service.api.parameters import Wait, only_parameters_of, require_match
from worker.errors import JobNotFoundError
from worker.jobs import Status

router = APIRouter(prefix="/jobs", tags=["jobs"], responses=documented(401, 409, 503))


class JobFilter(BaseModel, extra="forbid"):
    status: Status | None = None
    label: str | None = Field(None, description="The whole label, exactly.")
    limit: int = Field(50, ge=1, le=1000, description="The most jobs on a page.")
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,15}$", description="`next` of the page before.")


@router.head("", include_in_schema=False, dependencies=[only_parameters_of(JobFilter)])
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


@router.head("/{id}", include_in_schema=False)
@router.get("/{id}", summary="Get a job, or wait for its end", responses=documented(404, 412))
async def get_job(request: Request, response: Response, job: OwnJob, wait: Wait, backend: TheBackend) -> Job:
    require_match(request, job_etag(job))
    job = await awaited(backend.jobs, job, wait)
    response.headers["ETag"] = job_etag(job)
    return Job.of(job, request)


@router.head("/{id}/request", include_in_schema=False)
@router.get(
    "/{id}/request",
    summary="Get the document that started a job",
    response_model=dict[str, Any],
    responses=documented(404),
)
async def get_request(job: OwnJob, backend: TheBackend) -> Response:
    """The document as it was sent, to edit and post again. It names its uploads by their ids."""
    if (request := await backend.jobs.request_of(job)) is None:
        cause = f"it had more than {LARGEST_KEPT_REQUEST:,} bytes, or the job is from release 0.1.0"
        advice = " The job's HDF5 file holds all that was solved." if job.status == "succeeded" else ""
        raise ApiError(409, f"This job's request was not kept: {cause}.{advice}")
    return Response(request, media_type="application/json")


@router.head("/{id}/events", include_in_schema=False)
async def head_events(_: OwnJob) -> Response:
    return Response(media_type="text/event-stream")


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


async def _if_match(request: Request, job_id: JobId, owner: Owner, backend: TheBackend) -> None:
    if "if-match" in request.headers:
        require_match(request, job_etag(await backend.jobs.get(job_id, owner=owner)))


@router.post(
    "/{id}/cancel", summary="Stop a job", responses=documented(404, 412), dependencies=[Depends(_if_match)]
)
async def cancel_job(request: Request, job_id: JobId, owner: Owner, backend: TheBackend) -> Job:
    """A job that has already ended stays as it is."""
    return Job.of(await backend.jobs.cancel(job_id, owner=owner), request)


@router.delete(
    "/{id}",
    summary="Remove a job with its files",
    status_code=204,
    responses=documented(404, 412),
    dependencies=[Depends(_if_match)],
)
async def delete_job(job_id: JobId, owner: Owner, backend: TheBackend) -> None:
    """A job that has not ended is stopped first."""
    await backend.jobs.delete(job_id, owner=owner)
