"""Running installers and installed programs."""

import subprocess
import sys
from pathlib import Path

from verification.services import clean_environment

UV = Path(sys.executable).with_name("uv")
KEEP_BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}  # else every new process compiles SciPy afresh


def run(*command: object, folder: Path) -> str:
    """Return what a command prints. It must succeed."""
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=clean_environment(KEEP_BYTECODE),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
