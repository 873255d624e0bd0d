"""The HTTP application: routes, and the checks that every request passes on its way to them."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel

from service.api.access import Keys
from service.api.backend import open_backend
from service.api.handlers import install_handlers
from service.api.metrics import MeasureRequests, Metrics
from service.api.origins import SameSiteOnly
from service.api.proxy import PublicAddress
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
from worker.settings import Settings

DESCRIPTION = """\
Solves the time-fractional cable equation on cables, sheets and neurons, and fits it to recordings.

Post a problem to `/solve` and you get a job. Send `Prefer: wait=30` to be answered when the job has ended,
then follow its `links` to the result. Errors are RFC 9457 problem details.
"""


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
    install_handlers(app)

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


if __name__ == "__main__":
    print(json.dumps(create_app().openapi(), indent=2))
