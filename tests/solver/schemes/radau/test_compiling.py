"""What numba compiles is kept, wherever it can be, and a person at a terminal is told of the wait."""

import os
import pty
import subprocess
import sys

import pytest

KERNEL = """
from solver.compiled import kernel

def double(x):
    return 2 * x

double.__module__ = "solver.example"
compiled = kernel(double)
assert compiled(2) == 4
print(sum(compiled.stats.cache_hits.values()))
"""


@pytest.mark.system
def test_the_cache_works_where_only_the_temporary_folder_can_be_written(tmp_path):
    # Files in the place of the two usual folders stop root too, as permissions would not.
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    (tmp_path / "example.py").write_text(KERNEL.replace('double.__module__ = "solver.example"', ""))
    env = os.environ | {
        "TMPDIR": str(tmp_path),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "NUMBA_CACHE_DIR": "",
    }
    command = [sys.executable, tmp_path / "example.py"]
    assert [subprocess.check_output(command, env=env, text=True) for _ in range(2)] == ["0\n", "1\n"]
    assert list(tmp_path.glob("fracable-kernels-*/*/*.nbi"))


@pytest.mark.system
def test_a_terminal_is_told_why_the_first_run_is_slow(tmp_path):
    (tmp_path / "example.py").write_text(
        "import sys; sys.modules['solver.example'] = sys.modules[__name__]" + KERNEL
    )
    screen, terminal = pty.openpty()
    with os.fdopen(screen, "rb", buffering=0) as shown, os.fdopen(terminal, "wb") as stderr:
        subprocess.run([sys.executable, tmp_path / "example.py"], stderr=stderr, check=True)
        assert b"Compiling" in shown.read(1000)
