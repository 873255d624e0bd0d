"""One Celery worker: python -m worker.running.main. `fracable worker` starts several."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from worker.errors import StorageUnavailableError, UnavailableError
from worker.jobs.leases import Leases
from worker.logs import TroubleLog, configure_logging
from worker.running.celery_app import ConsumerState, consume
from worker.running.executor import RETRY_SECONDS, StepExecutor
from worker.running.storage_watch import StorageWatch
from worker.settings import Settings
from worker.storage import open_storage

log = logging.getLogger(__name__)

RENEW_SECONDS = 0.2
HEARTBEAT_SECONDS = 1.0
HELD_UP_SECONDS = 0.5
CONNECT_SECONDS = 3


class Worker:
    """Runs a step for each Celery message, and keeps leases, heartbeat and cleanup going in threads."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stopping = threading.Event()
        self._storage = open_storage(settings)
        self._watch = StorageWatch(settings, self._storage)
        self._consumer = ConsumerState()
        self._leases = Leases(settings, name=str(os.getpid()))
        self._executor = StepExecutor(settings, self._leases, self._storage, self._watch, self._stopping)
        # Takes the jobs that a long part holds up. Its child starts with the first such part.
        self._side_executor = StepExecutor(settings, self._leases, self._storage, self._watch, self._stopping)
        self._trouble = TroubleLog(log, prefix="Taking no jobs. ", all_clear="Taking jobs again.")
        self._cleanup_trouble = TroubleLog(log, prefix="Old files cannot be removed. ")

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: threading.Thread(target=self._stop).start())
        self._require_a_child()
        self._watch.is_usable()
        threading.Thread(target=self._start_chores, daemon=True).start()
        self._repeat(self._executor.renew, RENEW_SECONDS)
        self._repeat(self._side_executor.renew, RENEW_SECONDS)
        consume(self._settings, self._run_next, self._consumer)

    def _require_a_child(self) -> None:
        """A worker that cannot solve must not look alive, so it ends, and the supervisor tries again."""
        with self._executor.busy:
            cause = self._executor.watchdog.start_and_wait(interrupted=self._stopping.is_set)
        if cause:
            self._trouble.report(cause)
            _try(lambda: self._leases.heartbeat(trouble=cause))
            sys.exit(1)

    def _start_chores(self) -> None:
        self._consumer.connected.wait(CONNECT_SECONDS)  # so that the first heartbeat has something to say
        heartbeat_seconds = min(HEARTBEAT_SECONDS, self._settings.lease_seconds / 5)
        self._repeat(self._send_heartbeat, heartbeat_seconds)
        self._repeat(self._watch.is_usable, heartbeat_seconds)
        self._repeat(self._clean_up, heartbeat_seconds)
        self._repeat(lambda: self._storage.drop_old_drafts(self._settings.max_job_seconds + 3600), 600)
        self._repeat(self._let_jobs_pass_a_long_part, RENEW_SECONDS)
        self._consumer.connected.wait()
        log.info("waiting for jobs")

    def _run_next(self) -> None:
        # Without this wait, a short outage of the storage would use up every queued job's attempts.
        while not self._watch.is_usable():
            time.sleep(RETRY_SECONDS)
        with suppress(UnavailableError):  # the heartbeat will send this message again
            self._executor.run_next()
        with self._side_executor.busy:  # take no more until this worker is back to one job
            pass

    def _send_heartbeat(self) -> None:
        trouble = self._consumer.trouble or self._watch.trouble
        try:
            self._leases.heartbeat(trouble=str(trouble) if trouble else None)
        except UnavailableError as error:
            trouble = error
        self._trouble.report(trouble)

    def _clean_up(self) -> None:
        if self._watch.is_verified:  # in another storage it would find nothing, and call the work done
            try:
                self._leases.clean_up(self._storage)
            except StorageUnavailableError as error:
                self._cleanup_trouble.report(error)

    def _let_jobs_pass_a_long_part(self) -> None:
        while (attempt := self._executor.attempt) and attempt.claim.step != "whole":
            # While the second child loads, a job is better left to whichever part ends first.
            if attempt.seconds < HELD_UP_SECONDS or not self._side_executor.watchdog.start().has_loaded:
                return
            if not (self._watch.is_usable() and self._side_executor.run_next(whole_waited=HELD_UP_SECONDS)):
                return

    def _repeat(self, chore: Callable[[], object], seconds: float) -> None:
        def loop() -> None:
            while not self._stopping.is_set():
                _try(chore)
                time.sleep(seconds)

        threading.Thread(target=loop, daemon=True).start()

    def _stop(self) -> None:
        """Hand back what is running, and go. Celery holds nothing that needs an orderly end."""
        self._stopping.set()
        for executor in (self._executor, self._side_executor):
            executor.busy.acquire()
            executor.watchdog.stop()
        _try(self._leases.sign_off)
        os._exit(0)


def _try(chore: Callable[[], object]) -> None:
    try:
        chore()
    except UnavailableError:
        pass  # the heartbeat logs it
    except Exception:
        log.exception("unexpected error")


if __name__ == "__main__":
    settings = Settings()
    configure_logging(settings, "worker")
    # At every lost connection it logs a traceback; the heartbeat says the same in a line.
    logging.getLogger("celery.worker.consumer").setLevel(logging.ERROR)
    Worker(settings).run()
