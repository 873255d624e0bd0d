"""The API process: python -m service.runtime.api SOCKET."""

import asyncio
import resource
import socket
import sys
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.errors import unavailable
from service.app import create_app
from worker.logs import configure_logging
from worker.settings import Settings


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """End the requests that wait on a job first, or they would hold up the stop."""
        self.lifespan.state["backend"].jobs.end_waits()
        await super().shutdown(sockets)


def _with_orderly_cut_off(app: ASGIApp) -> ASGIApp:
    """Answer 503 to a request that the stop cuts off, where uvicorn would give 500 and log a traceback."""

    async def run(scope: Scope, receive: Receive, send: Send) -> None:
        has_answered = False

        async def send_and_note(message: Message) -> None:
            nonlocal has_answered
            has_answered = True
            await send(message)

        try:
            await app(scope, receive, send_and_note)
        except asyncio.CancelledError:
            if not has_answered:  # otherwise uvicorn breaks the connection, so no half file looks whole
                await unavailable("The service is stopping.").response()(scope, receive, send)

    return run


if __name__ == "__main__":
    settings = Settings()
    configure_logging(settings, "api")
    with suppress(ValueError, OSError):  # each waiting client holds a descriptor
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (10_240 if most == resource.RLIM_INFINITY else most, most))
    config = uvicorn.Config(
        _with_orderly_cut_off(create_app(settings)),
        log_config=None,
        proxy_headers=False,  # the app reads them itself
        server_header=False,
        timeout_keep_alive=75,  # longer than clients and proxies keep an idle connection
        timeout_graceful_shutdown=2,  # for uploads, downloads and heavy requests
    )
    _Server(config).run(sockets=[socket.socket(fileno=int(sys.argv[1]))])
