"""What a request asks beside its body: the query, waits (RFC 7240), conditions (RFC 9110) and retries."""

import difflib
import hashlib
import re
from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import Depends, Header, Request
from pydantic import BaseModel
from starlette.datastructures import QueryParams

from service.api.access import Owner
from service.api.errors import ApiError, invalid

MAX_WAIT_SECONDS = 60

_QUOTED = re.compile(r'"(?![\d.]+")(?:[^"\\]|\\.)*"')
_WAIT = re.compile(r'\s*wait\s*=\s*"?(\d+(?:\.\d+)?)"?\s*(?:;|$)', re.IGNORECASE | re.ASCII)


def only_parameters_of(model: type[BaseModel]) -> Any:
    """Return a dependency that refuses unknown parameters, and repeated ones such as `a=0&a=5`."""

    async def check(request: Request, _: Owner) -> None:
        if faults := list(_faults(request.query_params, list(model.model_fields))):
            raise invalid(faults)

    return Depends(check)


def _faults(query: QueryParams, known: list[str]) -> Iterator[tuple[list[str], str]]:
    for name in list(query)[: 2 * len(known)]:
        if name not in known:
            close = difflib.get_close_matches(name[:40].lower(), known, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"the parameters are {', '.join(known)}"
            yield [name[:40]], f"unknown parameter; {advice}"
        elif len(query.getlist(name)) > 1:
            yield [name], "is given more than once; give it one value"


def preferred_wait(headers: list[str]) -> float:
    """Return the seconds to wait. As the RFC says, the first mention counts and the rest is ignored."""
    for preference in _QUOTED.sub('""', ",".join(headers)).split(","):
        if match := _WAIT.match(preference):
            return min(float(match[1]), MAX_WAIT_SECONDS)
    return 0


async def _wait(
    request: Request,
    _documented: Annotated[
        str | None,
        Header(
            alias="Prefer",
            description=f"`wait=N` holds the answer until the job ends, for N ≤ {MAX_WAIT_SECONDS} seconds.",
            openapi_examples={"wait": {"summary": "Wait up to 30 s", "value": "wait=30"}},
        ),
    ] = None,
) -> float:
    return preferred_wait(request.headers.getlist("prefer"))  # the header may come more than once


Wait = Annotated[float, Depends(_wait)]


def etag_of(state: str) -> str:
    """Return a strong entity tag that changes whenever `state` does."""
    return f'"{hashlib.sha256(state.encode()).hexdigest()[:32]}"'


def require_match(request: Request, etag: str) -> None:
    """Refuse with 412 if the request has an `If-Match` that does not name `etag`. A weak tag never does."""
    if "if-match" in request.headers and not _tags(request, "if-match") & {etag, "*"}:
        raise ApiError(412, "If-Match does not name the present ETag.", {"ETag": etag})


def is_cached(request: Request, etag: str) -> bool:
    """Tell whether `If-None-Match` names `etag`, so that 304 is the answer."""
    return bool({tag.removeprefix("W/") for tag in _tags(request, "if-none-match")} & {etag, "*"})


def _tags(request: Request, header: str) -> set[str]:
    return {tag.strip() for line in request.headers.getlist(header) for tag in line.split(",")}


IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Any text. A retry with the same key and body gives the same job or upload.",
    ),
]
