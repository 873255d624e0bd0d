"""A job's result, as JSON, HDF5, CSV and a figure."""

import math
import operator
import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack
from functools import partial, reduce
from typing import IO, Annotated
from urllib.parse import quote

from anyio import CancelScope, current_time, to_thread
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import Message, Send

from fracable.results import Selection
from fracable.studies import kinds
from service.api.backend import OwnJob, TheBackend
from service.api.errors import ApiError, documented
from service.api.parameters import etag_of, is_cached, only_parameters_of, require_match
from service.api.specification import file_of
from service.api.stores import (
    is_large,
    result_csv,
    result_csv_chunks,
    result_figure,
    result_json,
    result_parameters,
)
from worker.jobs import JobRecord

HDF5 = "application/x-hdf5"

router = APIRouter(prefix="/jobs/{id}", tags=["results"], responses=documented(401, 404, 409, 412, 503))

_BLOCK_BYTES = 1024 * 1024
_LONGEST_STEM = 60
_ONE_RANGE = re.compile(r"bytes=\s*(\d{0,30})-(\d{0,30})\s*", re.IGNORECASE | re.ASCII)


async def _succeeded(request: Request, job: OwnJob) -> JobRecord:
    if job.status == "succeeded":
        require_match(request, etag_of(str(job.result_file)))
        return job
    advice = job.error or "" if job.has_ended else "Get the job with `Prefer: wait=60` to wait for its end."
    raise ApiError(409, f"There is no result, as the job's status is {job.status}. {advice}".strip())


async def _until_sent() -> AsyncIterator[AsyncExitStack]:
    async with AsyncExitStack() as stack:
        yield stack


async def _file_stem(
    job: OwnJob,
    name: Annotated[
        str, Query(description="The file's name, without its suffix. Default: the job's id.")
    ] = "",
) -> str:
    return re.sub(r"[^\w.-]+", "_", name[:_LONGEST_STEM]).strip("._") or job.id


FileStem = Annotated[str, Depends(_file_stem)]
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
    work = partial(result_json, job, selection, stores=backend.stores)
    may_be_slow = selection.stimuli or "," in (selection.frames or "")
    content = await backend.pool.run(work, heavy=is_large(job) or may_be_slow)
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
async def get_hdf5(
    request: Request, job: SucceededJob, stem: FileStem, backend: TheBackend, stack: UntilSent
) -> Response:
    """Takes `Range`, `If-Range`, `If-Match` and `If-None-Match`."""
    file = stack.enter_context(await to_thread.run_sync(backend.stores.open_result, job))
    etag = etag_of(str(job.result_file))
    return download(request, file, size=job.result_size or 0, etag=etag, media_type=HDF5, name=f"{stem}.h5")


@router.head("/probes.csv", include_in_schema=False)
@router.get(
    "/probes.csv",
    summary="Download the probes' traces as a table",
    response_class=Response,
    responses={200: file_of("text/csv", "The result's table."), **documented(422)},
)
async def get_csv(
    request: Request, job: SucceededJob, stem: FileStem, backend: TheBackend, stack: UntilSent
) -> Response:
    pool, headers = backend.pool, named(f"{stem}.csv")
    if not is_large(job):
        content = await pool.run(partial(result_csv, job, stores=backend.stores), heavy=False)
        return Response(content, headers=headers, media_type="text/csv")
    work = partial(result_csv_chunks, job, stores=backend.stores)
    chunks = await stack.enter_async_context(pool.stream(work))
    return TimeoutStream(() if request.method == "HEAD" else chunks, headers=headers, media_type="text/csv")


@router.head("/parameters.csv", include_in_schema=False)
@router.get(
    "/parameters.csv",
    summary="Download a fit's numbers and their intervals as a table",
    response_class=Response,
    responses={200: file_of("text/csv", "A row for each free number and each property."), **documented(422)},
)
async def get_parameters(job: SucceededJob, stem: FileStem, backend: TheBackend) -> Response:
    content = await backend.pool.run(partial(result_parameters, job, stores=backend.stores), heavy=False)
    return Response(content, headers=named(f"{stem}-parameters.csv"), media_type="text/csv")


def _add_figure(format: str, media_type: str, name: str) -> None:
    async def draw(job: SucceededJob, stem: FileStem, backend: TheBackend) -> Response:
        content = await backend.pool.run(partial(result_figure, job, format, stores=backend.stores))
        headers = named(f"{stem}.{format}", disposition="inline")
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


class TimeoutStream(StreamingResponse):
    """A response that breaks off when the client stops reading, to free the pool process behind it."""

    timeout_seconds: float = 60

    async def stream_response(self, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            scope.deadline = current_time() + self.timeout_seconds
            await send(message)
            scope.deadline = math.inf

        with CancelScope() as scope:
            await super().stream_response(send_in_time)


def named(filename: str, *, disposition: str = "attachment") -> dict[str, str]:
    parameter = f'filename="{filename}"' if filename.isascii() else f"filename*=UTF-8''{quote(filename)}"
    return {"Content-Disposition": f"{disposition}; {parameter}"}


def download(
    request: Request, file: IO[bytes], *, size: int, etag: str, media_type: str, name: str
) -> Response:
    """Answer with the whole file or the range asked for. The caller keeps it open until it is sent.

    Starlette's `FileResponse` needs a local path, and a result may be in S3.
    """
    headers = {"ETag": etag, "Accept-Ranges": "bytes", "Cache-Control": "private, no-cache"}
    require_match(request, etag)
    if is_cached(request, etag):
        return Response(status_code=304, headers=headers)
    unchanged = request.headers.get("if-range", etag) == etag
    part = requested_range(request.headers.get("range", ""), size) if unchanged else None
    if part:
        headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size}"
    wanted = part or range(size)
    headers |= {"Content-Length": str(len(wanted)), **named(name)}
    blocks = _blocks(file, range(0) if request.method == "HEAD" else wanted)
    return StreamingResponse(blocks, 206 if part else 200, headers, media_type)


def requested_range(header: str, size: int) -> range | None:
    """Return the bytes that a `Range` header asks for, or None for the whole file.

    The RFC lets a server ignore several ranges, or a malformed one.
    """
    match = _ONE_RANGE.fullmatch(header)
    if not match or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        part = range(max(size - int(last), 0), size)
    elif last and int(last) < int(first):
        return None
    else:
        part = range(int(first), min(int(last) + 1, size) if last else size)
    if not part:
        raise ApiError(416, f"The file has {size:,} bytes.", {"Content-Range": f"bytes */{size}"})
    return part


async def _blocks(file: IO[bytes], wanted: range) -> AsyncIterator[bytes]:
    file.seek(wanted.start)
    for start in wanted[::_BLOCK_BYTES]:
        yield await to_thread.run_sync(file.read, min(_BLOCK_BYTES, wanted.stop - start))
