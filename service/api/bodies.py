"""Request bodies: read whatever their `Content-Type`, held to a limit, and kept out of memory when large."""

import hashlib
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO, Literal

from anyio import to_thread
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from service.api.errors import ApiError, invalid
from worker.settings import Settings
from worker.storage import storage_errors

_BLOCK_BYTES = 1024 * 1024
_FORM_WRAPPING_BYTES = 64 * 1024


@dataclass(frozen=True)
class SizeLimit:
    settings: Settings
    name: Literal["max_body_bytes", "max_upload_bytes"]

    def check(self, size: int) -> None:
        if size > getattr(self.settings, self.name):
            raise ApiError(413, f"The body has too many bytes; {self.settings.quote(self.name)}.")


@dataclass(frozen=True, kw_only=True)
class Body:
    """A request's body, in memory or in a temporary file, so it is cheap to send to a pool process."""

    source: bytes | Path
    size: int
    digest: str

    def read(self) -> bytes:
        return self.source.read_bytes() if isinstance(self.source, Path) else self.source


@asynccontextmanager
async def raw_body(request: Request, limit: SizeLimit) -> AsyncIterator[Body]:
    async with _collected(_chunks(request, limit)) as body:
        yield body


@asynccontextmanager
async def uploaded_file(request: Request, limit: SizeLimit) -> AsyncIterator[Body]:
    """Collect the one file of a multipart form, or else the body itself."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        async with raw_body(request, limit) as body:
            yield body
        return
    chunks = _chunks(request, limit, allowance=_FORM_WRAPPING_BYTES)
    try:
        form = await MultiPartParser(request.headers, chunks, max_files=10, max_fields=10).parse()
    except MultiPartException as error:
        raise ApiError(400, f"The form cannot be read. {error.message}") from None
    try:
        files = [part for _, part in form.multi_items() if isinstance(part, UploadFile)]
        if len(files) != 1:
            advice = "as curl -F file=@trace.csv sends it"
            raise invalid([(["file"], f"the form has {len(files)} files; it should have one, {advice}")])
        limit.check(files[0].size or 0)
        async with _collected(_blocks(files[0])) as body:
            yield body
    finally:
        await form.close()


async def _chunks(request: Request, limit: SizeLimit, allowance: int = 0) -> AsyncGenerator[bytes, None]:
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise ApiError(415, "Send the body uncompressed, with no Content-Encoding.")
    limit.check(int(request.headers.get("content-length", 0)) - allowance)
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        limit.check(size - allowance)
        yield chunk


async def _blocks(file: UploadFile) -> AsyncIterator[bytes]:
    while block := await file.read(_BLOCK_BYTES):
        yield block


@asynccontextmanager
async def _collected(chunks: AsyncIterator[bytes]) -> AsyncIterator[Body]:
    digest, pending, size = hashlib.sha256(), bytearray(), 0
    file: IO[bytes] | None = None
    with ExitStack() as stack:
        async for chunk in chunks:
            digest.update(chunk)
            pending += chunk
            size += len(chunk)
            if len(pending) >= _BLOCK_BYTES:
                file = file or stack.enter_context(NamedTemporaryFile(prefix="fracable-body-"))
                await to_thread.run_sync(_drain, pending, file)
        if file:
            await to_thread.run_sync(_drain, pending, file)
        yield Body(source=Path(file.name) if file else bytes(pending), size=size, digest=digest.hexdigest())


def _drain(pending: bytearray, file: IO[bytes]) -> None:
    with storage_errors():  # the disk may be full
        file.write(pending)
        file.flush()
    pending.clear()
