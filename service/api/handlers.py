"""Turns every exception into problem details."""

from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from fracable.errors import FormatError, InputError, NewerFormatError
from service.api.errors import ApiError, invalid, unavailable
from worker.errors import KeyReusedError, NoRoomError, NotFoundError, QueueFullError, UnavailableError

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


def install_handlers(app: FastAPI) -> None:
    for kind in (*_EXPECTED, Exception):  # the server still logs what reaches the last
        app.add_exception_handler(kind, _respond)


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
        case NoRoomError():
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
