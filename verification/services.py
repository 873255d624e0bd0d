"""Real `fracable` processes on loopback, which leave nothing behind."""

import os
import re
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import httpx
import psutil

T = TypeVar("T")

FRACABLE = str(Path(sys.executable).with_name("fracable"))
PATIENCE_SECONDS = 90
ROLES = {
    "api": "service.runtime.api",
    "worker": "worker.running.main",
    "solver": "worker.running.child",
    "broker": "(redis|valkey)-server",
    "pool": "service.api.pool_process",
}


def eventually(condition: Callable[[], T | None], seconds: float = PATIENCE_SECONDS) -> T:
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still false after {seconds} s: {condition}")
        time.sleep(0.03)
    return value


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def clean_environment(extra: Mapping[str, object] | None = None) -> dict[str, str]:
    """Without the developer's own settings and cloud credentials."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("FRACABLE_", "AWS_"))}
    return kept | {name: str(value) for name, value in (extra or {}).items()}


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@dataclass
class Started:
    process: subprocess.Popen[bytes]
    log_file: Path

    @property
    def log(self) -> str:
        return self.log_file.read_text()

    def descendants(self, role: str | None = None) -> list[psutil.Process]:
        """All that are alive, or those with one of the ROLES."""
        found = []
        with suppress(psutil.Error):
            for child in psutil.Process(self.process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    if is_alive(child) and (
                        role is None or re.search(ROLES[role], " ".join(child.cmdline()))
                    ):
                        found.append(child)
        return found

    def worker_of(self, job_id: str) -> int:
        """The process id of the worker that first took a job."""
        return int(eventually(lambda: re.search(rf"worker\[(\d+)\] job {job_id}", self.log))[1])

    def kill(self) -> None:
        """kill -9 of the process and of all that it started."""
        family = self.descendants()
        self.process.kill()
        for member in family:
            with suppress(psutil.Error):
                member.kill()
        self.process.wait()
        eventually(lambda: not any(map(is_alive, family)))


@dataclass
class Service(Started):
    url: str
    client: httpx.Client
    data_dir: Path

    @property
    def redis_url(self) -> str:
        """Of the embedded broker."""
        return (self.data_dir / "broker" / "url").read_text()

    def not_ready(self, cause: str) -> None:
        """Wait until /readyz refuses, and both its answer and the log name the cause."""
        eventually(lambda: cause in self.client.get("/readyz").text, 30)
        assert self.client.get("/readyz").status_code == 503
        eventually(lambda: cause in self.log, 30)

    def ready(self) -> None:
        """Wait until /readyz answers 200."""
        eventually(lambda: self.client.get("/readyz").is_success)

    def submit(self, document: Mapping[str, Any], route: str = "/solve") -> str:
        response = self.client.post(route, json=document)
        assert response.status_code == 202, response.text
        return str(response.json()["id"])

    def job(self, job_id: str) -> Any:
        return self.client.get(f"/jobs/{job_id}").raise_for_status().json()

    def ended(self, job_id: str) -> Any:
        """The job, once it has ended."""

        def look() -> Any:
            with suppress(httpx.TransportError):
                job = self.client.get(f"/jobs/{job_id}", headers={"Prefer": "wait=5"}).json()
                assert job["status"] != 404, job
                return job if job["status"] in ("succeeded", "failed", "cancelled") else None

        return eventually(look)


def refused_start(folder: Path, *arguments: object, **env: object) -> str:
    """Run a `fracable` command that must refuse to start, and return the one line that it prints."""
    folder.mkdir(exist_ok=True)
    ended = subprocess.run(
        [FRACABLE, *map(str, arguments)],
        cwd=folder,
        env=clean_environment(env),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (ended.returncode, ended.stdout) == (1, "")
    lines = ended.stderr.splitlines()
    assert len(lines) == 1, ended.stderr
    return lines[0]


@contextmanager
def running(
    command: Sequence[object], folder: Path, env: Mapping[str, object] | None = None
) -> Iterator[Started]:
    """Run any command in `folder`, with its output in a log file there."""
    folder.mkdir(parents=True, exist_ok=True)
    log_file = folder / f"{uuid.uuid4().hex[:8]}.log"
    with log_file.open("wb") as log:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env=clean_environment(env),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    started = Started(process, log_file)
    try:
        yield started
    except BaseException:
        print(started.log[-6000:], file=sys.stderr)
        raise
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(20)
        started.kill()


@contextmanager
def running_service(
    folder: Path,
    workers: int = 2,
    env: Mapping[str, object] | None = None,
    *,
    port: int = 0,
    program: str = FRACABLE,
    until_ready: bool = True,
) -> Iterator[Service]:
    """`fracable serve`, with its data in folder/data. The client sends no key of its own accord."""
    data_dir = folder.absolute() / "data"
    command = [program, "serve", "--port", port, "--data-dir", data_dir, "--workers", workers]
    with ExitStack() as stack:
        stack.callback((data_dir / "broker" / "ballast").unlink, missing_ok=True)  # pytest keeps old folders
        started = stack.enter_context(running(command, folder, env))
        service = stack.enter_context(serving(started, data_dir))
        if workers and until_ready:
            eventually(lambda: started.log.count("waiting for jobs") >= workers or _is_quiet(env))
            service.ready()
        yield service


@contextmanager
def serving(started: Started, data_dir: Path) -> Iterator[Service]:
    """Wait until a `fracable serve` has printed its address."""

    def address() -> str | None:
        assert started.process.poll() is None, started.log
        found = re.search(r"serving at (\S+)\n", started.log)
        return found[1] if found else None

    url = eventually(address)
    with httpx.Client(base_url=url, timeout=PATIENCE_SECONDS, trust_env=False) as client:
        yield Service(started.process, started.log_file, url, client, data_dir)


def _is_quiet(env: Mapping[str, object] | None) -> bool:
    return (env or {}).get("FRACABLE_LOG_LEVEL") in ("warning", "error")
