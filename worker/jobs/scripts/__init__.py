"""The Lua scripts that read and change job records. common.lua describes the keys."""

import asyncio
import json
from importlib.resources import files
from typing import Any

import redis
import redis.asyncio

from worker.broker import TIMEOUT_SECONDS, broker_errors

_TEXTS = {
    file.name.removesuffix(".lua"): file.read_text()
    for file in files(__name__).iterdir()
    if file.name.endswith(".lua")
}
# How many arguments each command needs after its key. A test checks that the scripts use no other.
COMMANDS = {
    "DEL": 0, "GET": 0, "HGETALL": 0, "INCR": 0, "LLEN": 0, "LPOP": 0, "ZCARD": 0,
    "HGET": 1, "LPUSH": 1, "RPUSH": 1, "SET": 1, "ZREM": 1, "ZSCORE": 1,
    "HINCRBY": 2, "HSET": 2, "ZADD": 2, "ZINCRBY": 2, "ZRANGE": 2,
    "ZRANGEBYSCORE": 2, "ZREMRANGEBYSCORE": 2, "ZREVRANGEBYSCORE": 2,
}  # fmt: skip
_SAMPLES = (f"{{'{name}', 'fracable:any-key'{', 0' * count}}}" for name, count in COMMANDS.items())
_PRELUDE = f"local COMMANDS = {{{', '.join(_SAMPLES)}}}\n{_TEXTS['common']}"
_SOURCES = {name: _PRELUDE + text for name, text in _TEXTS.items()}


class Scripts:
    """Calls a script by name. Arguments and answers travel as JSON; None is Lua's nil."""

    def __init__(self, client: redis.Redis) -> None:
        self._scripts = {name: client.register_script(source) for name, source in _SOURCES.items()}

    def __call__(self, name: str, /, **arguments: Any) -> Any:
        with broker_errors():
            return _decode(self._scripts[name](args=[_encode(arguments)]))


class AsyncScripts:
    """Calls a script as `Scripts` does, without blocking."""

    def __init__(self, client: redis.asyncio.Redis) -> None:
        self._scripts = {name: client.register_script(source) for name, source in _SOURCES.items()}

    async def __call__(self, name: str, /, **arguments: Any) -> Any:
        # In a task of its own, because the client can swallow a cancellation and wait a second time.
        call = asyncio.ensure_future(self._scripts[name](args=[_encode(arguments)]))
        call.add_done_callback(lambda _: call.cancelled() or call.exception())  # or asyncio logs a late error
        try:
            with broker_errors():
                # One bound for the wait for a connection and the wait for the answer together.
                async with asyncio.timeout(TIMEOUT_SECONDS):
                    return _decode(await asyncio.shield(call))
        finally:
            call.cancel()


def _encode(arguments: dict[str, Any]) -> bytes:
    # Lua's parser rejects the lone surrogates that JSON from a user may hold.
    return json.dumps(_without_none(arguments), ensure_ascii=False).encode(errors="replace")


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _without_none(value) if isinstance(value, dict) else value
        for name, value in fields.items()
        if value is not None
    }


def _decode(answer: Any) -> Any:
    return None if answer is None else json.loads(answer)
