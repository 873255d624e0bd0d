"""Figures for Prometheus: this process's requests, and the jobs of the whole service."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from http import HTTPMethod

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from worker.jobs import Statistics


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._requests = Counter(
            "fracable_http_requests",
            "Requests that this process answered.",
            ["method", "route", "status"],
            registry=self._registry,
        )
        self._seconds = Histogram(
            "fracable_http_request_seconds",
            "Time until the answer began, waiting included.",
            ["method", "route"],
            buckets=(0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 60),
            registry=self._registry,
        )

    def observe(self, scope: Scope, status: int, seconds: float) -> None:
        # Templates and known methods only, so that clients cannot add series without end.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)

    def text(self, statistics: Statistics | None) -> bytes:
        """Return every figure in Prometheus's format. `statistics` is None if the broker is down."""
        return generate_latest(_JobFigures(statistics)) + generate_latest(self._registry)


class MeasureRequests:
    def __init__(self, app: ASGIApp, *, metrics: Metrics) -> None:
        self.app, self.metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = time.perf_counter()

        async def send_measured(message: Message) -> None:
            if message["type"] == "http.response.start":
                self.metrics.observe(scope, message["status"], time.perf_counter() - start)
            await send(message)

        try:
            await self.app(scope, receive, send_measured)
        except Exception:
            if scope["type"] == "http":
                self.metrics.observe(scope, 500, time.perf_counter() - start)
            raise


@dataclass(frozen=True)
class _JobFigures(Collector):
    statistics: Statistics | None

    def collect(self) -> Iterator[Metric]:
        now = self.statistics
        yield GaugeMetricFamily("fracable_broker_up", "1 if the broker answers.", now is not None)
        if now is None:
            return
        yield GaugeMetricFamily("fracable_workers", "Workers that are alive.", now.workers)
        yield CounterMetricFamily("fracable_jobs_submitted", "Jobs accepted.", now.submitted)
        yield CounterMetricFamily(
            "fracable_attempts_lost", "Attempts whose worker vanished.", now.lost_attempts
        )
        yield CounterMetricFamily("fracable_job_seconds", "Time spent running jobs.", now.run_seconds)
        held = GaugeMetricFamily("fracable_jobs", "Jobs that are held now.", labels=["status"])
        ended = CounterMetricFamily("fracable_jobs_ended", "Jobs that have ended.", labels=["status"])
        for family, counts in ((held, now.jobs), (ended, now.ended)):
            for status, count in counts.items():
                family.add_metric([status], count)
            yield family
