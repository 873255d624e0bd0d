"""Reconstructed cells, uploaded once and then named in problems."""

from functools import partial
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic import BaseModel, Field

from fracable.readers.morphologies import listed_types
from service.api.access import Owner, base_url
from service.api.backend import TheBackend, receive_upload, require_broker
from service.api.errors import documented
from service.api.parameters import IdempotencyKey, only_parameters_of
from service.api.specification import file_body, file_of
from service.api.uploads import MorphologyWork, UploadedMorphology
from service.routes.results import named

router = APIRouter(
    prefix="/morphologies",
    tags=["morphologies"],
    responses=documented(401, 503),
    dependencies=[Depends(require_broker)],
)

MorphologyId = Annotated[str, Path(alias="id", description="The morphology's `id`.")]


class PreparationQuery(BaseModel, extra="forbid"):
    """The keys of a problem's `morphology` that say how to take the samples."""

    scale: str | None = Field(
        None,
        description="The factor that turns the file's lengths into µm, such as `1/1000`.",
    )
    exclude: str | None = Field(
        None, description="Types to leave out, with commas between them, such as `axon,7`."
    )
    min_radius_um: str | None = Field(None, description="Smaller radii are raised to this.")

    def options(self) -> dict[str, Any]:
        exclude = listed_types(self.exclude or "")
        given = {"scale": self.scale, "exclude": exclude, "min_radius_um": self.min_radius_um}
        return {key: value for key, value in given.items() if value}


class MorphologyQuery(PreparationQuery):
    samples: bool = Field(False, description="Add the samples themselves, as `tree`.")


@router.post(
    "",
    summary="Upload a reconstructed cell",
    status_code=201,
    responses=documented(404, 409, 413, 415, 422, 507),
    openapi_extra=file_body(),
)
async def upload_morphology(
    request: Request, response: Response, owner: Owner, backend: TheBackend, key: IdempotencyKey = None
) -> UploadedMorphology:
    """An SWC, Neurolucida ASC or HDF5 file, as the body or as the one file of a form."""
    work = MorphologyWork(owner=owner, stores=backend.stores)
    upload = await receive_upload(
        request, backend, backend.stores.morphologies, work.store, owner=owner, key=key
    )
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
    """With `scale`, `exclude` or `min_radius_um`, the figures and warnings are those of such a problem."""
    upload = await to_thread.run_sync(partial(backend.stores.morphologies.get, morphology_id, owner=owner))
    if not query.samples and not query.options():
        return UploadedMorphology.of(upload)
    work = MorphologyWork(owner=owner, stores=backend.stores)
    described = partial(work.described, upload, query.options(), with_samples=query.samples)
    return Response(await backend.pool.run(described), media_type="application/json")


@router.head("/{id}/solved.swc", include_in_schema=False, dependencies=[only_parameters_of(PreparationQuery)])
@router.get(
    "/{id}/solved.swc",
    summary="Download a morphology as it is solved",
    response_class=Response,
    responses={200: file_of("text/plain", "The cell as SWC."), **documented(404, 409, 422)},
    dependencies=[only_parameters_of(PreparationQuery)],
)
async def get_solved_morphology(
    morphology_id: MorphologyId,
    query: Annotated[PreparationQuery, Query()],
    owner: Owner,
    backend: TheBackend,
) -> Response:
    """The cell that a solve makes of the upload, in a form that NEURON reads alike. Its ids are new."""
    work = MorphologyWork(owner=owner, stores=backend.stores)
    text = await backend.pool.run(partial(work.solved_swc, morphology_id, query.options()))
    return Response(text, headers=named(f"{morphology_id}.swc"), media_type="text/plain")


@router.delete("/{id}", summary="Remove a morphology", status_code=204, responses=documented(404, 409))
def delete_morphology(morphology_id: MorphologyId, owner: Owner, backend: TheBackend) -> None:
    """Jobs that were already accepted keep their own copy of its samples."""
    backend.stores.morphologies.delete(morphology_id, owner=owner)
