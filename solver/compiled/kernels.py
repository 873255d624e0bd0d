"""Compiling functions with numba: where the machine code is kept, and who is told of the wait."""

import functools
import getpass
import os
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from solver.progress import tell_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning, since the checks rely on them.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
}
_VERSION_OF_SIMD = zlib.crc32(Path(__file__).with_name("simd.py").read_bytes())


def kernel(function: Function) -> Function:
    """Compile a function of arrays when it is first called, and keep the machine code on disk.

    numba writes beside the source, or else in the user's cache folder. If both are read-only, as in many
    containers, the code goes to a private temporary folder, and failing that it is compiled in each process.

    numba compiles anew only when the kernel's own file changes. So a kernel calls no kernel of another file,
    and the name under which it is kept holds the version of `simd`.
    """
    function.__qualname__ += f"_{_VERSION_OF_SIMD:x}"
    with suppress(RuntimeError):
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    with suppress(RuntimeError, OSError, KeyError):
        numba.config.CACHE_DIR = _private_folder()  # type: ignore[attr-defined]
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    return cast(Function, numba.njit(**_OPTIONS)(function))


def _private_folder() -> str:
    folder = Path(tempfile.gettempdir(), f"fracable-kernels-{getpass.getuser()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # The files are run as code, so nobody else may be able to write them.
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        raise PermissionError(f"{folder} is not private")
    return str(folder)


class _Pause(event.Listener):
    """Tells a worker not to count the time in which numba compiles, or loads what it has compiled."""

    _depth = 0

    def on_start(self, _: Any) -> None:
        self._depth += 1
        tell_compiling(True)

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        tell_compiling(self._depth > 0)


class _Notice(event.Listener):
    """Tells a person at a terminal why the first run is slow."""

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith("solver."):
            _announce()

    def on_end(self, _: Any) -> None:
        pass


@functools.cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("Compiling the solver's kernels. This takes some seconds, and only once.", file=sys.stderr)


event.register("numba:compile", _Notice())
event.register("numba:compiler_lock", _Pause())
