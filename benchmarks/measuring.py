"""Each run gets a process of its own, so that its peak memory is its own."""

import functools
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

import solver
from benchmarks.report import Figure, Run

T = TypeVar("T")
Document = dict[str, Any]

_SECONDS_OF_REPEATS = 1.5


def isolated(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(work: Callable[[], T], error: Callable[[T], float] | None = None, threads: int = 1) -> Run:
    """The fastest of as many repeats as fit, and the error of the last."""
    durations: list[float] = []
    with threadpool_limits(threads):
        while True:
            _forget_earlier_solves()
            start = time.perf_counter()
            outcome = work()
            durations.append(time.perf_counter() - start)
            if sum(durations) > _SECONDS_OF_REPEATS:
                break
            del outcome
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Run(min(durations), peak / 1e6, error(outcome) if error else None)


def _forget_earlier_solves() -> None:
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "solver":
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def solve(document: Document, threads: int = 1) -> solver.Result:
    return solver.solve(solver.Problem.model_validate(document), threads=threads)


def fracable(
    document: Callable[[], Document],
    error: Callable[[solver.Result], float] | None,
    *,
    estimate: bool = False,
    threads: int = 1,
) -> Run:
    """Validation and solve. The document is made in the process that uses it, for it may be large."""
    return isolated(_time_solve, document, error, estimate, threads)


def _time_solve(
    document: Callable[[], Document],
    error: Callable[[solver.Result], float] | None,
    estimate: bool,
    threads: int,
) -> Run:
    work = functools.partial(solve, document() | {"estimate_error": estimate}, threads)
    return timed(work, error, threads)


def times_faster(peer: Run, ours: Run, default: Run, *, than: str, target: float) -> Figure:
    ratio, by_default = (peer.seconds / run.seconds for run in (ours, default))
    return Figure(f"times faster than {than}", ratio, at_least=target, with_estimate=by_default)


def times_as_long(floor: Run, ours: Run, default: Run, *, of: str, target: float) -> Figure:
    ratio, by_default = (run.seconds / floor.seconds for run in (ours, default))
    return Figure(f"time, over that of {of}", ratio, at_most=target, with_estimate=by_default)


def peak_memory(ours: Run, default: Run, *, target: float) -> Figure:
    assert ours.megabytes is not None
    return Figure("peak MB", ours.megabytes, at_most=target, with_estimate=default.megabytes)


def times_more_accurate(peer: Run, ours: Run, *, target: float) -> Figure:
    assert peer.error is not None
    assert ours.error is not None
    return Figure("times smaller error", peer.error / ours.error, at_least=target)
