"""A job's result, as JSON, HDF5, CSV and a figure."""

import operator
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack
from functools import partial, reduce
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Depends, Query, Request, Response

from fracable.results import Selection
from fracable.studies import kinds
from service.api import views
from service.api.backend import OwnJob, TheBackend
from service.api.conditions import etag_of, require_match
from service.api.downloads import TimeoutStream, download, named
from service.api.errors import ApiError, documented
from service.api.queries import only_parameters_of
from service.api.specification import file_of
from worker.jobs import JobRecord

HDF5 = "application/x-hdf5"

router = APIRouter(prefix="/jobs/{id}", tags=["results"], responses=documented(401, 404, 409, 412, 503))


async def _succeeded(request: Request, job: OwnJob) -> JobRecord:
    if job.status == "succeeded":
        require_match(request, etag_of(str(job.result_file)))
        return job
    advice = job.error or "" if job.has_ended else "Get the job with `Prefer: wait=60` to wait for its end."
    raise ApiError(409, f"There is no result, as the job's status is {job.status}. {advice}".strip())


async def _until_sent() -> AsyncIterator[AsyncExitStack]:
    async with AsyncExitStack() as stack:
        yield stack


SucceededJob = Annotated[JobRecord, Depends(_succeeded)]
UntilSent = Annotated[AsyncExitStack, Depends(_until_sent)]


@router.head("/result", include_in_schema=False, dependencies=[only_parameters_of(Selection)])
@router.get(
    "/result",
    summary="Get the result as JSON",
    response_model=reduce(operator.or_, (study.result_class.view_model for study in kinds().values())),
    responses=documented(422),
    dependencies=[only_parameters_of(Selection)],
)
async def get_result(
    job: SucceededJob, selection: Annotated[Selection, Query()], backend: TheBackend
) -> Response:
    work = partial(views.result_json, job, selection, stores=backend.stores)
    may_be_slow = selection.stimuli or "," in (selection.frames or "")
    content = await backend.pool.run(work, heavy=views.is_heavy(job) or may_be_slow)
    return Response(content, media_type="application/json")


@router.head("/result.h5", include_in_schema=False)
@router.get(
    "/result.h5",
    summary="Download the result as HDF5",
    response_class=Response,
    responses={
        200: file_of(HDF5, "The whole file."),
        206: file_of(HDF5, "The bytes that `Range` asks for."),
        304: {"description": "`If-None-Match` names this file."},
        **documented(416),
    },
)
async def get_hdf5(request: Request, job: SucceededJob, backend: TheBackend, stack: UntilSent) -> Response:
    """Takes `Range`, `If-Range`, `If-Match` and `If-None-Match`."""
    file = stack.enter_context(await to_thread.run_sync(backend.stores.open_result, job))
    etag = etag_of(str(job.result_file))
    return download(request, file, size=job.result_size or 0, etag=etag, media_type=HDF5, name=f"{job.id}.h5")


@router.head("/probes.csv", include_in_schema=False)
@router.get(
    "/probes.csv",
    summary="Download the probes' traces as a table",
    response_class=Response,
    responses={200: file_of("text/csv", "The result's table."), **documented(422)},
)
async def get_csv(request: Request, job: SucceededJob, backend: TheBackend, stack: UntilSent) -> Response:
    pool, headers = backend.pool, named(f"{job.id}.csv")
    if not views.is_heavy(job):
        content = await pool.run(partial(views.result_csv, job, stores=backend.stores), heavy=False)
        return Response(content, headers=headers, media_type="text/csv")
    work = partial(views.result_csv_chunks, job, stores=backend.stores)
    chunks = await stack.enter_async_context(pool.stream(work))
    return TimeoutStream(() if request.method == "HEAD" else chunks, headers=headers, media_type="text/csv")


def _add_figure(format: str, media_type: str, name: str) -> None:
    async def draw(job: SucceededJob, backend: TheBackend) -> Response:
        content = await backend.pool.run(partial(views.result_figure, job, format, stores=backend.stores))
        headers = named(f"{job.id}.{format}", disposition="inline")
        return Response(content, headers=headers, media_type=media_type)

    router.head(f"/plot.{format}", include_in_schema=False)(draw)
    router.get(
        f"/plot.{format}",
        name=name,
        summary=f"Draw the result as {format.upper()}",
        response_class=Response,
        responses={200: file_of(media_type, "A figure."), **documented(422)},
    )(draw)


_add_figure("png", "image/png", "get_plot")
_add_figure("svg", "image/svg+xml", "get_plot_svg")
_add_figure("pdf", "application/pdf", "get_plot_pdf")
