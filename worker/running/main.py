"""One Celery worker: python -m worker.running.main. `fracable worker` starts several."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from celery.app.trace import setup_worker_optimizations
from celery.worker.consumer import Consumer

from worker.broker import RUN_NEXT, create_celery
from worker.errors import BrokerUnavailableError, UnavailableError
from worker.jobs.leases import Leases
from worker.jobs.wakeups import Wakeups
from worker.logs import configure_logging
from worker.running.slot import Slot
from worker.settings import Settings
from worker.storage import open_storage

log = logging.getLogger(__name__)

RENEW_SECONDS = 0.2
PATROL_SECONDS = 1.0
HELD_UP_SECONDS = 0.5


class EagerConsumer(Consumer):
    """Celery's own pauses between attempts to reconnect grow to 30 s."""

    def ensure_connected(self, conn: Any) -> Any:
        return conn.ensure_connection(interval_start=0.25, interval_step=0, max_retries=None)


class Worker:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stopping = threading.Event()
        self._celery = create_celery(settings)
        self._storage = open_storage(settings)
        self._leases = Leases(settings, Wakeups(self._celery), name=str(os.getpid()))
        self._slot = Slot(settings, self._leases, self._storage, self._stopping)
        # Takes the jobs that a long part of a sweep holds up. Its child starts with the first such part.
        self._side_slot = Slot(settings, self._leases, self._storage, self._stopping)

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: threading.Thread(target=self._stop).start())
        self._slot.runner.start()
        patrol_seconds = min(PATROL_SECONDS, self._settings.lease_seconds / 5)
        self._repeat(self._leases.patrol, patrol_seconds, complain=True)
        self._repeat(lambda: self._leases.tidy(self._storage), patrol_seconds)
        self._repeat(lambda: self._storage.drop_old_drafts(self._settings.max_job_seconds + 3600), 600)
        self._repeat(self._slot.renew, RENEW_SECONDS)
        self._repeat(self._side_slot.renew, RENEW_SECONDS)
        self._repeat(self._let_jobs_pass_a_sweep, RENEW_SECONDS)

        @self._celery.task(name=RUN_NEXT)
        def run_next() -> None:
            with suppress(BrokerUnavailableError):  # the patrol will send this message again
                self._slot.run_next()
            with self._side_slot.busy:  # take no more until this worker is back to one job
                pass

        # Without this, Celery makes a second app, which imports a celeryconfig.py from the current folder.
        setup_worker_optimizations(self._celery)
        log.info("waiting for jobs")
        self._celery.WorkController(
            pool_cls="solo",
            concurrency=1,
            consumer_cls=EagerConsumer,
            without_mingle=True,
            without_gossip=True,
        ).start()

    def _let_jobs_pass_a_sweep(self) -> None:
        while (attempt := self._slot.attempt) and attempt.claim.step != "whole":
            if attempt.seconds < HELD_UP_SECONDS:
                return
            self._side_slot.runner.start()
            if not self._side_slot.run_next(single_waited=HELD_UP_SECONDS):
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
        for slot in (self._slot, self._side_slot):
            slot.busy.acquire()
            slot.runner.stop()
        _try(self._leases.sign_off)
        os._exit(0)


def _try(chore: Callable[[], None]) -> str | None:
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
    # At every lost connection it logs a traceback; the patrol says the same in a line.
    logging.getLogger("celery.worker.consumer").setLevel(logging.ERROR)
    Worker(settings).run()
