"""The HTTP application: its routes, the checks on the way to them, and the answer to every exception."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from fracable.errors import FormatError, InputError, NewerFormatError
from service.api.access import Keys, PublicAddress, SameSiteOnly
from service.api.backend import open_backend
from service.api.errors import ApiError, invalid, unavailable
from service.api.metrics import MeasureRequests, Metrics
from service.api.specification import specification
from service.routes import (
    derivative,
    health,
    jobs,
    morphologies,
    page,
    results,
    schema,
    submissions,
    waveforms,
)
from worker.errors import KeyReusedError, NoSpaceError, NotFoundError, QueueFullError, UnavailableError
from worker.settings import Settings

DESCRIPTION = """\
Solves the time-fractional cable equation on cables, sheets and neurons, and fits it to recordings.

Post a problem to `/solve` and you get a job. Send `Prefer: wait=30` to be answered when the job has ended,
then follow its `links` to the result. Errors are RFC 9457 problem details.
"""

_EXPECTED = (
    ApiError,
    ClientDisconnect,
    FormatError,
    HTTPException,
    InputError,
    KeyReusedError,
    NewerFormatError,
    NotFoundError,
    QueueFullError,
    RequestValidationError,
    UnavailableError,
)
_FORMS = {
    "frames": "should be indices or slices of the stored frames, not times: for example -1, 0,5,10 or ::10",
    "cursor": "should be the `next` of the page before; leave it out for the first page",
}


def create_app(settings: Settings | None = None) -> FastAPI:
    """Build the application, by default from the environment: `uvicorn --factory service.app:create_app`."""
    settings = settings or Settings()
    _build_deferred_models(BaseModel)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Any]]:
        async with open_backend(settings) as backend:
            yield {"backend": backend}

    app = FastAPIOffline(
        title="fracable",
        version=version("fracable"),
        description=DESCRIPTION,
        license_info={"name": "MIT", "identifier": "MIT"},
        redoc_url=None,
        swagger_ui_parameters={"tryItOutEnabled": True, "validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        lifespan=lifespan,
    )
    app.openapi = cache(partial(specification, app))  # type: ignore[method-assign]
    app.state.keys = Keys(settings.api_keys)
    app.state.metrics = Metrics()
    for resource in (submissions, jobs, results, waveforms, morphologies, derivative, schema, health, page):
        app.include_router(resource.router)
    for kind in (*_EXPECTED, Exception):  # the server still logs what reaches the last
        app.add_exception_handler(kind, _respond)

    # The last one added sees the request first.
    app.add_middleware(PublicAddress, public_url=settings.public_url)
    if not settings.api_keys:
        app.add_middleware(SameSiteOnly, allowed_hosts=settings.allowed_hosts, public_url=settings.public_url)
    app.add_middleware(MeasureRequests, metrics=app.state.metrics)
    return app


def _build_deferred_models(base: type[BaseModel]) -> None:
    """Build the models that wait for their first use, which older pydantic cannot do in two threads."""
    for model in base.__subclasses__():
        if model.model_config.get("defer_build"):
            model.model_rebuild()
        _build_deferred_models(model)


async def _respond(request: Request, error: Exception) -> Response:
    return _refusal(request, error).response()


def _refusal(request: Request, error: Exception) -> ApiError:  # noqa: C901
    match error:
        case ApiError():
            return error
        case RequestValidationError():
            return invalid((fault["loc"][1:], _message(fault)) for fault in error.errors())
        case InputError():
            return invalid([(error.path, str(error))])
        case KeyReusedError():
            return invalid([(["Idempotency-Key"], str(error))])
        case NotFoundError():
            return ApiError(404, str(error))
        case NewerFormatError() | FormatError():
            return ApiError(409, str(error))
        case QueueFullError():
            return unavailable(str(error), 429)
        case NoSpaceError():
            return unavailable(str(error), 507)
        case UnavailableError():
            return unavailable(str(error))
        case HTTPException():
            return _routing_refusal(request, error)
        case ClientDisconnect():
            return ApiError(400, "The body ended early.")
    return ApiError(500, "The service has a fault. Its log has the details.")


def _message(fault: dict[str, Any]) -> str:
    if fault["type"] == "string_pattern_mismatch":  # pydantic would quote the regular expression
        return _FORMS.get(fault["loc"][-1], str(fault["msg"]))
    return str(fault["msg"])


def _routing_refusal(request: Request, error: HTTPException) -> ApiError:
    if error.status_code == 404:
        return ApiError(404, "There is no such route. /docs lists them.")
    if error.status_code == 405 and error.headers and "route" in request.scope:
        # Starlette names only the methods of the first route that has this path.
        others = request.app.openapi()["paths"].get(request.scope["route"].path, ())
        allowed = ", ".join(sorted({*error.headers["Allow"].split(", "), *map(str.upper, others)}))
        return ApiError(405, f"This route takes {allowed}, not {request.method}.", {"Allow": allowed})
    return ApiError(error.status_code, error.detail, error.headers)


if __name__ == "__main__":
    print(json.dumps(create_app().openapi(), indent=2))
