"""Runs work away from the event loop.

Parsing and printing hold Python's global lock, so a thread would still stall every other request. Heavy work
goes to a pool process instead. Light work stays in a thread, which never waits behind heavy work.

The standard pools do not fit: they cannot end one overlong call, nor hold a generator between two calls.
"""

import logging
import signal
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, TypeVar

from anyio import Semaphore, to_thread

from service.api.errors import ApiError, unavailable
from service.api.pool_process import begin_stream, end_stream, next_chunk
from worker.processes import ChildProcess

T = TypeVar("T")

log = logging.getLogger(__name__)

MOST_CALLS = 4
MOST_STREAMS = 8
LONGEST_CALL_SECONDS = 300

_CRASHES = (signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGSEGV)


class _PoolProcess(ChildProcess):
    """The API's handle on one child process, which runs one call at a time."""

    def __init__(self, modules: Sequence[str], seconds: int) -> None:
        self._seconds = seconds
        self._in_call = False
        super().__init__("service.api.pool_process", *modules, env={"OPENBLAS_NUM_THREADS": "1"})

    @property
    def is_ready(self) -> bool:
        return not self._in_call and self.process.poll() is None

    async def call(self, work: Callable[[], T]) -> T:
        value: T
        value, error = await to_thread.run_sync(self._exchange, work)
        if error:
            raise error
        return value

    def _exchange(self, work: Callable[[], Any]) -> Any:
        self._in_call = True
        try:
            self.send((work, self._seconds))
            outcome = self.receive()
        except (*self.GONE, OSError, ValueError):  # or `close` has shut our own end
            raise self._refusal(-self.kill()) from None
        self._in_call = False
        return outcome

    def _refusal(self, fatal_signal: int) -> ApiError:
        """Explain the process's end. What would only happen again is a 422, which clients do not retry."""
        if fatal_signal == signal.SIGALRM:
            return ApiError(422, f"This request takes over {self._seconds} s. Ask for less at once.")
        if fatal_signal in _CRASHES:
            name = signal.Signals(fatal_signal).name
            log.warning("a process of the pool crashed with %s", name)
            return ApiError(422, f"The library that reads this file crashed on it ({name}). Is it damaged?")
        return unavailable("The process that worked on this request ended, perhaps out of memory.")


class ProcessPool:
    """Runs blocking work in child processes, so that it cannot stall or crash the API.

    One process starts at once, with `modules` imported ahead of need. More start when it is busy.
    The work must be picklable, and so must its value and its exceptions.
    """

    def __init__(self, modules: Sequence[str] = (), *, seconds: int = LONGEST_CALL_SECONDS) -> None:
        self._start = partial(_PoolProcess, modules, seconds)
        self._idle = [self._start()]
        self._busy: set[_PoolProcess] = set()
        # Counted apart, because a slow client holds its stream for as long as it likes.
        self._calls, self._streams = Semaphore(MOST_CALLS), Semaphore(MOST_STREAMS)

    async def run(self, work: Callable[[], T], *, heavy: bool = True) -> T:
        """Return the value of `work`, from a pool process if it is heavy and else from a thread."""
        if not heavy:
            return await to_thread.run_sync(work)
        async with self._calls, self._borrowed() as process:
            return await process.call(work)

    @asynccontextmanager
    async def stream(self, work: Callable[[], Iterator[bytes]]) -> AsyncIterator[AsyncIterator[bytes]]:
        """Yield the chunks of `work`, each made when it is asked for. Its own call raises on entry."""
        is_spent = False

        async def chunks(process: _PoolProcess) -> AsyncIterator[bytes]:
            nonlocal is_spent
            while (chunk := await process.call(next_chunk)) is not None:
                yield chunk
            is_spent = True

        async with self._streams, self._borrowed() as process:
            await process.call(partial(begin_stream, work))
            yield chunks(process)
            if process.is_ready and not is_spent:
                await process.call(end_stream)  # lets go of a half-read file

    def close(self) -> None:
        for process in (*self._idle, *self._busy):
            process.kill()

    @asynccontextmanager
    async def _borrowed(self) -> AsyncIterator[_PoolProcess]:
        while self._idle and not self._idle[-1].is_ready:
            self._idle.pop().kill()
        self._busy.add(process := self._idle.pop() if self._idle else self._start())
        try:
            yield process
        finally:
            self._busy.remove(process)
            if process.is_ready and len(self._idle) < MOST_CALLS:
                self._idle.append(process)
            else:
                process.kill()
