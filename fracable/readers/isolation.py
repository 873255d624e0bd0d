"""Runs a reader in a process of its own, because a damaged file can crash native code, or hang it."""

import os
import subprocess
import sys
from pathlib import Path

from fracable.errors import InputError

SECONDS = 60

_REFUSED = 65
# The reader also ends itself, in case its caller is killed while it hangs.
_START = f"""
import faulthandler, runpy, sys
script, seconds, *arguments = sys.argv[1:]
faulthandler.dump_traceback_later(2 * float(seconds), exit=True)
answer = runpy.run_path(script)["read"](sys.stdin.buffer.read(), *arguments)
sys.stdout.buffer.write(answer.encode(errors="replace") if isinstance(answer, str) else answer)
sys.exit({_REFUSED} * isinstance(answer, str))
"""


def read_in_isolation(
    script: Path, data: bytes, *arguments: str, format: str, seconds: float = SECONDS
) -> bytes:
    """Return the bytes that the script's `read(data, *arguments)` gives. It refuses a file by giving text.

    Raises `InputError` with that text, and also if the reader crashes or takes too long.
    """
    command = [sys.executable, "-P", "-c", _START, str(script), str(seconds), *arguments]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(command, input=data, env=env, capture_output=True, timeout=seconds, check=False)
    except subprocess.TimeoutExpired:
        raise InputError(f"this {format} file was not read within {seconds:g} s; it may be damaged") from None
    last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if last_words.startswith(("ModuleNotFoundError", "ImportError")):
        raise ImportError(last_words)
    if done.returncode == _REFUSED:
        raise InputError(done.stdout.decode(errors="replace"))
    if "MemoryError" in last_words:
        raise MemoryError(last_words)
    if done.returncode:
        raise InputError(f"this file crashed the {format} reader; it may be damaged, or nested too deeply")
    return done.stdout
