"""One budget of threads for transforms and chunked loops.

BLAS is held to one thread. Its matrices here are cache-sized, so whole chunks share out better.
"""

import contextvars
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from scipy import fft
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")

_FEWEST_SHARED_ITEMS = 8


@functools.cache
def _native_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    with _native_pools().limit(limits=1, user_api="blas"), fft.set_workers(count or _usable_cores()):
        yield


def in_parallel(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    threads = fft.get_workers()
    if threads == 1 or len(items) < _FEWEST_SHARED_ITEMS:
        return [work(item) for item in items]
    context = contextvars.copy_context()  # it carries NumPy's error state
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda item: context.copy().run(work, item), items))
