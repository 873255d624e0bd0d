"""What passes between a worker and its child."""

import mmap
from dataclasses import dataclass, field
from pathlib import Path

from worker.jobs.leases import Claim


@dataclass(frozen=True, kw_only=True)
class Assignment:
    """A step that the child is asked to compute."""

    claim: Claim
    threads: int
    draft: Path  # where to write the file, before it is published
    failed_members: dict[int, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Done:
    """The step's file is in storage."""

    size: int
    summary: str | None


@dataclass(frozen=True)
class Failed:
    """The step failed, and another attempt would end the same way."""

    reason: str


@dataclass(frozen=True)
class OverLimit(Failed):
    """The step passed its time or memory limit. If one member is to blame, only that member fails."""


@dataclass(frozen=True)
class Lost:
    """The attempt came to nothing, but another may do better."""

    reason: str


@dataclass(frozen=True)
class Crashed(Lost):
    """The child died."""


@dataclass(frozen=True)
class Interrupted:
    """The lease is gone, or the worker is stopping."""


StepOutcome = Done | Failed | Lost | Interrupted

DISK_FULL = Failed("The disk is full: there is no space for this job's result.")


class SharedProgress:
    """How far the child has come. It is in shared memory, so it is cheap to report and survives a crash."""

    BYTES = 24

    def __init__(self, descriptor: int) -> None:
        self._values = memoryview(mmap.mmap(descriptor, self.BYTES)).cast("d")

    @property
    def fraction(self) -> float:
        return min(1.0, max(0.0, self._values[0]))

    @property
    def member(self) -> int | None:
        """The member being solved, in a part that consists of members that can fail one by one."""
        return None if self._values[1] < 0 else int(self._values[1])

    @property
    def is_compiling(self) -> bool:
        return bool(self._values[2])

    def set_compiling(self, is_compiling: bool) -> None:
        self._values[2] = is_compiling

    def set_fraction(self, fraction: float) -> None:
        self._values[0] = fraction

    def set_member(self, member: int | None) -> None:
        self._values[1] = -1 if member is None else member
