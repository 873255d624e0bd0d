"""The Celery app. Its one task is queued by wake_a_worker in worker/jobs/scripts/common.lua."""

from collections.abc import Callable
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from celery import Celery
from celery.app.trace import setup_worker_optimizations
from celery.worker.consumer import Consumer

from worker.broker import TIMEOUTS, broker_url
from worker.settings import Settings

QUEUE = "fracable:celery"
RUN_NEXT = "fracable.run_next"


class PersistentConsumer(Consumer):
    """Tries to reconnect four times a second, where Celery's own pauses would grow to 30 s."""

    def ensure_connected(self, conn: Any) -> Any:
        return conn.ensure_connection(interval_start=0.25, interval_step=0, max_retries=None)


def consume(settings: Settings, run_next: Callable[[], None]) -> None:
    """Be a Celery worker that calls `run_next`, in this thread, for each message."""
    app = create_celery(settings)
    app.task(name=RUN_NEXT)(run_next)
    # Without this, Celery makes a second app, which imports a celeryconfig.py from the current folder.
    setup_worker_optimizations(app)
    app.WorkController(
        pool_cls="solo",
        concurrency=1,
        consumer_cls=PersistentConsumer,
        without_mingle=True,
        without_gossip=True,
    ).start()


def create_celery(settings: Settings) -> Celery:
    """Build the app. Its messages only wake workers: the job records say what to do, and who does it."""
    app = Celery("fracable", set_as_current=False, fixups=[])
    app.conf.update(
        broker_url=_celery_url(broker_url(settings)),
        broker_transport_options={
            **TIMEOUTS,
            "socket_keepalive": True,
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
        task_ignore_result=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    return app


def _celery_url(url: str) -> str:
    """Celery spells socket URLs differently from redis-py, and does not verify TLS unless told to."""
    scheme, address, path, query, _ = urlsplit(url)
    options = dict(parse_qsl(query))
    if "db" in options:
        options["virtual_host"] = options.pop("db")
    if scheme == "rediss":
        options.setdefault("ssl_cert_reqs", "required")
    scheme = "redis+socket" if scheme == "unix" else scheme
    return f"{scheme}://{address}{path}?{urlencode(options)}".removesuffix("?")
