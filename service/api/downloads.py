"""Sends a stored file, with the ranges and validators of RFC 9110.

Starlette's `FileResponse` needs a local path, and a result may be in S3.
"""

import math
import re
from collections.abc import AsyncIterator
from typing import IO

from anyio import CancelScope, current_time, to_thread
from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import Message, Send

from service.api.conditions import is_cached, require_match
from service.api.errors import ApiError

_BLOCK_BYTES = 1024 * 1024
_ONE_RANGE = re.compile(r"bytes=\s*(\d{0,30})-(\d{0,30})\s*", re.IGNORECASE | re.ASCII)


class TimeoutStream(StreamingResponse):
    """A response that breaks off when the client stops reading, to free the pool process behind it."""

    timeout_seconds: float = 60

    async def stream_response(self, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            scope.deadline = current_time() + self.timeout_seconds
            await send(message)
            scope.deadline = math.inf

        with CancelScope() as scope:
            await super().stream_response(send_in_time)


def named(filename: str, *, disposition: str = "attachment") -> dict[str, str]:
    return {"Content-Disposition": f'{disposition}; filename="{filename}"'}


def download(
    request: Request, file: IO[bytes], *, size: int, etag: str, media_type: str, name: str
) -> Response:
    """Answer with the whole file or the range asked for. The caller keeps it open until it is sent."""
    headers = {"ETag": etag, "Accept-Ranges": "bytes", "Cache-Control": "private, no-cache"}
    require_match(request, etag)
    if is_cached(request, etag):
        return Response(status_code=304, headers=headers)
    unchanged = request.headers.get("if-range", etag) == etag
    part = requested_range(request.headers.get("range", ""), size) if unchanged else None
    if part:
        headers["Content-Range"] = f"bytes {part.start}-{part.stop - 1}/{size}"
    wanted = part or range(size)
    headers |= {"Content-Length": str(len(wanted)), **named(name)}
    blocks = _blocks(file, range(0) if request.method == "HEAD" else wanted)
    return StreamingResponse(blocks, 206 if part else 200, headers, media_type)


def requested_range(header: str, size: int) -> range | None:
    """Return the bytes that a `Range` header asks for, or None for the whole file.

    The RFC lets a server ignore several ranges, or a malformed one.
    """
    match = _ONE_RANGE.fullmatch(header)
    if not match or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        part = range(max(size - int(last), 0), size)
    elif last and int(last) < int(first):
        return None
    else:
        part = range(int(first), min(int(last) + 1, size) if last else size)
    if not part:
        raise ApiError(416, f"The file has {size:,} bytes.", {"Content-Range": f"bytes */{size}"})
    return part


async def _blocks(file: IO[bytes], wanted: range) -> AsyncIterator[bytes]:
    file.seek(wanted.start)
    for start in wanted[::_BLOCK_BYTES]:
        yield await to_thread.run_sync(file.read, min(_BLOCK_BYTES, wanted.stop - start))
