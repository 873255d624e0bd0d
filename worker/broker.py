"""Connections to Redis, each with a short timeout so that a dead server holds nobody up."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import redis
import redis.asyncio
from redis.connection import parse_url

from worker.errors import BrokerUnavailableError, NoSpaceError, UnavailableError
from worker.settings import Settings

TIMEOUT_SECONDS = 2.0

_ASYNC_CLASSES = {
    redis.Connection: redis.asyncio.Connection,
    redis.SSLConnection: redis.asyncio.SSLConnection,
    redis.UnixDomainSocketConnection: redis.asyncio.UnixDomainSocketConnection,
}
# These belong to a pool or to its user, and each of ours needs its own.
_IGNORED_OPTIONS = ("max_connections", "timeout", "decode_responses")


def connection_options(settings: Settings) -> dict[str, Any]:
    """Read the broker's URL into the arguments of a `redis.ConnectionPool`.

    Every connection is made from these, Celery's too, because Celery would read the same URL differently.
    """
    if settings.redis_url is None:
        raise BrokerUnavailableError("There is no broker: set FRACABLE_REDIS_URL, or use `fracable serve`.")
    try:
        options = _parse(settings.redis_url)
        options["connection_class"](**{key: options[key] for key in options.keys() - {"connection_class"}})
    except (ValueError, TypeError, redis.RedisError) as error:
        raise BrokerUnavailableError(f"FRACABLE_REDIS_URL is not valid: {str(error).rstrip('.')}.") from None
    return options


def _parse(url: str) -> dict[str, Any]:
    options: dict[str, Any] = {
        "connection_class": redis.Connection,
        "socket_timeout": TIMEOUT_SECONDS,
        "socket_connect_timeout": TIMEOUT_SECONDS,
        **parse_url(url),  # type: ignore[no-untyped-call]
    }
    # Take Celery's spellings too.
    if "virtual_host" in options:
        options["db"] = int(options.pop("virtual_host"))
    if "ssl_cert_reqs" in options:
        options["ssl_cert_reqs"] = options["ssl_cert_reqs"].lower().removeprefix("cert_")
    if "path" not in options:
        options.setdefault("socket_keepalive", True)
        if urlsplit(url).path.strip("/") and "db" not in options:
            raise ValueError("what follows the host must be the number of a database")
    return {name: value for name, value in options.items() if name not in _IGNORED_OPTIONS}


def connect(settings: Settings) -> redis.Redis:
    return redis.Redis.from_pool(redis.ConnectionPool(decode_responses=True, **connection_options(settings)))


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    options = connection_options(settings)
    options["connection_class"] = _ASYNC_CLASSES[options["connection_class"]]
    pool = redis.asyncio.BlockingConnectionPool(decode_responses=True, **options)
    return redis.asyncio.Redis.from_pool(pool)


@contextmanager
def broker_errors() -> Iterator[None]:
    """Turn the Redis client's exceptions into ours."""
    try:
        yield
    except redis.ResponseError as error:
        raise explain_broker_error(error) from None
    except (redis.RedisError, OSError) as error:
        raise explain_broker_error(error) from error


def explain_broker_error(error: Exception) -> UnavailableError:
    """Return our error for one of the Redis client's. Its message names no address, so anyone may see it."""
    match error:
        case redis.AuthenticationError():
            return BrokerUnavailableError("The broker refuses the password in FRACABLE_REDIS_URL.")
        case redis.exceptions.OutOfMemoryError():
            return NoSpaceError("The broker's memory is full (maxmemory). Delete jobs to free space.")
        case redis.ResponseError():
            reason = str(error).partition(" script: ")[0].rstrip(".")
            return BrokerUnavailableError(f"The broker refuses the request: {reason}.")
    return BrokerUnavailableError("The broker does not answer.")
