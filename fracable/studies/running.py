"""Running a study, whole or in parts. `progress` gets the fraction that is done, and may raise to stop."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from fracable.studies.base import OpenPart, ProgressCallback, RunContext, Study, Summary


def run(
    study: Study, path: Path, *, progress: ProgressCallback | None = None, threads: int | None = None
) -> Summary:
    """Write the result file, or raise `SolveError` and leave it to the caller to remove what is there."""
    return study.run(path, RunContext.of(study, progress, threads))


def run_part(
    study: Study,
    index: int,
    path: Path,
    *,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    starting: Callable[[int], None] | None = None,
    failed: Mapping[int, str] | None = None,
) -> None:
    """Write one of `study.parts` files for `merge`. A member that fails is recorded there.

    `starting` gets the number of each member before it is solved. So when one takes its process down,
    the part can be run again with that number and the cause in `failed`, and only that member is lost.
    """
    context = RunContext.of(study, progress, threads)
    study.run_part(index, path, context, starting=starting or (lambda _: None), failed=failed or {})


def merge(
    study: Study,
    open_part: OpenPart,
    path: Path,
    *,
    progress: ProgressCallback | None = None,
    threads: int | None = None,
    merged: Callable[[int], None] = lambda _: None,
) -> Summary:
    """Write the result file from every part. Raises `SolveError` if no member succeeded.

    `merged` may get the index of a part that will not be read again.
    """
    return study.merge(open_part, path, replace(RunContext.of(study, progress, threads), merged=merged))
