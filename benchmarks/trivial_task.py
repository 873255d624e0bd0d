"""The least that a job through Celery can cost: a task that only says that it ran."""

import os

from celery import Celery
from redis import Redis

URL_VARIABLE = "BENCHMARK_REDIS_URL"
QUEUE, DONE = "trivial", "trivial:done"


def make_app(url: str) -> Celery:
    app = Celery(broker=url.replace("unix://", "redis+socket://"))
    app.conf.update(task_default_queue=QUEUE, worker_enable_remote_control=False)
    return app


if __name__ == "__main__":
    app, store = make_app(os.environ[URL_VARIABLE]), Redis.from_url(os.environ[URL_VARIABLE])

    @app.task(name=QUEUE)
    def say_done() -> None:
        store.rpush(DONE, 1)

    app.worker_main(
        ["worker", "--concurrency=1", "--without-gossip", "--without-mingle", "--without-heartbeat"]
    )
