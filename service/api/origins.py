"""Keeps other sites' pages away from a service that has no keys.

A browser lets any page send requests to localhost. `Origin` and `Sec-Fetch-Site` give such a request away,
unless the page has pointed its own DNS name at this machine; then `Host` does.
"""

import socket
from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.api.errors import ApiError


class SameSiteOnly:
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
