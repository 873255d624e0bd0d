"""Starts child processes, restarts those that die, and leaves none behind."""

import json
import logging
import os
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import psutil

from service.runtime import StartError
from worker.processes import describe_exit, die_with

log = logging.getLogger(__name__)

CHECK_SECONDS = 0.05
STOP_SECONDS = 8
STEADY_SECONDS = 10
LONGEST_PAUSE_SECONDS = 4


@dataclass(kw_only=True)
class Program:
    """A command to keep running. `descriptors` are the open files that it inherits."""

    name: str
    command: list[str]
    descriptors: tuple[int, ...] = ()
    stops_last: bool = False

    def prepare(self, *, has_failed: bool) -> None:
        """Get ready for a start, or raise StartError. `has_failed` says that it last ended in an error."""

    def tend(self) -> str | None:
        """Look after the running program, and return the reason if it has to be restarted."""
        return None

    def last_words(self) -> str:
        """Return what the program said as it died, if that is not in our log already."""
        return ""


class _Supervised:
    """A program and its current process."""

    def __init__(self, program: Program, environment: dict[str, str]) -> None:
        self.program = program
        self._environment = environment
        self._pause = 0.0
        self._restart_at: float | None = None
        self._start(has_failed=False)

    def _start(self, *, has_failed: bool) -> None:
        self.program.prepare(has_failed=has_failed)
        self.process = subprocess.Popen(
            self.program.command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            pass_fds=self.program.descriptors,
            # Ctrl-C then reaches only the supervisor, which stops the children in the right order.
            start_new_session=True,
            preexec_fn=partial(die_with, os.getpid()),
        )
        self.identity = _identify(self.process.pid)
        self._started_at = time.monotonic()

    def revive(self) -> bool:
        """Restart the process if it has died or asks for it, and return whether it was."""
        if self._restart_at is None and (reason := self._reason_to_restart()):
            self.kill()
            log.warning(
                f"The {self.program.name} {reason}; restarting it. {self.program.last_words()}".strip()
            )
            if time.monotonic() - self._started_at > STEADY_SECONDS:
                self._pause = 0
            self._schedule_restart()
        if self._restart_at is None or time.monotonic() < self._restart_at:
            return False
        try:
            self._start(has_failed=self.process.returncode > 0)
        except (StartError, OSError) as error:
            log.warning("The %s cannot be restarted: %s", self.program.name, error)
            self._schedule_restart()
            return False
        self._restart_at = None
        return True

    def _reason_to_restart(self) -> str | None:
        code = self.process.poll()
        return self.program.tend() if code is None else describe_exit(code)

    def _schedule_restart(self) -> None:
        """Each restart in a row waits longer than the one before."""
        self._restart_at = time.monotonic() + self._pause
        self._pause = min(2 * self._pause + 0.25, LONGEST_PAUSE_SECONDS)

    def kill(self) -> None:
        """Kill the process and all that it started."""
        if self._restart_at is None:
            _kill_group(self.process.pid)
            self.process.wait()


class Supervisor:
    """Keeps programs running until a signal asks it to stop.

    Use it from the main thread of a process that has no other. With a `roster`, the children are
    listed in that file, and those of an earlier supervisor that was killed are ended first.
    """

    def __init__(self, environment: dict[str, str], *, roster: Path | None = None) -> None:
        self._environment = environment
        self._roster = roster
        self._children: list[_Supervised] = []
        self.stopping = False

    def __enter__(self) -> Self:
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # respect nohup
                signal.signal(number, lambda *_: setattr(self, "stopping", True))
        if self._roster:
            _end_leftovers(self._roster)
        return self

    def __exit__(self, *_: object) -> None:
        for last in (False, True):
            _stop([child for child in self._children if child.program.stops_last == last])
        if self._roster:
            self._roster.unlink(missing_ok=True)

    def start(self, program: Program) -> None:
        self._children.append(_Supervised(program, self._environment))
        self._write_roster()

    def first_dead(self) -> Program | None:
        return next((child.program for child in self._children if child.process.poll() is not None), None)

    def run(self, chore: Callable[[], None]) -> None:
        """Restart children that die, and do the chore in between, until a signal asks to stop."""
        while not self.stopping:
            chore()
            for child in self._children:
                if child.revive():
                    self._write_roster()
            time.sleep(CHECK_SECONDS)

    def _write_roster(self) -> None:
        if self._roster:
            with suppress(OSError):  # a full disk must not end the service
                self._roster.write_text(
                    json.dumps([_identify(os.getpid()), *(child.identity for child in self._children)])
                )


def _stop(children: list[_Supervised]) -> None:
    for child in children:
        child.process.terminate()
        child.process.send_signal(signal.SIGCONT)
    deadline = time.monotonic() + STOP_SECONDS
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(max(0, deadline - time.monotonic()))
        child.kill()


def _identify(pid: int) -> tuple[int, float]:
    return pid, psutil.Process(pid).create_time()


def _is_alive(pid: int, created: float) -> bool:
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return process.create_time() == created and process.status() != psutil.STATUS_ZOMBIE
    return False


def _end_leftovers(roster: Path) -> None:
    try:
        supervisor, *children = json.loads(roster.read_text())
    except (OSError, ValueError):
        return
    if _is_alive(*supervisor):  # the roster came with a copy of a folder that is being served
        return
    for pid, created in children:
        deadline = time.monotonic() + STOP_SECONDS
        while _is_alive(pid, created) and time.monotonic() < deadline:
            _kill_group(pid)
            time.sleep(CHECK_SECONDS)


def _kill_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)
