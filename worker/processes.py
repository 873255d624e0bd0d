"""Starting child processes that cannot outlive their parent."""

import ctypes
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1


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
