"""Sending the Celery task that makes a worker claim the next step."""

import logging
from concurrent.futures import ThreadPoolExecutor

from celery import Celery

from worker.broker import RUN_NEXT

log = logging.getLogger(__name__)


class Wakeups:
    """Sends from its own thread. A message that is lost is made up for by the workers' patrol."""

    def __init__(self, celery: Celery) -> None:
        self._celery = celery
        self._sender = ThreadPoolExecutor(1, thread_name_prefix="wakeups")

    def send(self, count: int = 1) -> None:
        self._sender.submit(self._send, count)

    def close(self) -> None:
        self._sender.shutdown(wait=False, cancel_futures=True)

    def _send(self, count: int) -> None:
        try:
            for _ in range(count):
                self._celery.send_task(RUN_NEXT, ignore_result=True)
        except Exception as error:
            log.warning("Could not wake a worker (%s); the job stays queued.", type(error).__name__)
