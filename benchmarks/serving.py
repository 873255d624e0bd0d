"""The command line, and a real `fracable serve` on loopback with two workers."""

import functools
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from redis import Redis
from scipy.special import erfcx

from benchmarks import trivial_task
from benchmarks.measuring import Document, process_pool, solve, times_as_long
from benchmarks.report import Figure, Measurement, Report
from solver.arrays import Floats
from verification.problems import endless, start
from verification.services import FRACABLE, Service, running, running_service

WORKERS, MEMBERS, MEMORY_LIMIT_MB = 2, 1000, 500
LEAKS = np.linspace(0, 5, MEMBERS).tolist()


@contextmanager
def service(**env: object) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder, running_service(Path(folder), WORKERS, env) as started:
        yield started


def small(k2: float = 1) -> Document:
    return {
        "equation": {"alpha1": 0.5, "alpha2": 0.5, "k1": 1, "k2": k2},
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": 64, "nt": 100},
        "initial": "sin(pi*x)",
        "output": {"probes": [{"name": "middle", "x": 0.5}]},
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
    """Time some calls in short turns, so that a drift in the machine's speed falls on all alike."""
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
        post = functools.partial(finish, server, "/solve", small())
        error = probe_error(result_of(server, post())["probes"])
        times = medians(post, trivial)
    default, floor = Measurement(times[0], error=error), Measurement(times[1])
    return Report(
        {"POST /solve": default, "a trivial Celery task": floor},
        [times_as_long(floor, default, as_="a trivial Celery task", target=6)],
    )


def plain_loop(leaks: list[float]) -> list[Any]:
    return [solve(small(k2)).probes for k2 in leaks]


def with_plain_loops(pool: Executor) -> Measurement:
    began = time.perf_counter()
    shares = list(pool.map(plain_loop, [part.tolist() for part in np.array_split(LEAKS, WORKERS)]))
    seconds = time.perf_counter() - began
    traces = (probes for share in shares for probes in share)
    return Measurement(
        seconds, error=max(probe_error(vars(probes), k2) for probes, k2 in zip(traces, LEAKS, strict=True))
    )


def with_sweep(server: Service) -> Measurement:
    began = time.perf_counter()
    job = finish(server, "/sweep", {"problem": small(), "vary": {"equation.k2": LEAKS}})
    seconds = time.perf_counter() - began
    members = result_of(server, job)["members"]
    errors = (probe_error(member["probes"], k2) for member, k2 in zip(members, LEAKS, strict=True))
    return Measurement(seconds, error=max(errors))


def sweep() -> Report:
    with service() as server, process_pool(WORKERS) as pool:
        turns = [(with_sweep(server), with_plain_loops(pool)) for _ in range(6)]
    swept, looped = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
    return Report(
        {"POST /sweep": swept, "a plain loop in two processes": looped},
        [Figure("times as fast as the loop", looped.seconds / swept.seconds, at_least=0.8)],
    )


def cpu_seconds(command: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def start_up() -> Report:
    with tempfile.TemporaryDirectory() as folder:
        (problem := Path(folder, "problem.json")).write_text(json.dumps(small()))
        solving = [FRACABLE, "solve", str(problem), "--quiet", "-o", str(Path(folder, "result.h5"))]
        importing = [sys.executable, "-c", "import numpy, scipy.linalg, pydantic, h5py"]
        turns = [(cpu_seconds(solving), cpu_seconds(importing)) for _ in range(10)]
    command, floor = (Measurement(statistics.median(times)) for times in zip(*turns, strict=True))
    return Report(
        {"fracable solve, CPU time": command, "the imports alone, CPU time": floor},
        [times_as_long(floor, command, as_="the imports alone", target=2)],
    )


def polling() -> Report:
    with service() as server:
        jobs = [start(server, endless()) for _ in range(WORKERS)]
        waits = durations(lambda: server.job(jobs[0]), count=2000, warm_up=200)
        if any(server.job(job)["status"] != "running" for job in jobs):
            raise RuntimeError("a worker was not busy throughout")
    slow = float(np.percentile(waits, 99))
    return Report(
        {"GET /jobs/{id}, median": Measurement(statistics.median(waits))},
        [Figure("99th percentile with every worker busy, ms", slow * 1e3)],
    )


def sheet_error(u: Floats, t: float) -> float:
    sine = np.sin(np.pi * np.linspace(0, 1, len(u)))
    return float(abs(u - erfcx((2 * np.pi**2 + 1) * np.sqrt(t)) * np.outer(sine, sine)).max())


def large_result() -> Report:
    sheet = small() | {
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
            f"solve to {megabytes:.0f} MB, within {MEMORY_LIMIT_MB} MB": Measurement(solving),
            "one frame as JSON, every 8th node": Measurement(
                slicing, error=sheet_error(np.array(view["u"][0]), 0.5)
            ),
            "download as HDF5": Measurement(fetching, error=error),
        },
        [Figure("result, over the job's memory limit", megabytes / MEMORY_LIMIT_MB, at_least=1)],
    )
