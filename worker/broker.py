"""Connections to Redis, and the Celery app on top of it. None of them waits long for a dead server."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import redis
import redis.asyncio
from celery import Celery

from worker.errors import BrokerUnavailableError
from worker.settings import Settings

PATIENCE_SECONDS = 2.0
QUEUE = "fracable:celery"
RUN_NEXT = "fracable.run_next"

_TIMEOUTS: dict[str, Any] = {
    "socket_timeout": PATIENCE_SECONDS,
    "socket_connect_timeout": PATIENCE_SECONDS,
}


def connect(settings: Settings) -> redis.Redis:
    return redis.Redis.from_url(_url(settings), decode_responses=True, **_TIMEOUTS)


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    pool = redis.asyncio.BlockingConnectionPool.from_url(_url(settings), decode_responses=True, **_TIMEOUTS)
    return redis.asyncio.Redis.from_pool(pool)


@contextmanager
def broker_errors() -> Iterator[None]:
    try:
        yield
    except redis.AuthenticationError as error:
        raise BrokerUnavailableError("The broker refuses the password in FRACABLE_REDIS_URL.") from error
    except redis.ResponseError as error:
        raise BrokerUnavailableError(f"The broker refuses the request: {error}") from error
    except (redis.RedisError, OSError) as error:
        raise BrokerUnavailableError("The broker does not answer.") from error


def create_celery(settings: Settings) -> Celery:
    """Celery's messages wake the workers. What there is to do, and who does it, is in the job records."""
    app = Celery("fracable", set_as_current=False, fixups=[])
    app.conf.update(
        broker_url=_celery_url(_url(settings)),
        broker_transport_options={
            **_TIMEOUTS,
            "socket_keepalive": True,
            "max_retries": 0,
            "priority_steps": [0],
            # Leases do the work of acknowledgements, in seconds where redelivery would take an hour.
            "ack_emulation": False,
        },
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    return app


def _url(settings: Settings) -> str:
    if settings.redis_url is None:
        raise BrokerUnavailableError("There is no broker: set FRACABLE_REDIS_URL, or use `fracable serve`.")
    return settings.redis_url


def _celery_url(url: str) -> str:
    """Celery spells socket URLs differently from redis-py, and does not verify TLS unless told to."""
    scheme, address, path, query, _ = urlsplit(url)
    options = dict(parse_qsl(query))
    if "db" in options:
        options["virtual_host"] = options.pop("db")
    if scheme == "rediss":
        options.setdefault("ssl_cert_reqs", "required")
    scheme = "redis+socket" if scheme == "unix" else scheme
    return f"{scheme}://{address}{path}?{urlencode(options)}".removesuffix("?")
