"""Reconstructed cells, uploaded once and then named in problems."""

from functools import partial
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic import BaseModel, Field

from service.api.access import Owner, base_url
from service.api.backend import TheBackend, received_upload, require_broker
from service.api.errors import documented
from service.api.parameters import only_parameters_of
from service.api.specification import file_body
from service.api.uploads import MorphologyWork, UploadedMorphology

router = APIRouter(
    prefix="/morphologies",
    tags=["morphologies"],
    responses=documented(401, 503),
    dependencies=[Depends(require_broker)],
)

MorphologyId = Annotated[str, Path(alias="id", description="The morphology's `id`.")]


class MorphologyQuery(BaseModel, extra="forbid"):
    samples: bool = Field(False, description="Add the samples themselves, as `tree`.")


@router.post(
    "",
    summary="Upload a reconstructed cell",
    status_code=201,
    responses=documented(413, 415, 422, 507),
    openapi_extra=file_body(),
)
async def upload_morphology(
    request: Request, response: Response, owner: Owner, backend: TheBackend
) -> UploadedMorphology:
    """An SWC or Neurolucida ASC file, as the body or as the one file of a form."""
    work = MorphologyWork(owner=owner, stores=backend.stores)
    async with received_upload(request, backend) as body:
        upload = await backend.pool.run(partial(work.store, body))
    response.headers["Location"] = f"{base_url(request)}/morphologies/{upload.id}"
    return UploadedMorphology.of(upload)


@router.head("/{id}", include_in_schema=False, dependencies=[only_parameters_of(MorphologyQuery)])
@router.get(
    "/{id}",
    summary="Describe a morphology",
    response_model=UploadedMorphology,
    responses=documented(404, 409, 422),
    dependencies=[only_parameters_of(MorphologyQuery)],
)
async def get_morphology(
    morphology_id: MorphologyId, query: Annotated[MorphologyQuery, Query()], owner: Owner, backend: TheBackend
) -> Any:
    upload = await to_thread.run_sync(partial(backend.stores.morphologies.get, morphology_id, owner=owner))
    if not query.samples:
        return UploadedMorphology.of(upload)
    work = MorphologyWork(owner=owner, stores=backend.stores)
    return Response(
        await backend.pool.run(partial(work.json_with_samples, upload)), media_type="application/json"
    )


@router.delete("/{id}", summary="Remove a morphology", status_code=204, responses=documented(404, 409))
def delete_morphology(morphology_id: MorphologyId, owner: Owner, backend: TheBackend) -> None:
    """Jobs that were already accepted keep their own copy of its samples."""
    backend.stores.morphologies.delete(morphology_id, owner=owner)
