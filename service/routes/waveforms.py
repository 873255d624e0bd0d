"""Recorded traces, uploaded once and then named in problems."""

from datetime import datetime
from functools import partial
from typing import Annotated, Self

from fastapi import APIRouter, Depends, Path, Request, Response
from pydantic import BaseModel, Field

from service.api import intake
from service.api.access import Owner
from service.api.backend import TheBackend
from service.api.bodies import SizeLimit, uploaded_file
from service.api.errors import documented
from service.api.proxy import base_url
from service.api.specification import file_body
from worker.jobs import StoredUpload


async def _require_broker(_: Owner, backend: TheBackend) -> None:
    await backend.jobs.require_broker()


router = APIRouter(
    prefix="/waveforms",
    tags=["waveforms"],
    responses=documented(401, 503),
    dependencies=[Depends(_require_broker)],
)

WaveformId = Annotated[str, Path(alias="id", description="The waveform's `id`.")]


class WaveformColumn(BaseModel):
    name: str
    unit: str | None


class Waveform(BaseModel):
    id: str = Field(description='Use it in a problem as `{"waveform": id}`.')
    rows: int
    columns: list[WaveformColumn] = Field(description="The time column is among them.")
    created_at: datetime
    expires_at: datetime | None

    @classmethod
    def of(cls, upload: StoredUpload) -> Self:
        return cls.model_validate(vars(upload) | upload.description)


@router.post(
    "",
    summary="Upload a trace file",
    status_code=201,
    responses=documented(413, 415, 422, 507),
    openapi_extra=file_body(),
)
async def upload_waveform(
    request: Request, response: Response, owner: Owner, backend: TheBackend
) -> Waveform:
    """A text table, an Axon or LabChart export, a NEURON vector or a .npy file, as the body or in a form."""
    async with uploaded_file(request, SizeLimit(backend.settings, "max_upload_bytes")) as body:
        work = partial(intake.store_waveform, body, owner=owner, stores=backend.stores)
        upload = await backend.pool.run(work, heavy=intake.is_heavy(body))
    response.headers["Location"] = f"{base_url(request)}/waveforms/{upload.id}"
    return Waveform.of(upload)


@router.get("/{id}", summary="Describe an upload", responses=documented(404, 409))
def get_waveform(waveform_id: WaveformId, owner: Owner, backend: TheBackend) -> Waveform:
    return Waveform.of(backend.stores.uploads.get(waveform_id, owner=owner))


@router.delete("/{id}", summary="Remove an upload", status_code=204, responses=documented(404, 409))
def delete_waveform(waveform_id: WaveformId, owner: Owner, backend: TheBackend) -> None:
    """Jobs that were already accepted keep their own copy of its samples."""
    backend.stores.uploads.delete(waveform_id, owner=owner)
