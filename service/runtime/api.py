"""The API process: python -m service.runtime.api SOCKET."""

import resource
import socket
import sys
from contextlib import suppress

import uvicorn

from service.app import create_app
from worker.logs import configure_logging
from worker.settings import Settings

if __name__ == "__main__":
    settings = Settings()
    configure_logging(settings, "api")
    with suppress(ValueError, OSError):  # each waiting client holds a descriptor
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (10_240 if most == resource.RLIM_INFINITY else most, most))
    config = uvicorn.Config(
        create_app(settings),
        log_config=None,
        proxy_headers=False,  # the app reads them itself
        server_header=False,
        timeout_keep_alive=75,  # longer than clients and proxies keep an idle connection
        timeout_graceful_shutdown=2,  # clients that wait on a job would otherwise hold up the stop
    )
    uvicorn.Server(config).run(sockets=[socket.socket(fileno=int(sys.argv[1]))])
