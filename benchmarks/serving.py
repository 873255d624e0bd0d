"""Through a real `fracable serve` on loopback, with two workers."""

import functools
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from redis import Redis
from scipy.special import erfcx

from benchmarks import trivial_task
from benchmarks.measuring import Document, isolated, solve, timed, times_as_long
from benchmarks.report import Figure, Report, Run
from solver.arrays import Floats
from tests.support.problems import endless, start
from tests.support.services import Service, running, running_service

WORKERS, MEMBERS, MEMORY_LIMIT_MB = 2, 1000, 500
LEAKS = np.linspace(0, 5, MEMBERS).tolist()


@contextmanager
def service(**env: object) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder, running_service(Path(folder), WORKERS, env) as started:
        yield started


def small(*, estimate: bool, k2: float = 1) -> Document:
    return {
        "equation": {"alpha1": 0.5, "alpha2": 0.5, "k1": 1, "k2": k2},
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": 64, "nt": 100},
        "initial": "sin(pi*x)",
        "output": {"probes": [{"name": "middle", "x": 0.5}]},
        "estimate_error": estimate,
    }


def probe_error(probes: Any, k2: float = 1) -> float:
    return float(abs(probes["values"]["middle"] - erfcx((np.pi**2 + k2) * np.sqrt(probes["t"]))).max())


def finish(server: Service, route: str, document: Document) -> Any:
    job = server.client.post(route, json=document, headers={"Prefer": "wait=60"}).raise_for_status().json()
    if job["status"] in ("queued", "running"):
        job = server.ended(job["id"])
    if job["status"] != "succeeded":
        raise RuntimeError(f"the job is {job['status']}: {job['error']}")
    return job


def result_of(server: Service, job: Any, **view: Any) -> Any:
    return server.client.get(job["links"]["result"], params=view).raise_for_status().json()


def durations(work: Callable[[], object], *, count: int, warm_up: int) -> list[float]:
    ends = []
    for _ in range(warm_up + count):
        work()
        ends.append(time.perf_counter())
    return list(np.diff(ends)[-count:])


def medians(*works: Callable[[], object], rounds: int = 20) -> list[float]:
    """They take short turns, so that a drift in the machine's speed falls on all alike."""
    taken: list[list[float]] = [[] for _ in works]
    for turn in range(rounds):
        for work, times in zip(works, taken, strict=True):
            times += durations(work, count=10, warm_up=2 if turn else 20)
    return [statistics.median(times) for times in taken]


@contextmanager
def trivial_round_trip(server: Service) -> Iterator[Callable[[], None]]:
    url = server.redis_url
    env = {trivial_task.URL_VARIABLE: url, "PYTHONPATH": Path(__file__).parents[1]}
    command = [sys.executable, "-m", trivial_task.__name__]
    with running(command, server.data_dir.parent, env), trivial_task.make_app(url) as app:
        store = Redis.from_url(url, socket_timeout=70)

        def send_and_wait() -> None:
            app.send_task(trivial_task.QUEUE)
            if not store.blpop([trivial_task.DONE], timeout=60):
                raise TimeoutError("the trivial task did not run")

        yield send_and_wait


def round_trip() -> Report:
    with service() as server, trivial_round_trip(server) as trivial:
        posts = [functools.partial(finish, server, "/solve", small(estimate=on)) for on in (False, True)]
        errors = [probe_error(result_of(server, post())["probes"]) for post in posts]
        times = medians(*posts, trivial)
    ours, default, floor = Run(times[0], error=errors[0]), Run(times[1], error=errors[1]), Run(times[2])
    return Report(
        {"POST /solve": ours, "POST /solve, with the estimate": default, "a trivial Celery task": floor},
        [times_as_long(floor, ours, default, of="a trivial Celery task", target=6)],
    )


def with_plain_loop(estimate: bool) -> Run:
    return timed(
        lambda: [solve(small(estimate=estimate, k2=k2)).probes for k2 in LEAKS],
        lambda traces: max(probe_error(vars(probes), k2) for probes, k2 in zip(traces, LEAKS, strict=True)),
    )


def with_sweep(server: Service, estimate: bool) -> Run:
    request = {"problem": small(estimate=estimate), "vary": {"equation.k2": LEAKS}}
    began = time.perf_counter()
    job = finish(server, "/sweep", request)
    seconds = time.perf_counter() - began
    members = result_of(server, job)["members"]
    errors = (probe_error(member["probes"], k2) for member, k2 in zip(members, LEAKS, strict=True))
    return Run(seconds, error=max(errors))


def sweep_and_loop(server: Service, estimate: bool) -> list[Run]:
    """The fastest of each, from five turns."""
    turns = [(with_sweep(server, estimate), isolated(with_plain_loop, estimate)) for _ in range(5)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True)]


def sweep() -> Report:
    with service() as server:
        (ours, loop), (default, default_loop) = (sweep_and_loop(server, on) for on in (False, True))
    ratio, by_default = loop.seconds / ours.seconds, default_loop.seconds / default.seconds
    return Report(
        {
            "POST /sweep": ours,
            "POST /sweep, with the estimate": default,
            "a plain loop": loop,
            "a plain loop, with the estimate": default_loop,
        },
        [Figure("times faster than a plain loop", ratio, at_least=1.3, with_estimate=by_default)],
    )


def polling() -> Report:
    with service() as server:
        jobs = [start(server, endless()) for _ in range(WORKERS)]
        waits = durations(lambda: server.job(jobs[0]), count=2000, warm_up=200)
        if any(server.job(job)["status"] != "running" for job in jobs):
            raise RuntimeError("a worker was not busy throughout")
    slow = float(np.percentile(waits, 99))
    return Report(
        {"GET /jobs/{id}, median": Run(statistics.median(waits))},
        [Figure("99th percentile with every worker busy, ms", slow * 1e3)],
    )


def sheet_error(u: Floats, t: float) -> float:
    sine = np.sin(np.pi * np.linspace(0, 1, len(u)))
    return float(abs(u - erfcx((2 * np.pi**2 + 1) * np.sqrt(t)) * np.outer(sine, sine)).max())


def large_result() -> Report:
    sheet = small(estimate=True) | {
        "domain": {"x": [0, 1], "y": [0, 1], "t_end": 1},
        "grid": {"nx": 1024, "ny": 1024, "nt": 100},
        "initial": "sin(pi*x)*sin(pi*y)",
        "output": {},
    }
    with service(FRACABLE_MAX_JOB_MEMORY_BYTES=MEMORY_LIMIT_MB * 10**6) as server:
        copy = server.data_dir.parent / "result.h5"
        marks = [time.perf_counter()]
        job = finish(server, "/solve", sheet)
        marks.append(time.perf_counter())
        view = result_of(server, job, frames=50, stride=8)
        marks.append(time.perf_counter())
        with server.client.stream("GET", job["links"]["hdf5"]) as reply, copy.open("wb") as file:
            file.writelines(reply.raise_for_status().iter_bytes())
        marks.append(time.perf_counter())
        with h5py.File(copy) as stored:
            error = max(map(sheet_error, stored["u"], stored["time"]))
            megabytes = stored["u"].nbytes / 1e6
    solving, slicing, fetching = np.diff(marks)
    return Report(
        {
            f"solve to {megabytes:.0f} MB, within {MEMORY_LIMIT_MB} MB": Run(solving),
            "one frame as JSON, every 8th node": Run(slicing, error=sheet_error(np.array(view["u"][0]), 0.5)),
            "download as HDF5": Run(fetching, error=error),
        },
        [Figure("result, over the job's memory limit", megabytes / MEMORY_LIMIT_MB, at_least=1)],
    )
