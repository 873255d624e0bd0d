"""Mends the broker's append-only file when a power cut has left its end torn.

The file is a series of commands, each an array of strings in Redis's protocol. The commands of one script
stand between MULTI and EXEC. A job is acknowledged only after its commands are synced, so a torn end
holds nothing that a client was promised.
"""

import logging
import os
import re
import shutil
import time
from pathlib import Path

from service.runtime import StartError

log = logging.getLogger(__name__)

_ARRAY = re.compile(rb"\*(\d{1,9})\r\n")
_STRING = re.compile(rb"\$(\d{1,10})\r\n")
_COMMAND_START = re.compile(rb"\*\d{1,9}\r\n\$\d{1,2}\r\n[A-Za-z]+\r\n")


def mend_append_only_file(folder: Path, *, thorough: bool) -> None:
    """Cut a torn end off the newest file in a broker's folder, and keep a copy in `damaged`.

    Unless `thorough`, a file that ends as a command does is taken to be whole without being read.
    Raises StartError for damage in the middle, where a cut would lose jobs.
    """
    path = _newest_file(folder / "appendonlydir")
    if path is None or not (thorough or _has_odd_end(path)):
        return
    data = path.read_bytes()
    whole, damage = _measure(data)
    if whole == len(data):
        return
    if _COMMAND_START.search(data, damage + 1):
        raise StartError(
            f"The broker's file {path} is damaged at byte {damage:,}, and records follow. Restore the data "
            f"folder from a backup, or give up those records by cutting the file to {whole} bytes."
        )
    copy = _keep_copy(path, data[whole:], folder / "damaged")
    with path.open("r+b") as file:
        file.truncate(whole)
        os.fsync(file.fileno())
    log.warning(
        "The broker's append-only file %s had a torn tail, as a power cut leaves. Its last %s bytes were "
        "cut off. A copy is in %s.",
        path.name,
        f"{len(data) - whole:,}",
        copy,
    )


def _newest_file(folder: Path) -> Path | None:
    try:
        manifest = (folder / "appendonly.aof.manifest").read_bytes()
    except FileNotFoundError:
        return None
    names = re.findall(rb"^file (\S+) seq \d+ type i\b", manifest, re.MULTILINE)
    return folder / os.fsdecode(names[-1]) if names else None


def _has_odd_end(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2))
        return file.read() not in (b"", b"\r\n")


def _measure(data: bytes) -> tuple[int, int]:
    """Return where the last finished change ends, and where the last whole command does."""
    whole = position = 0
    in_script = False
    while command := _read_command(data, position):
        name, position = command
        in_script = name == b"MULTI" or (in_script and name != b"EXEC")
        if not in_script:
            whole = position
    return whole, position


def _read_command(data: bytes, position: int) -> tuple[bytes, int] | None:
    """Return the name and the end of the command that starts here, if it is whole."""
    if not (array := _ARRAY.match(data, position)):
        return None
    name, position = b"", array.end()
    for _ in range(int(array[1])):
        if not (string := _STRING.match(data, position)):
            return None
        end = string.end() + int(string[1])
        if not data.startswith(b"\r\n", end):
            return None
        name, position = name or data[string.end() : end].upper(), end + 2
    return name, position


def _keep_copy(path: Path, tail: bytes, folder: Path) -> Path:
    """Copy the file, or only its tail if the disk has no space for more."""
    folder.mkdir(exist_ok=True)
    copy = folder / f"{path.name}.{time.strftime('%Y%m%dT%H%M%S')}"
    try:
        shutil.copyfile(path, copy)
    except OSError:
        copy.unlink(missing_ok=True)
        copy = copy.with_name(f"{copy.name}.tail")
        copy.write_bytes(tail)
    return copy
