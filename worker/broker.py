"""Connections to Redis, each with a short timeout so that a dead server holds nobody up."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import redis
import redis.asyncio

from worker.errors import BrokerUnavailableError
from worker.settings import Settings

TIMEOUT_SECONDS = 2.0

TIMEOUTS: dict[str, Any] = {
    "socket_timeout": TIMEOUT_SECONDS,
    "socket_connect_timeout": TIMEOUT_SECONDS,
}


def connect(settings: Settings) -> redis.Redis:
    return redis.Redis.from_url(broker_url(settings), decode_responses=True, **TIMEOUTS)


def connect_async(settings: Settings) -> redis.asyncio.Redis:
    pool = redis.asyncio.BlockingConnectionPool.from_url(
        broker_url(settings), decode_responses=True, **TIMEOUTS
    )
    return redis.asyncio.Redis.from_pool(pool)


@contextmanager
def broker_errors() -> Iterator[None]:
    """Turn the Redis client's exceptions into BrokerUnavailableError."""
    try:
        yield
    except redis.AuthenticationError as error:
        raise BrokerUnavailableError("The broker refuses the password in FRACABLE_REDIS_URL.") from error
    except redis.ResponseError as error:
        raise BrokerUnavailableError(f"The broker refuses the request: {error}") from error
    except (redis.RedisError, OSError) as error:
        raise BrokerUnavailableError("The broker does not answer.") from error


def broker_url(settings: Settings) -> str:
    if settings.redis_url is None:
        raise BrokerUnavailableError("There is no broker: set FRACABLE_REDIS_URL, or use `fracable serve`.")
    return settings.redis_url
