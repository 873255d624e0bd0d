"""Whether the service lives, whether it can work, and how much it has done."""

from typing import Literal

from fastapi import APIRouter, Depends, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel
from starlette.responses import PlainTextResponse

from service.api.access import authenticate
from service.api.backend import TheBackend
from service.api.errors import documented, unavailable
from worker.errors import UnavailableError
from worker.jobs.readiness import describe_faults

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: Literal["ok"]
    version: str


class Readiness(BaseModel):
    status: Literal["ok"]
    checks: dict[str, Literal["ok"]]


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", summary="Check that the process lives")
async def get_health(request: Request) -> Health:
    return Health(status="ok", version=request.app.version)


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", summary="Check that jobs can be accepted and run", responses=documented(503))
async def get_readiness(backend: TheBackend) -> Readiness:
    faults = await backend.jobs.readiness()
    if any(faults.values()):
        raise unavailable(describe_faults(faults))
    return Readiness(status="ok", checks=dict.fromkeys(faults, "ok"))


@router.get(
    "/metrics",
    summary="Get figures in Prometheus's text format",
    response_class=PlainTextResponse,
    responses=documented(401),
    dependencies=[Depends(authenticate)],
)
async def get_metrics(request: Request, backend: TheBackend) -> Response:
    try:
        statistics = await backend.jobs.statistics()
    except UnavailableError:
        statistics = None
    return Response(request.app.state.metrics.text(statistics), media_type=CONTENT_TYPE_PLAIN_0_0_4)
