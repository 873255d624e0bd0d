"""Timing one side of a comparison. Each gets a process of its own, so that its peak memory is its own."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

import fracable
from benchmarks.report import Figure, Measurement
from solver.progress import while_compiling

T = TypeVar("T")
Document = dict[str, Any]

_SECONDS_OF_REPEATS = 1.5
_FEWEST_REPEATS = 3
_LONG_SECONDS = 10
"""A run that has taken this long is not repeated."""


def process_pool(processes: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(processes, mp_context=multiprocessing.get_context("spawn"))


def isolated(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function in a new process."""
    with process_pool(1) as pool:
        return pool.submit(function, *arguments).result()


def timed(
    work: Callable[..., T],
    error: Callable[[T], float] | None = None,
    prepare: Callable[[], Any] | None = None,
) -> Measurement:
    """Give the fastest of some repeats on one thread, with the error of the last.

    `prepare` is called before each repeat and is not timed. `work` gets what it returns. A repeat that
    compiles or loads kernels does not count, since `first-run` measures that.
    """
    durations: list[float] = []
    compilations: list[bool] = []
    while_compiling.append(compilations.append)
    with threadpool_limits(1):
        while True:
            prepared = [prepare()] if prepare else []
            _forget_earlier_solves()
            compilations.clear()
            start = time.perf_counter()
            outcome = work(*prepared)
            if not compilations:
                durations.append(time.perf_counter() - start)
            if sum(durations) > (_SECONDS_OF_REPEATS if len(durations) >= _FEWEST_REPEATS else _LONG_SECONDS):
                break
            del outcome, prepared
    return Measurement(min(durations), _peak_megabytes(), error(outcome) if error else None)


def _peak_megabytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Linux's ru_maxrss starts from the peak of the parent process.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _forget_earlier_solves() -> None:
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "solver":
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def solve(document: Document) -> fracable.SolveResult:
    return fracable.solve(document, threads=1)


def ours(
    document: Callable[[], Document],
    error: Callable[[fracable.SolveResult], float] | None = None,
    **changes: Any,
) -> Measurement:
    """Time `fracable.solve`. The document is made anew for each repeat, so that nothing in it is warm."""
    return isolated(_time_solve, document, error, changes)


def _time_solve(
    document: Callable[[], Document], error: Callable[[fracable.SolveResult], float] | None, changes: Document
) -> Measurement:
    return timed(solve, error, lambda: document() | changes)


def fastest(runs: dict[str, Measurement]) -> Measurement:
    return min(runs.values(), key=lambda run: run.seconds)


def times_faster(peer: Measurement, run: Measurement, *, than: str, target: float | None = None) -> Figure:
    return Figure(f"times faster than {than}", peer.seconds / run.seconds, at_least=target)


def times_as_long(floor: Measurement, run: Measurement, *, as_: str, target: float | None = None) -> Figure:
    return Figure(f"times as long as {as_}", run.seconds / floor.seconds, at_most=target)


def times_more_accurate(
    peer: Measurement, run: Measurement, *, than: str, target: float | None = None
) -> Figure:
    assert peer.error is not None
    assert run.error is not None
    return Figure(f"times smaller error than {than}", peer.error / run.error, at_least=target)


def peak_memory(run: Measurement, *, target: float) -> Figure:
    assert run.megabytes is not None
    return Figure("peak MB", run.megabytes, at_most=target)
