"""Recorded traces, uploaded once and then named in problems."""

from functools import partial
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Depends, Path, Query, Request, Response

from service.api.access import Owner, base_url
from service.api.backend import TheBackend, receive_upload, require_broker
from service.api.errors import documented
from service.api.intake import is_heavy
from service.api.parameters import IdempotencyKey, only_parameters_of
from service.api.specification import file_body
from service.api.uploads import PreviewQuery, Waveform, WaveformPreview, WaveformWork

router = APIRouter(
    prefix="/waveforms",
    tags=["waveforms"],
    responses=documented(401, 503),
    dependencies=[Depends(require_broker)],
)

WaveformId = Annotated[str, Path(alias="id", description="The waveform's `id`.")]


@router.post(
    "",
    summary="Upload a recording",
    status_code=201,
    responses=documented(404, 409, 413, 415, 422, 507),
    openapi_extra=file_body(),
)
async def upload_waveform(
    request: Request, response: Response, owner: Owner, backend: TheBackend, key: IdempotencyKey = None
) -> Waveform:
    """ABF, NWB, a rig's text export, a table or a .npy file, as the body or as the one file of a form."""
    work = WaveformWork(owner=owner, stores=backend.stores)
    upload = await receive_upload(
        request, backend, backend.stores.waveforms, work.store, owner=owner, key=key, is_heavy=is_heavy
    )
    response.headers["Location"] = f"{base_url(request)}/waveforms/{upload.id}"
    return Waveform.of(upload)


@router.head("/{id}", include_in_schema=False)
@router.get("/{id}", summary="Describe a recording", responses=documented(404, 409))
async def get_waveform(waveform_id: WaveformId, owner: Owner, backend: TheBackend) -> Waveform:
    upload = await to_thread.run_sync(partial(backend.stores.waveforms.get, waveform_id, owner=owner))
    if "sweeps" in upload.description:
        return Waveform.of(upload)
    # The first release recorded only the rows and the columns.
    work = WaveformWork(owner=owner, stores=backend.stores)
    return Waveform.of(upload, **await backend.pool.run(partial(work.summary, upload.id)))


@router.get(
    "/{id}/preview",
    summary="Get one sweep, thinned for a plot",
    response_model=WaveformPreview,
    responses=documented(404, 409, 422),
    dependencies=[only_parameters_of(PreviewQuery)],
)
async def preview_waveform(
    waveform_id: WaveformId, query: Annotated[PreviewQuery, Query()], owner: Owner, backend: TheBackend
) -> Response:
    work = WaveformWork(owner=owner, stores=backend.stores)
    return Response(
        await backend.pool.run(partial(work.preview, waveform_id, query)), media_type="application/json"
    )


@router.delete("/{id}", summary="Remove a recording", status_code=204, responses=documented(404, 409))
def delete_waveform(waveform_id: WaveformId, owner: Owner, backend: TheBackend) -> None:
    """Jobs that were already accepted keep their own copy of its samples."""
    backend.stores.waveforms.delete(waveform_id, owner=owner)
