"""How many cores this process may use. It needs no NumPy, so that a supervising process can ask too."""

import math
import os
from pathlib import Path


def usable_cores() -> int:
    """Count the cores that this process may use, which in a container are fewer than the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return cores
