"""The process that computes: watchdog.py starts it, and sends it one step at a time."""

import errno
import gc
import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from pydantic import ValidationError

from fracable import studies
from fracable.errors import FormatError, InputError, NewerFormatError, check_version
from solver import SolveError
from solver.progress import while_compiling
from worker.disk import DiskReserve
from worker.errors import NoSpaceError, StorageUnavailableError
from worker.jobs.leases import Claim
from worker.jobs.records import RECORD_VERSION
from worker.logs import configure_logging
from worker.processes import connect_to_parent
from worker.running.messages import (
    DISK_FULL,
    Assignment,
    Done,
    Failed,
    Lost,
    OverLimit,
    SharedProgress,
    StepOutcome,
)
from worker.settings import Settings
from worker.storage import open_storage, storage_errors

log = logging.getLogger(__name__)

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# Solving yields to the API, the broker, and a second child that is still loading while a job waits for it.
NICENESS = 5


class SolverProcess:
    """Computes the steps that the worker assigns, and publishes their files."""

    def __init__(self, settings: Settings, progress: SharedProgress) -> None:
        self._storage = open_storage(settings)
        self._reserve = DiskReserve(settings, *self._storage.local_folders)
        self._progress = progress
        while_compiling.append(progress.set_compiling)
        self._latest: tuple[str, studies.Study] | None = None

    def run(self, assignment: Assignment) -> StepOutcome:
        try:
            return self._produce(assignment)
        except Exception as error:
            return _explain(error, assignment.claim)

    def _produce(self, assignment: Assignment) -> StepOutcome:
        claim, draft = assignment.claim, assignment.draft
        study = self._load_study(claim)
        with storage_errors():
            draft.parent.mkdir(parents=True, exist_ok=True)
        summary = self._compute(study, assignment)
        if self._reserve.is_used_up_by(draft):  # it may have been written between two looks of the watchdog
            return DISK_FULL
        size = draft.stat().st_size
        self._storage.publish(draft, claim.file)
        return Done(size=size, summary=summary.model_dump_json() if summary else None)

    def _compute(self, study: studies.Study, assignment: Assignment) -> studies.Summary | None:
        claim, progress = assignment.claim, self._progress.set_fraction
        if claim.is_part:
            if claim.number == 1:  # later on, the parts take up the space that is asked for here
                self._reserve.require_space_to_write(study.result_bytes + study.result_bytes // study.parts)
            self._run_part(study, int(claim.step), assignment)
            return None
        with storage_errors():
            for earlier in range(1, claim.number):  # a killed attempt leaves its draft behind
                self._storage.draft_of(claim.model_copy(update={"number": earlier}).file).unlink(
                    missing_ok=True
                )
        if claim.step == "merge":
            return self._merge(study, assignment)
        self._reserve.require_space_to_write(study.result_bytes)
        return studies.run(study, assignment.draft, progress=progress, threads=assignment.threads)

    def _run_part(self, study: studies.Study, index: int, assignment: Assignment) -> None:
        studies.run_part(
            study,
            index,
            assignment.draft,
            progress=self._progress.set_fraction,
            threads=assignment.threads,
            starting=self._progress.set_member,
            failed=assignment.failed_members,
        )
        self._progress.set_member(None)

    def _merge(self, study: studies.Study, assignment: Assignment) -> studies.Summary:
        """Merge the parts. If the disk cannot hold both them and the result, each goes once it is copied.

        Otherwise they stay until the job ends, because a merge that is killed must redo those that have gone.
        """
        names, share = assignment.claim.part_files, study.result_bytes // study.parts
        for index, name in enumerate(names):
            if not self._storage.exists(name):
                self._run_part(study, index, assignment)
                self._storage.publish(assignment.draft, name)

        def open_part(index: int) -> BinaryIO:
            self._reserve.require_space_to_write(share)
            return self._storage.open(names[index])

        def merged(index: int) -> None:
            if not self._reserve.has_space_for(share * (len(names) - index - 1)):
                self._storage.reclaim(names[index])

        progress, threads = self._progress.set_fraction, assignment.threads
        return studies.merge(
            study, open_part, assignment.draft, progress=progress, threads=threads, merged=merged
        )

    def _load_study(self, claim: Claim) -> studies.Study:
        """Load a job's study, and keep it, since the parts of one job mostly follow one another."""
        if self._latest is None or self._latest[0] != claim.job_id:
            check_version("record", claim.version, RECORD_VERSION)
            self._latest = None
            data = claim.study or self._storage.read(str(claim.study_file))
            self._latest = claim.job_id, studies.load(data)
        return self._latest[1]


def _explain(error: Exception, claim: Claim) -> StepOutcome:
    if any(map(_is_lack_of_space, _causes(error))):
        return DISK_FULL
    match error:
        case MemoryError():
            return OverLimit("The solve asked for more memory than the worker's machine has.")
        case SolveError() | FormatError() | InputError() | NewerFormatError() | ValidationError():
            return Failed(str(error))
        case NoSpaceError():
            return Failed(str(error))
        case StorageUnavailableError():
            return Lost(str(error))
        case FileNotFoundError():
            return Lost("A file of the job is not in storage. Do the API and the workers share one storage?")
    log.error("%s: unexpected error", claim, exc_info=error)
    return Failed(f"An internal error occurred ({type(error).__name__}). The worker's log has the details.")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__


def _is_lack_of_space(error: BaseException) -> bool:
    # HDF5 gives the system's error only as text, in an OSError or a RuntimeError.
    return isinstance(error, OSError | RuntimeError) and any(
        os.strerror(code) in str(error) for code in NO_SPACE
    )


def main() -> None:
    parent, (progress,) = connect_to_parent()
    settings = Settings()
    configure_logging(settings, "solver")
    process = SolverProcess(settings, SharedProgress(int(progress)))
    gc.freeze()  # collections then skip the imported modules
    os.nice(NICENESS)
    with suppress(*parent.GONE):
        parent.send("ready")
        while True:
            parent.send(process.run(parent.receive()))


if __name__ == "__main__":
    main()
