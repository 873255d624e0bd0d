"""Who is asking, and at which address: bearer keys, the guard against other sites, and proxies."""

import hashlib
import re
import socket
from collections.abc import Iterable
from ipaddress import ip_address
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Receive, Scope, Send

from service.api.errors import ApiError

EVERYONE = "open"

_bearer = HTTPBearer(
    scheme_name="key", description="One of `FRACABLE_API_KEYS`, if the service has any.", auto_error=False
)

# These end up in links and in HTML, so they are held to what an address needs.
_FORMS = {
    "X-Forwarded-Proto": re.compile(r"https?"),
    "X-Forwarded-Host": re.compile(r"([\w.-]+|\[[\da-fA-F:.]+\])(:\d{1,5})?", re.ASCII),
    "X-Forwarded-Prefix": re.compile(r"(/[\w.~@+=:-]+)*/?", re.ASCII),
}


class Keys:
    """The keys that the service accepts. Only digests are compared, so timing tells nothing about a key."""

    def __init__(self, keys: Iterable[str]) -> None:
        self._owners = {_owner_of(key.encode(errors="surrogateescape")) for key in keys}

    def owner(self, key: str | None) -> str:
        if not self._owners:
            return EVERYONE
        if key is None:
            detail = "This service needs a key. Send it as the header `Authorization: Bearer KEY`."
            raise ApiError(401, detail, {"WWW-Authenticate": "Bearer"})
        owner = _owner_of(key.strip().encode("latin-1"))  # the header's own bytes
        if owner not in self._owners:
            raise ApiError(
                401, "This key is not known.", {"WWW-Authenticate": 'Bearer error="invalid_token"'}
            )
        return owner


def _owner_of(key: bytes) -> str:
    # Stored records carry this value, so it can never change.
    return hashlib.sha256(b"fracable owner\0" + key).hexdigest()[:32]


async def authenticate(
    request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> str:
    keys: Keys = request.app.state.keys
    return keys.owner(bearer.credentials if bearer else None)


Owner = Annotated[str, Depends(authenticate)]


class SameSiteOnly:
    """Keeps other sites' pages away from a service that has no keys.

    A browser lets any page send requests to localhost. `Origin` and `Sec-Fetch-Site` give such a request
    away, unless the page has pointed its own DNS name at this machine; then `Host` does.
    """

    def __init__(self, app: ASGIApp, *, allowed_hosts: Iterable[str], public_url: str | None) -> None:
        self.app = app
        self.public_netloc = urlsplit(public_url or "").netloc
        names = ["localhost", socket.gethostname(), self.public_netloc, *allowed_hosts]
        self.names = {_host_name(name) for name in names} - {""}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (reason := self._objection(scope)):
            await ApiError(403, reason).response()(scope, receive, send)
        else:
            await self.app(scope, receive, send)

    def _objection(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        forwarded = headers.get("x-forwarded-host", "").partition(",")[0].strip()
        hosts = [host for host in (headers.get("host"), forwarded, self.public_netloc) if host]
        for host in hosts:
            if not self._is_ours(_host_name(host)):
                return (
                    f"Without keys, this service does not answer to the name {host!r}. "
                    "Add it to FRACABLE_ALLOWED_HOSTS, or set FRACABLE_API_KEYS."
                )
        if "origin" in headers:
            foreign = headers["origin"].partition("://")[2].lower() not in map(str.lower, hosts)
        else:
            followed_link = scope["method"] == "GET" and headers.get("sec-fetch-dest") == "document"
            foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not followed_link
        if foreign:
            return "Without keys (FRACABLE_API_KEYS), this service refuses requests from another site's page."
        return None

    def _is_ours(self, name: str) -> bool:
        if name in self.names or "*" in self.names or name.endswith(".localhost"):
            return True
        try:
            ip_address(name)  # no DNS is involved, so nobody can have repointed it
        except ValueError:
            return False
        return True


def _host_name(host: str) -> str:
    try:
        return (urlsplit(f"//{host}").hostname or "").rstrip(".")
    except ValueError:
        return ""


class PublicAddress:
    """Makes each request carry the address that its client used, so that links are right behind a proxy.

    Scheme, host and path prefix come from `public_url`, or else from the `X-Forwarded-*` headers.
    """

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
