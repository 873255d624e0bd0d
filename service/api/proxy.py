"""Makes each request carry the address that its client used, so that links are right behind a proxy."""

import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from service.api.errors import ApiError

# These end up in links and in HTML, so they are held to what an address needs.
_FORMS = {
    "X-Forwarded-Proto": re.compile(r"https?"),
    "X-Forwarded-Host": re.compile(r"([\w.-]+|\[[\da-fA-F:.]+\])(:\d{1,5})?", re.ASCII),
    "X-Forwarded-Prefix": re.compile(r"(/[\w.~@+=:-]+)*/?", re.ASCII),
}


class PublicAddress:
    """Takes scheme, host and path prefix from `public_url`, or else from `X-Forwarded-*` headers."""

    def __init__(self, app: ASGIApp, *, public_url: str | None) -> None:
        self.app = app
        self.public = urlsplit(public_url) if public_url else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            try:
                self._readdress(scope)
            except ApiError as error:
                await error.response()(scope, receive, send)
                return
        await self.app(scope, receive, send)

    def _readdress(self, scope: Scope) -> None:
        if self.public:
            scheme, host, prefix = self.public[:3]
        else:
            headers = Headers(scope=scope)
            scheme, host, prefix = (_forwarded(headers, name) for name in _FORMS)
        if scheme:
            scope["scheme"] = scheme
        if host:
            MutableHeaders(scope=scope)["host"] = host
        if prefix := prefix.rstrip("/"):
            scope["root_path"] = prefix
            # ASGI wants the prefix in the path. Some proxies strip it and some do not.
            if not f"{scope['path']}/".startswith(f"{prefix}/"):
                scope["path"] = prefix + scope["path"]


def _forwarded(headers: Headers, name: str) -> str:
    value = headers.get(name, "").partition(",")[0].strip()  # the first proxy is the one the client saw
    if value and not _FORMS[name].fullmatch(value):
        raise ApiError(400, f"The {name} header is not valid.")
    return value


def base_url(request: Request) -> str:
    """Return the address of the service's root, with no slash at its end."""
    return str(request.base_url).rstrip("/")
