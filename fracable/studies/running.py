"""Running an order, whole or in parts. `progress` gets the share of the call that is done. It may raise."""

from collections.abc import Callable, Mapping
from pathlib import Path

from fracable.results.sweep_file import OpenBatch
from fracable.studies.base import Progress, Runner, Study, Summary, no_progress
from fracable.studies.sweep import SweepStudy
from solver import Limits


def run(
    order: Study,
    path: Path,
    *,
    progress: Progress | None = None,
    threads: int | None = None,
    limits: Limits | None = None,
) -> Summary:
    """Write the result file, or raise `SolveError` and leave it to the caller to remove what is there."""
    return order.run(path, _runner(order, progress, threads, limits))


def run_part(
    order: Study,
    index: int,
    path: Path,
    *,
    progress: Progress | None = None,
    threads: int | None = None,
    limits: Limits | None = None,
    starting: Callable[[int], None] | None = None,
    failed: Mapping[int, str] | None = None,
) -> None:
    """Write one of `order.parts` files for `merge`. A member that fails is recorded there.

    `starting` gets the number of each member before it is solved. So when one takes its process down,
    the part can be run again with that number and the cause in `failed`, and only that member is lost.
    """
    _sweep(order).run_batch(index, path, _runner(order, progress, threads, limits), starting, failed)


def merge(order: Study, open_part: OpenBatch, path: Path, *, progress: Progress | None = None) -> Summary:
    """Write the result file from every part. Raises `SolveError` if no member succeeded."""
    return _sweep(order).merge(open_part, path, progress or no_progress)


def _runner(order: Study, progress: Progress | None, threads: int | None, limits: Limits | None) -> Runner:
    return Runner(progress=progress or no_progress, threads=threads, limits=limits or order.limits)


def _sweep(order: Study) -> SweepStudy:
    if not isinstance(order, SweepStudy):
        raise TypeError(f"a {order.kind} does not run in parts")
    return order
