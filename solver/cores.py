"""How many cores this process may use. It needs no NumPy, so that a supervising process can ask too."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def usable_cores() -> int:
    """Count the cores that this process may use, which in a container or a batch job are not all."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota()))


@cache
def cpu_quota(process: Path = Path("/proc/self")) -> float:
    """Return the lowest CPU quota, in cores, of a process's cgroup and those above it. It may be infinite."""
    with suppress(OSError, ValueError):
        return min(map(_quota_of, _cgroup_folders(process)), default=math.inf)
    return math.inf


def _cgroup_folders(process: Path) -> Iterator[Path]:
    groups = {}  # by the type of file system: version 2 names no controller, and version 1 names "cpu"
    for line in (process / "cgroup").read_text(encoding="utf-8").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (process / "mountinfo").read_text(encoding="utf-8", errors="replace").splitlines():
        mount, _, source = line.partition(" - ")
        if group := groups.get(source.partition(" ")[0]):
            # A container sees only its own branch, which is mounted as if it were the whole tree.
            branch, mount_point = mount.split()[3:5]
            inner = group.relative_to(branch) if group.is_relative_to(branch) else PurePosixPath()
            yield from (Path(mount_point, folder) for folder in (inner, *inner.parents))


def _quota_of(folder: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no quota is "max" in version 2, and -1 in version 1
            text = " ".join((folder / name).read_text(encoding="ascii") for name in names)
            quota, period = map(int, text.split())
            if quota > 0:
                return quota / period
    return math.inf
