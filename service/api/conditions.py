"""Conditional requests of RFC 9110: `If-Match` and `If-None-Match`."""

import hashlib

from fastapi import Request

from service.api.errors import ApiError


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
