"""One Celery worker: python -m worker.running.main. `fracable worker` starts several."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from worker.errors import BrokerUnavailableError, UnavailableError
from worker.jobs.leases import Leases
from worker.logs import configure_logging
from worker.running.celery_app import consume
from worker.running.executor import StepExecutor
from worker.settings import Settings
from worker.storage import open_storage

log = logging.getLogger(__name__)

RENEW_SECONDS = 0.2
HEARTBEAT_SECONDS = 1.0
HELD_UP_SECONDS = 0.5


class Worker:
    """Runs a step for each Celery message, and keeps leases, heartbeat and cleanup going in threads."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stopping = threading.Event()
        self._storage = open_storage(settings)
        self._leases = Leases(settings, name=str(os.getpid()))
        self._executor = StepExecutor(settings, self._leases, self._storage, self._stopping)
        # Takes the jobs that a long part holds up. Its child starts with the first such part.
        self._side_executor = StepExecutor(settings, self._leases, self._storage, self._stopping)

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: threading.Thread(target=self._stop).start())
        self._executor.watchdog.start()
        heartbeat_seconds = min(HEARTBEAT_SECONDS, self._settings.lease_seconds / 5)
        self._repeat(self._leases.heartbeat, heartbeat_seconds, complain=True)
        self._repeat(lambda: self._leases.clean_up(self._storage), heartbeat_seconds)
        self._repeat(lambda: self._storage.drop_old_drafts(self._settings.max_job_seconds + 3600), 600)
        self._repeat(self._executor.renew, RENEW_SECONDS)
        self._repeat(self._side_executor.renew, RENEW_SECONDS)
        self._repeat(self._let_jobs_pass_a_long_part, RENEW_SECONDS)

        def run_next() -> None:
            with suppress(BrokerUnavailableError):  # the heartbeat will send this message again
                self._executor.run_next()
            with self._side_executor.busy:  # take no more until this worker is back to one job
                pass

        log.info("waiting for jobs")
        consume(self._settings, run_next)

    def _let_jobs_pass_a_long_part(self) -> None:
        while (attempt := self._executor.attempt) and attempt.claim.step != "whole":
            # While the second child loads, a job is better left to whichever part ends first.
            if attempt.seconds < HELD_UP_SECONDS or not self._side_executor.watchdog.start().has_loaded:
                return
            if not self._side_executor.run_next(whole_waited=HELD_UP_SECONDS):
                return

    def _repeat(self, chore: Callable[[], None], seconds: float, *, complain: bool = False) -> None:
        def loop() -> None:
            trouble = None
            while not self._stopping.is_set():
                earlier, trouble = trouble, _try(chore)
                if complain and trouble != earlier:
                    log.warning(trouble or "The broker is back.")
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


def _try(chore: Callable[[], None]) -> str | None:
    """Do a chore, and return the cause if the broker or the storage was in the way."""
    try:
        chore()
    except UnavailableError as error:
        return str(error)
    except Exception:
        log.exception("unexpected error")
    return None


if __name__ == "__main__":
    settings = Settings()
    configure_logging(settings, "worker")
    # At every lost connection it logs a traceback; the heartbeat says the same in a line.
    logging.getLogger("celery.worker.consumer").setLevel(logging.ERROR)
    Worker(settings).run()
