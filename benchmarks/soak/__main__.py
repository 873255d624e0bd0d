"""Submit many jobs to a service of its own while its processes are killed at random.

    python -m benchmarks.soak [--jobs 2000] [--seed 1]

Each job has its own amplitude and a known answer, so a mixed-up result shows as wrong.
The run stays on loopback, ends by itself, and exits with 1 if a job is lost, wrong or doubled.
"""

import argparse
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
import psutil

from benchmarks.soak.jobs import SoakJob, soak_job
from verification.services import Service, running_service

CLIENTS = 6
BATCH = 10  # jobs that a client submits before it waits for them, so that there is a queue to lose
VICTIMS = ("worker", "broker", "solver", "worker", "broker", "api")
FAULTS = ("lost", "wrong", "doubled", "never accepted")


class Soak:
    """Submits and judges jobs from several threads, while one more kills the service's processes."""

    def __init__(self, service: Service, *, seed: int, seconds: float, kill_every: int) -> None:
        self.kills: Counter[str] = Counter()
        self.verdicts: list[tuple[str, str]] = []  # with each job's kind
        self.retried: list[str] = []
        self._service = service
        self._random = random.Random(seed)
        self._kill_every = kill_every
        self._deadline = time.monotonic() + seconds
        self._done = threading.Event()

    def run(self, count: int) -> None:
        jobs = [(number, *soak_job(number)) for number in range(count)]
        killer = threading.Thread(target=self._kill_at_random)
        killer.start()
        clients = ThreadPoolExecutor(CLIENTS)
        try:
            batches = clients.map(self._run_batch, (jobs[at : at + BATCH] for at in range(0, count, BATCH)))
            ids = {job_id for batch in batches for job_id in batch}
            self.verdicts += [(job["kind"], "doubled") for job in self._listed() if job["id"] not in ids]
        finally:
            self._done.set()
            killer.join()
            clients.shutdown()

    def _kill_at_random(self) -> None:
        """Kills are spaced by jobs and not by seconds, or a slow machine would do nothing but restart."""
        due = self._random.randint(1, 2 * self._kill_every)
        while not self._done.wait(self._random.uniform(0, 0.2)):
            if len(self.verdicts) < due:
                continue
            due = len(self.verdicts) + self._random.randint(1, 2 * self._kill_every)
            role = self._random.choice(VICTIMS)
            with suppress(psutil.Error, IndexError):
                self._random.choice(self._service.descendants(role)).kill()
                self.kills[role] += 1

    def _request(self, method: str, path: str, **options: Any) -> httpx.Response | None:
        """Repeat a request through outages, as a pipeline would. Return None when the time is up."""
        while time.monotonic() < self._deadline and not self._done.is_set():
            with suppress(httpx.TransportError):
                response: httpx.Response = self._service.client.request(method, path, **options)
                if response.status_code not in (429, 503):
                    return response
            time.sleep(0.1)
        return None

    def _run_batch(self, batch: list[tuple[int, str, SoakJob]]) -> list[str | None]:
        ids = [self._submit(number, job) for number, _, job in batch]
        for job_id, (number, kind, job) in zip(ids, batch, strict=True):
            verdict = "never accepted" if job_id is None else self._judge(job_id, job)
            self.verdicts.append((kind, verdict))
            if verdict != "right" and time.monotonic() < self._deadline:
                print(f"job {number} ({kind}, {job_id}): {verdict}", file=sys.stderr)
        return ids

    def _submit(self, number: int, job: SoakJob) -> str | None:
        response = self._request(
            "POST", job.route, json=job.document, headers={"Idempotency-Key": str(number)}
        )
        return None if response is None or response.is_error else str(response.json()["id"])

    def _judge(self, job_id: str, job: SoakJob) -> str:
        while True:
            response = self._request("GET", f"/jobs/{job_id}", headers={"Prefer": "wait=5"})
            if response is None or response.is_error:
                return "lost"
            if (record := response.json())["finished_at"]:
                break
        if record["attempts"] > 1:
            self.retried.append(job_id)
        if record["status"] != "succeeded":
            return "gave up, with a reason" if "FRACABLE_MAX_ATTEMPTS" in (record["error"] or "") else "wrong"
        response = self._request("GET", f"/jobs/{job_id}/result")
        if response is None or response.is_error:
            return "lost"
        return "right" if job.is_right(response.json()) else "wrong"

    def _listed(self) -> list[Any]:
        jobs = []
        query = {"limit": "100"}
        while response := self._request("GET", "/jobs", params=query):
            page = response.raise_for_status().json()
            jobs += page["jobs"]
            if page["next"] is None:
                break
            query["cursor"] = page["next"]
        return jobs


def _listing(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kill-every", type=int, default=100, help="jobs between two kills, on average")
    parser.add_argument("--seconds", type=float, default=3600, help="unfinished jobs then count as lost")
    parser.add_argument(
        "--folder", type=Path, help="a new folder in which to keep the service's data and log"
    )
    options = parser.parse_args()

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop the service on the way out
    with (
        tempfile.TemporaryDirectory() as temporary,
        running_service(options.folder or Path(temporary)) as service,
    ):
        began = time.monotonic()
        soak = Soak(service, seed=options.seed, seconds=options.seconds, kill_every=options.kill_every)
        soak.run(options.jobs)
        seconds = time.monotonic() - began

    verdicts = Counter(verdict for _, verdict in soak.verdicts)
    print(f"{options.jobs} jobs in {seconds:.0f} s, of which {len(soak.retried)} ran more than once")
    print("jobs:", _listing(Counter(kind for kind, _ in soak.verdicts)))
    print("killed:", _listing(soak.kills))
    for verdict in ("right", "gave up, with a reason", *FAULTS):
        print(f"{verdicts[verdict]:6} {verdict}")
    return int(any(verdicts[fault] for fault in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
