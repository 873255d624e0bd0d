import asyncio
import ctypes
import os
import resource
import sys
from functools import partial

import pytest
from anyio import CancelScope

from service.api.errors import ApiError
from service.api.pool import ProcessPool
from verification.services import eventually, is_alive, running


def with_pool(steps, **options):
    async def main():
        pool = ProcessPool(**options)
        try:
            await steps(pool)
        finally:
            pool.close()

    asyncio.run(main())


def test_a_process_is_reused_after_an_exception_and_replaced_after_its_death():
    async def steps(pool):
        first = await pool.run(os.getpid)
        with pytest.raises(ZeroDivisionError):
            await pool.run(partial(divmod, 1, 0))
        await pool.run(partial(print, "not an answer", flush=True))
        assert await pool.run(os.getpid) == first != os.getpid()
        with pytest.raises(ApiError) as died:
            await pool.run(partial(os._exit, 1))
        assert died.value.status == 503
        assert await pool.run(os.getpid) != first

    with_pool(steps)


def test_a_crash_in_native_code_is_refused_and_harms_no_other_call():
    async def steps(pool):
        await pool.run(partial(resource.setrlimit, resource.RLIMIT_CORE, (0, 0)))
        crash, other = await asyncio.gather(
            pool.run(partial(ctypes.string_at, 0)), pool.run(partial(sum, [1, 2])), return_exceptions=True
        )
        assert (crash.status, "SIGSEGV" in crash.detail, other) == (422, True, 3)

    with_pool(steps)


def test_an_endless_call_into_c_is_ended():
    async def steps(pool):
        with pytest.raises(ApiError, match="over 1 s"):
            await pool.run(partial(sum, range(10**18)))

    with_pool(steps, seconds=1)


def test_a_stream_is_made_as_it_is_read_and_can_be_left():
    async def steps(pool):
        first = await pool.run(os.getpid)
        async with pool.stream(partial(map, bytes, range(10**18))) as chunks:
            assert [await anext(chunks) for _ in range(3)] == [b"", b"\0", b"\0\0"]
            with CancelScope() as client:
                client.cancel()
                await anext(chunks)
        assert await pool.run(os.getpid) == first
        async with pool.stream(partial(iter, [b"a", b"b"])) as chunks:
            assert [chunk async for chunk in chunks] == [b"a", b"b"]

    with_pool(steps)


PARENT = """
import asyncio, functools
from service.api.pool import ProcessPool

busy = "print('busy', flush=True); sum(range(10**18))"
asyncio.run(ProcessPool(["worker.errors", "solver.limits"]).run(functools.partial(exec, busy, {})))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, a process that is in C ends with its call")
def test_a_busy_process_ignores_the_users_modules_and_dies_with_its_parent(tmp_path):
    for name in ("solver", "worker", "service", "pickle"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    with running([sys.executable, "-P", "-c", PARENT], tmp_path) as parent:
        eventually(lambda: "busy" in parent.log or parent.process.poll() is not None)
        (child,) = parent.descendants()
        parent.process.kill()
        try:
            eventually(lambda: not is_alive(child), 20)
        finally:
            if is_alive(child):
                child.kill()
