"""The fractional derivative of samples, answered at once."""

from functools import partial

from fastapi import APIRouter, Depends, Request, Response

from service.api.access import authenticate
from service.api.backend import TheBackend
from service.api.bodies import SizeLimit, raw_body
from service.api.errors import documented
from service.api.intake import Derivative, DerivativeRequest, derivative_json, is_heavy
from service.api.specification import json_body

router = APIRouter(tags=["solving"], dependencies=[Depends(authenticate)])

_EXAMPLE = {
    "summary": "The half derivative of t²",
    "value": {"order": 0.5, "dt": 0.1, "values": [0, 0.01, 0.04, 0.09, 0.16, 0.25]},
}


@router.post(
    "/derivative",
    summary="Take a Riemann-Liouville derivative of samples",
    response_model=Derivative,
    responses=documented(401, 413, 415, 422, 503),
    openapi_extra=json_body(DerivativeRequest, {"square": _EXAMPLE}),
)
async def take_derivative(request: Request, backend: TheBackend) -> Response:
    """Read `warnings`: the default method is accurate only where the samples start smoothly from zero."""
    async with raw_body(request, SizeLimit(backend.settings, "max_body_bytes")) as body:
        content = await backend.pool.run(partial(derivative_json, body), heavy=is_heavy(body))
    return Response(content, media_type="application/json")
