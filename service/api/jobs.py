"""A job as clients see it."""

import asyncio
from datetime import datetime
from typing import Self

from fastapi import Request
from pydantic import BaseModel, Field

from fracable.studies import Summary
from service.api.access import base_url
from service.api.parameters import etag_of
from worker import jobs


class JobLinks(BaseModel):
    """Absolute addresses. Those from `result` on answer once the job has succeeded."""

    self: str
    events: str
    cancel: str
    request: str
    result: str
    hdf5: str
    csv: str
    plot: str
    svg: str
    pdf: str


class Job(BaseModel):
    id: str
    kind: str = Field(description="The route that started it, such as `solve`.")
    label: str | None
    status: jobs.Status
    progress: float = Field(ge=0, le=1)
    compiling: bool = Field(description="Whether it waits for `radau`'s code to be compiled or loaded.")
    attempts: int = Field(description="How often work on it has begun: more than once if a worker was lost.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime | None = Field(description="When it will be removed, with its files.")
    error: str | None = Field(description="Why it failed.")
    summary: Summary | None
    links: JobLinks

    @classmethod
    def of(cls, job: jobs.JobRecord, request: Request) -> Self:
        url = f"{base_url(request)}/jobs/{job.id}"
        links = JobLinks(
            self=url,
            events=f"{url}/events",
            cancel=f"{url}/cancel",
            request=f"{url}/request",
            result=f"{url}/result",
            hdf5=f"{url}/result.h5",
            csv=f"{url}/probes.csv",
            plot=f"{url}/plot.png",
            svg=f"{url}/plot.svg",
            pdf=f"{url}/plot.pdf",
        )
        derived = {"compiling": job.is_compiling, "attempts": job.attempts, "links": links}
        return cls.model_validate(vars(job) | derived)


def job_etag(job: jobs.JobRecord) -> str:
    """Return a tag that changes with the job's status, progress or attempts."""
    return etag_of(f"{job.id} {job.status} {job.progress} {job.is_compiling} {job.attempts}")


class JobList(BaseModel):
    jobs: list[Job]
    next: str | None = Field(description="The `cursor` of the next page, or null on the last.")


async def awaited(store: jobs.JobStore, job: jobs.JobRecord, seconds: float) -> jobs.JobRecord:
    """Return the job once it has ended, or as it is when the time is up."""
    if job.has_ended or not seconds:
        return job
    try:
        return await store.wait(job, seconds)
    except asyncio.CancelledError:
        return job  # the server is stopping, and the client still needs the id of its accepted job
