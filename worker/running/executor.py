"""Takes one step at a time from its claim to its outcome."""

import logging
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace

from worker.disk import DiskReserve
from worker.errors import BrokerUnavailableError
from worker.jobs.leases import Claim, Leases
from worker.running.messages import DISK_FULL, Assignment, Crashed, Done, Failed, Lost, OverLimit, StepOutcome
from worker.running.storage_watch import StorageWatch
from worker.running.watchdog import Watchdog
from worker.settings import Settings
from worker.storage import Storage

log = logging.getLogger(__name__)

RETRY_SECONDS = 0.25


@dataclass
class Attempt:
    """A claimed step while it runs. `revoked` is set once its lease is found to be gone."""

    claim: Claim
    revoked: threading.Event = field(default_factory=threading.Event)
    began: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began


def share_of_cores(*, cores: int, workers: int, busy_steps: int) -> int:
    """Return a step's threads: all cores if it is alone, and an equal share if others run or wait."""
    return max(1, cores // max(1, min(workers, busy_steps)))


class StepExecutor:
    """Claims a step, has a child compute it, and reports the outcome to the broker."""

    def __init__(
        self,
        settings: Settings,
        leases: Leases,
        storage: Storage,
        watch: StorageWatch,
        stopping: threading.Event,
    ) -> None:
        self._settings = settings
        self._leases = leases
        self._storage = storage
        self._watch = watch
        self._stopping = stopping
        self._reserve = DiskReserve(settings, *storage.local_folders)
        self.watchdog = Watchdog(settings, self._reserve)
        self.busy = threading.Lock()
        self.attempt: Attempt | None = None

    def run_next(self, *, whole_waited: float | None = None) -> bool:
        """Run the step that is next in line, and return whether there was one."""
        with self.busy:
            if self._stopping.is_set() or not (claim := self._leases.claim(whole_waited=whole_waited)):
                return False
            self.watchdog.progress.set_fraction(0)
            self.attempt = attempt = Attempt(claim)
            try:
                log.info("%s: started", claim)
                outcome = self._run(attempt)
                if isinstance(outcome, Done) and claim.is_part and self._reserve.is_used_up():
                    outcome = DISK_FULL  # or its parts would hold the disk for ever, and wait for space
                verdict = self._settle(claim, outcome)
                level = logging.WARNING if isinstance(outcome, Failed | Lost) else logging.INFO
                log.log(level, "%s: after %.3f s, %s", claim, attempt.seconds, verdict)
            finally:
                self.attempt = None
            if outcome == DISK_FULL or (isinstance(outcome, Lost) and not isinstance(outcome, Crashed)):
                self._watch.suspect()
            if not self._stopping.is_set():
                self.watchdog.start()
            return True

    def renew(self) -> None:
        """Renew the running step's lease and report its progress. Another thread calls this."""
        attempt, progress = self.attempt, self.watchdog.progress
        if attempt and not self._leases.renew(
            attempt.claim, progress.fraction, is_compiling=progress.is_compiling
        ):
            attempt.revoked.set()

    def _run(self, attempt: Attempt) -> StepOutcome:
        """Compute a step. If one member of a part is to blame for a failure, run it again without it."""
        claim, settings = attempt.claim, self._settings
        assignment = Assignment(
            claim=claim,
            threads=share_of_cores(
                cores=settings.cores, workers=settings.workers, busy_steps=claim.busy_steps
            ),
            draft=self._storage.draft_of(claim.file),
        )
        crashes: Counter[int] = Counter()
        while True:
            outcome = self.watchdog.run(
                assignment, interrupted=lambda: attempt.revoked.is_set() or self._stopping.is_set()
            )
            member = self.watchdog.progress.member
            if not isinstance(outcome, Done):
                with suppress(OSError):
                    assignment.draft.unlink()
            if member is None or not isinstance(outcome, OverLimit | Crashed):
                return outcome
            log.warning("%s: member %d: %s", claim, member, outcome.reason)
            crashes[member] += 1
            if isinstance(outcome, OverLimit) or crashes[member] >= settings.max_attempts:
                failed = assignment.failed_members | {member: outcome.reason}
                assignment = replace(assignment, failed_members=failed)

    def _settle(self, claim: Claim, outcome: StepOutcome) -> str:
        """Report the outcome, waiting for the broker if need be, and return words for the log."""
        while True:
            with suppress(BrokerUnavailableError):
                return (
                    self._report(claim, outcome) or "dropped: cancelled, deleted or given to another worker"
                )
            if self._stopping.wait(RETRY_SECONDS):
                return "abandoned, as the broker does not answer"

    def _report(self, claim: Claim, outcome: StepOutcome) -> str | None:
        match outcome:
            case Done(size=size, summary=summary):
                return "succeeded" if self._leases.publish(claim, size=size, summary=summary) else None
            case Failed(reason):
                return f"failed: {reason}" if self._leases.fail(claim, reason) else None
            case Lost(reason):
                return f"lost: {reason}" if self._leases.hand_back(claim, loss=reason) else None
        return "handed back" if self._leases.hand_back(claim) else None
