"""The Celery app. Its one task is queued by wake_a_worker in worker/jobs/scripts/common.lua."""

import threading
import time
from collections.abc import Callable
from queue import Empty
from typing import Any

from celery import Celery
from celery.app.trace import setup_worker_optimizations
from celery.worker.consumer import Consumer
from kombu import Queue
from kombu.transport import redis as kombu_redis

from worker.broker import connection_options, explain_broker_error
from worker.settings import Settings

QUEUE = "fracable:celery"
RUN_NEXT = "fracable.run_next"
RECONNECT_SECONDS = 0.25
SILENCE_SECONDS = 5  # Redis answers an idle consumer once a second


class ConsumerState:
    """Whether Celery's consumer is taking messages. The consumer's thread sets it, and any may read it."""

    def __init__(self) -> None:
        self.connected = threading.Event()
        self.is_busy = False
        self._last_answer = 0.0
        self._error = "It has not connected yet."

    @property
    def trouble(self) -> str | None:
        if not self.connected.is_set():
            return f"Celery's consumer is not connected. {self._error}"
        if not self.is_busy and time.monotonic() - self._last_answer > SILENCE_SECONDS:
            return "Celery's consumer gets no answer from the broker."
        return None

    def note_answer(self) -> None:
        self._last_answer = time.monotonic()
        self.connected.set()

    def note_error(self, error: Exception) -> None:
        self._error = str(explain_broker_error(error))
        self.connected.clear()


_KombuChannel: Any = kombu_redis.Channel  # its stubs lack the methods that transports override


class _Channel(_KombuChannel):  # type: ignore[misc]
    """Connects as the rest of the service does, and reports each answer to its wait for messages."""

    @property
    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = self.connection.client.transport_options
        return options

    def _connparams(self, asynchronous: bool = False) -> dict[str, Any]:
        ours: dict[str, Any] = {"db": 0, **self._options["connection_options"]()}
        self.connection_class = ours["connection_class"]
        return ours | {"connection_class": super()._connparams(asynchronous)["connection_class"]}

    def _brpop_start(self, timeout: float | None = None) -> None:
        # The first wait is short, since its end is the proof that the connection works.
        super()._brpop_start(timeout if self._options["consumer_state"]().connected.is_set() else 0.01)

    def _brpop_read(self, **options: Any) -> Any:
        try:
            return super()._brpop_read(**options)
        except Empty:
            self._options["consumer_state"]().note_answer()
            raise


class _Transport(kombu_redis.Transport):
    Channel = _Channel


def consume(settings: Settings, run_next: Callable[[], None], state: ConsumerState) -> None:
    """Be a Celery worker that calls `run_next`, in this thread, for each message."""

    class PersistentConsumer(Consumer):
        """Tries to reconnect four times a second, where Celery's own pauses would grow to 30 s."""

        def ensure_connected(self, conn: Any) -> Any:
            return conn.ensure_connection(
                lambda error, _: state.note_error(error),
                interval_start=RECONNECT_SECONDS,
                interval_step=0,
                max_retries=None,
            )

        def on_connection_error_before_connected(self, exc: Exception) -> None:
            state.note_error(exc)
            time.sleep(RECONNECT_SECONDS)

        def on_connection_error_after_connected(self, exc: Exception) -> None:
            self.on_connection_error_before_connected(exc)
            super().on_connection_error_after_connected(exc)

    def run_task() -> None:
        state.is_busy = True
        state.note_answer()
        try:
            run_next()
        finally:
            state.note_answer()
            state.is_busy = False

    app = create_celery(settings, state)
    app.task(name=RUN_NEXT)(run_task)
    # Without this, Celery makes a second app, which imports a celeryconfig.py from the current folder.
    setup_worker_optimizations(app)
    app.WorkController(
        pool_cls="solo",
        concurrency=1,
        consumer_cls=PersistentConsumer,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,  # ours are in the job records, and an ACL may refuse Celery's channel
    ).start()


def create_celery(settings: Settings, state: ConsumerState | None = None) -> Celery:
    """Build the app. Its messages only wake workers: the job records say what to do, and who does it."""
    options = connection_options(settings)
    app = Celery("fracable", set_as_current=False, fixups=[])
    app.conf.update(
        broker_url="redis://unused.invalid",  # Celery warns without one, but _Channel never reads it
        broker_transport=f"{__name__}:_Transport",
        broker_transport_options={
            # As functions, because Celery copies these options.
            "connection_options": lambda: options,
            "consumer_state": lambda: state,
            "health_check_interval": SILENCE_SECONDS,  # a silent connection is then dropped
            "priority_steps": [0],
            # Leases do the work of acknowledgements, in seconds where redelivery would take an hour.
            "ack_emulation": False,
        },
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=QUEUE,
        # Declaring would write a key outside "fracable:", which an ACL or a full memory may refuse.
        task_queues=[Queue(QUEUE, no_declare=True)],
        task_ignore_result=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    return app
