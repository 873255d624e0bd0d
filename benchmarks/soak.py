"""Submit many jobs to a service of its own while its processes are killed at random.

    python -m benchmarks.soak [--jobs 2000] [--seed 1]

Each job has its own amplitude and a closed-form answer, so a mixed-up result shows as wrong.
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

from tests.support.problems import decay, is_decay
from tests.support.services import Service, running_service

CLIENTS = 6
VICTIMS = ("worker", "broker", "solver", "worker", "broker", "api")
JOBS_BETWEEN_KILLS = (1, 60)  # not seconds, or a slow machine would do nothing but restart


class Soak:
    def __init__(self, service: Service, *, seed: int, seconds: float) -> None:
        self.kills: Counter[str] = Counter()
        self.retried: list[str] = []
        self._service = service
        self._random = random.Random(seed)
        self._deadline = time.monotonic() + seconds
        self._done = threading.Event()

    def run(self, jobs: int) -> Counter[str]:
        killer = threading.Thread(target=self._kill_at_random)
        killer.start()
        clients = ThreadPoolExecutor(CLIENTS)
        try:
            ids = list(clients.map(self._submit, range(1, jobs + 1)))
            verdicts = Counter(clients.map(self._judge, ids, range(1, jobs + 1)))
            verdicts["doubled"] = len(self._listed() - set(ids))
            return verdicts
        finally:
            self._done.set()
            killer.join()
            clients.shutdown()

    def _kill_at_random(self) -> None:
        due = self._random.randint(*JOBS_BETWEEN_KILLS)
        while not self._done.wait(self._random.uniform(0, 0.2)):
            if (solved := self._service.log.count("succeeded")) < due:
                continue
            due = solved + self._random.randint(*JOBS_BETWEEN_KILLS)
            role = self._random.choice(VICTIMS)
            with suppress(psutil.Error, IndexError):
                self._random.choice(self._service.descendants(role)).kill()
                self.kills[role] += 1

    def _request(self, method: str, path: str, **options: Any) -> httpx.Response | None:
        """Repeat through outages, as a pipeline would. None when the time is up."""
        while time.monotonic() < self._deadline and not self._done.is_set():
            with suppress(httpx.TransportError):
                response = self._service.client.request(method, path, **options)
                if response.status_code not in (429, 503):
                    return response
            time.sleep(0.1)
        return None

    def _submit(self, amplitude: int) -> str | None:
        problem = decay(amplitude, nx=2000, nt=100)
        response = self._request("POST", "/solve", json=problem, headers={"Idempotency-Key": str(amplitude)})
        return None if response is None else str(response.raise_for_status().json()["id"])

    def _judge(self, job_id: str | None, amplitude: int) -> str:
        if job_id is None:
            return "never accepted"
        while True:
            response = self._request("GET", f"/jobs/{job_id}", headers={"Prefer": "wait=5"})
            if response is None or response.is_error:
                return "lost"
            if (job := response.json())["finished_at"]:
                break
        if job["attempts"] > 1:
            self.retried.append(job_id)
        if job["status"] != "succeeded":
            return "gave up, with a reason" if "FRACABLE_MAX_ATTEMPTS" in (job["error"] or "") else "wrong"
        response = self._request("GET", f"/jobs/{job_id}/result", params={"stride": 100})
        if response is None or response.is_error:
            return "lost"
        result = response.json()
        return "right" if is_decay(result["u"], result["t"], result["x"], amplitude) else "wrong"

    def _listed(self) -> set[str]:
        ids: set[str] = set()
        query = {"limit": "100"}
        while response := self._request("GET", "/jobs", params=query):
            page = response.raise_for_status().json()
            ids |= {job["id"] for job in page["jobs"]}
            if page["next"] is None:
                break
            query["cursor"] = page["next"]
        return ids


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--jobs", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=900, help="unfinished jobs then count as lost")
    options = parser.parse_args()

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop the service on the way out
    with tempfile.TemporaryDirectory() as folder, running_service(Path(folder), workers=2) as service:
        began = time.monotonic()
        soak = Soak(service, seed=options.seed, seconds=options.seconds)
        verdicts = soak.run(options.jobs)
        seconds = time.monotonic() - began

    faults = ("lost", "wrong", "doubled", "never accepted")
    print(f"{options.jobs} jobs in {seconds:.0f} s, of which {len(soak.retried)} ran more than once")
    print("killed:", ", ".join(f"{role} {count}" for role, count in sorted(soak.kills.items())))
    for verdict in ("right", "gave up, with a reason", *faults):
        print(f"{verdicts[verdict]:6} {verdict}")
    return int(any(verdicts[fault] for fault in faults))


if __name__ == "__main__":
    sys.exit(main())
