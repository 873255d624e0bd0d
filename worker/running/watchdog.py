"""Runs assignments in a child process, and kills it on a cancel or at a limit."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from worker.disk import DiskReserve
from worker.processes import ChildProcess, describe_exit
from worker.running.messages import (
    DISK_FULL,
    Assignment,
    Crashed,
    Interrupted,
    OverLimit,
    SharedProgress,
    StepOutcome,
)
from worker.settings import Settings

CHECK_SECONDS = 0.05
START_SECONDS = 120
LEFTOVER_BYTES = 200_000_000


class _Solver(ChildProcess):
    """The worker's handle on a process that runs child.py."""

    def __init__(self, progress: int) -> None:
        # Nothing else opens a draft, and locks fail on some network file systems.
        env = {"HDF5_USE_FILE_LOCKING": "FALSE"}
        super().__init__("worker.running.child", progress, env=env, descriptors=(progress,))
        self._usage = psutil.Process(self.process.pid)
        self.memory_at_start: int | None = None  # known once it is ready

    @property
    def has_loaded(self) -> bool:
        return self.memory_at_start is not None or self.poll()

    def memory(self) -> int:
        with suppress(psutil.Error):
            return int(self._usage.memory_info().rss)
        return 0


class Watchdog:
    """Keeps one child ready, hands it assignments and enforces the limits on them.

    Use it from one long-lived thread, because the child dies with the thread that started it.
    """

    def __init__(self, settings: Settings, reserve: DiskReserve) -> None:
        self._settings = settings
        self._reserve = reserve
        self._shared = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._shared.write(bytes(SharedProgress.BYTES))
        self.progress = SharedProgress(self._shared.fileno())
        self._child: _Solver | None = None

    def start(self) -> _Solver:
        if self._child and self._child.process.poll() is not None:
            self.stop()
        self._child = self._child or _Solver(self._shared.fileno())
        return self._child

    def stop(self) -> None:
        child, self._child = self._child, None
        if child:
            child.kill()

    def start_and_wait(self, *, interrupted: Callable[[], bool]) -> str | None:
        """Start the child, wait until it has loaded, and return the cause if it dies first."""
        child = self.start()
        try:
            self._await_start(child, interrupted)
        except child.GONE:
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(1)  # its pipe closes a moment before it has a status
            return f"The solver's process {describe_exit(child.kill())} as it started."
        return None

    def run(self, assignment: Assignment, *, interrupted: Callable[[], bool]) -> StepOutcome:
        self.progress.set_member(None)
        self.progress.set_compiling(False)
        child = self.start()
        try:
            if outcome := self._await_start(child, interrupted):
                return outcome
            child.send(assignment)
            verdict = self._watch(child, assignment.draft, interrupted)
            answer: StepOutcome = verdict or child.receive()
        except child.GONE:
            return Crashed(f"The solver's process {describe_exit(child.kill())}.")
        if verdict or answer == DISK_FULL or self._is_bloated(child):
            self.stop()
        return answer

    def _await_start(self, child: _Solver, interrupted: Callable[[], bool]) -> StepOutcome | None:
        """Wait for the child's imports, which do not count against the job's time."""
        deadline = time.monotonic() + START_SECONDS
        while child.memory_at_start is None:
            if child.poll(CHECK_SECONDS):
                child.receive()
                child.memory_at_start = child.memory()
            elif interrupted():
                return Interrupted()
            elif time.monotonic() > deadline:
                child.process.kill()
        return None

    def _watch(self, child: _Solver, draft: Path, interrupted: Callable[[], bool]) -> StepOutcome | None:
        """Wait until the child answers and return None, or return the reason to kill it."""
        settings = self._settings
        member, spent, looked = None, 0.0, time.monotonic()
        while not child.poll(CHECK_SECONDS):
            if interrupted():
                return Interrupted()
            if self.progress.member != member:  # each member has the whole time limit
                member, spent = self.progress.member, 0.0
            before, looked = looked, time.monotonic()
            if not self.progress.is_compiling:  # that happens once for an installation, and is no job's fault
                spent += looked - before
            if spent > settings.max_job_seconds:
                return OverLimit(f"Out of time: in seconds, {settings.quote('max_job_seconds')}.")
            if child.memory() > settings.max_job_memory_bytes:
                return OverLimit(f"Out of memory: in bytes, {settings.quote('max_job_memory_bytes')}.")
            if self._reserve.is_used_up_by(draft):
                return DISK_FULL
        return None

    def _is_bloated(self, child: _Solver) -> bool:
        """Say whether the last job left so much memory behind that the next would suffer for it."""
        allowed = min(LEFTOVER_BYTES, self._settings.max_job_memory_bytes // 4)
        return child.memory() - (child.memory_at_start or 0) > allowed
