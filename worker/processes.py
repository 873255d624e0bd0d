"""Child processes that cannot outlive their parent, and the messages that pass between the two."""

import ctypes
import os
import pickle
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

_PR_SET_PDEATHSIG = 1


class Channel:
    """One end of a line on which parent and child take turns. Once the other has gone, it raises `GONE`.

    Messages are pickled straight into the socket, where `multiprocessing` would first copy a large one.
    """

    GONE = (EOFError, ConnectionError, pickle.UnpicklingError)

    def __init__(self, end: socket.socket) -> None:
        self._socket, self._file = end, end.makefile("rwb")

    def send(self, message: object) -> None:
        pickle.dump(message, self._file, pickle.HIGHEST_PROTOCOL)
        self._file.flush()

    def receive(self) -> Any:
        return pickle.load(self._file)

    def poll(self, seconds: float = 0) -> bool:
        return bool(wait([self._socket], seconds))


class ChildProcess(Channel):
    """Runs a module that calls `connect_to_parent`. The child inherits the open files in `descriptors`."""

    def __init__(
        self, module: str, *arguments: object, env: dict[str, str], descriptors: tuple[int, ...] = ()
    ) -> None:
        near, far = socket.socketpair()
        super().__init__(near)
        with far:
            self.process = subprocess.Popen(
                python_command(module, os.getpid(), far.fileno(), *arguments),
                stdin=subprocess.DEVNULL,
                stdout=2,  # a stray print belongs in the log
                pass_fds=(far.fileno(), *descriptors),
                env=os.environ | env,
            )

    def kill(self) -> int:
        self.process.kill()
        with suppress(OSError), self._socket:
            self._file.close()
        return self.process.wait()


def connect_to_parent() -> tuple[Channel, list[str]]:
    """In a `ChildProcess`, return the line to the parent and the arguments that it gave."""
    parent, descriptor, *arguments = sys.argv[1:]
    die_with(int(parent))
    return Channel(socket.socket(fileno=int(descriptor))), arguments


def python_command(module: str, *arguments: object) -> list[str]:
    """Return the command that runs one of our modules in a new interpreter."""
    # Without -P, a solver.py or worker.py in the current folder would be imported in place of ours.
    return [sys.executable, "-P", "-m", module, *map(str, arguments)]


def die_with(parent: int) -> None:
    """Have Linux kill this process when the thread that started it ends, even in a call into C."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"
