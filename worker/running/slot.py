"""Takes one step at a time from its claim to its outcome."""

import logging
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace

from worker.errors import BrokerUnavailableError, UnavailableError
from worker.jobs.leases import Claim, Leases
from worker.running.messages import Assignment, Crashed, Done, Failed, Lost, Outcome, OverLimit
from worker.running.runner import Runner
from worker.settings import Settings
from worker.storage import Storage

log = logging.getLogger(__name__)

RETRY_SECONDS = 0.25


@dataclass
class Attempt:
    claim: Claim
    revoked: threading.Event = field(default_factory=threading.Event)
    began: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began


def share_of_cores(*, cores: int, workers: int, demand: int) -> int:
    """All of them for a lone job, and an equal share when others run here or are about to."""
    return max(1, cores // max(1, min(workers, demand)))


class Slot:
    def __init__(
        self, settings: Settings, leases: Leases, storage: Storage, stopping: threading.Event
    ) -> None:
        self._settings = settings
        self._leases = leases
        self._storage = storage
        self._stopping = stopping
        self.runner = Runner(settings)
        self.busy = threading.Lock()
        self.attempt: Attempt | None = None

    def run_next(self, *, whole_waited: float | None = None) -> bool:
        """Whether there was a step to run."""
        with self.busy:
            if self._stopping.is_set() or not (claim := self._leases.claim(whole_waited=whole_waited)):
                return False
            self.runner.gauges.set_progress(0)
            self.attempt = attempt = Attempt(claim)
            try:
                log.info("%s: started", claim)
                outcome = self._run(attempt)
                verdict = self._settle(claim, outcome)
                level = logging.WARNING if isinstance(outcome, Failed | Lost) else logging.INFO
                log.log(level, "%s: after %.3f s, %s", claim, attempt.seconds, verdict)
            finally:
                self.attempt = None
            if isinstance(outcome, Lost) and not isinstance(outcome, Crashed):
                self._await_storage()
            if not self._stopping.is_set():
                self.runner.start()
            return True

    def renew(self) -> None:
        """Called from another thread."""
        if (attempt := self.attempt) and not self._leases.renew(attempt.claim, self.runner.gauges.progress):
            attempt.revoked.set()

    def _await_storage(self) -> None:
        """Or else a short outage would use up the attempts of every job in the queue."""
        while not self._stopping.wait(1):
            with suppress(UnavailableError, OSError):
                self._storage.check()
                return

    def _run(self, attempt: Attempt) -> Outcome:
        """Where one member of a sweep is to blame, run the part again without it."""
        claim, settings = attempt.claim, self._settings
        assignment = Assignment(
            claim=claim,
            threads=share_of_cores(cores=settings.cores, workers=settings.workers, demand=claim.demand),
            draft=self._storage.draft_of(claim.file),
        )
        crashes: Counter[int] = Counter()
        while True:
            outcome = self.runner.run(
                assignment, interrupted=lambda: attempt.revoked.is_set() or self._stopping.is_set()
            )
            member = self.runner.gauges.member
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

    def _settle(self, claim: Claim, outcome: Outcome) -> str:
        """Finished work is worth waiting for the broker."""
        while True:
            with suppress(BrokerUnavailableError):
                return (
                    self._report(claim, outcome) or "dropped: cancelled, deleted or given to another worker"
                )
            if self._stopping.wait(RETRY_SECONDS):
                return "abandoned, as the broker does not answer"

    def _report(self, claim: Claim, outcome: Outcome) -> str | None:
        match outcome:
            case Done(size=size, summary=summary):
                return "succeeded" if self._leases.publish(claim, size=size, summary=summary) else None
            case Failed(reason):
                return f"failed: {reason}" if self._leases.fail(claim, reason) else None
            case Lost(reason):
                return f"lost: {reason}" if self._leases.hand_back(claim, loss=reason) else None
        return "handed back" if self._leases.hand_back(claim) else None
