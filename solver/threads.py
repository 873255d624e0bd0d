"""One budget of threads for transforms and chunked loops.

BLAS is held to one thread. Its matrices here are cache-sized, so whole chunks share out better.
"""

import contextvars
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import scipy.linalg  # noqa: F401  (it loads a second BLAS, which must be found below)
from scipy import fft
from threadpoolctl import ThreadpoolController

from solver.cores import usable_cores

Item = TypeVar("Item")
Value = TypeVar("Value")

_FEWEST_SHARED_ITEMS = 8
_FEWEST_SHARED_VALUES = 2**17
_BLAS = ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Grant this many threads, or one for each core, to the work inside the block."""
    threaded = [(library, threads) for library in _BLAS if (threads := library.num_threads) != 1]
    try:
        for library, _ in threaded:
            library.set_num_threads(1)
        with fft.set_workers(count or usable_cores()):
            yield
    finally:
        for library, threads in threaded:
            library.set_num_threads(threads)


def threads_for(values: int) -> int:
    """Give the threads for a transform of this many values. A small one ends before another thread wakes."""
    return int(fft.get_workers()) if values >= _FEWEST_SHARED_VALUES else 1


def in_parallel(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    threads = fft.get_workers()
    if threads == 1 or len(items) < _FEWEST_SHARED_ITEMS:
        return [work(item) for item in items]
    context = contextvars.copy_context()  # it carries NumPy's error state
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda item: context.copy().run(work, item), items))
