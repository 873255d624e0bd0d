"""The space that the service leaves free on a disk, so that the broker can always record a deletion.

New jobs and uploads are refused once less than the reserve is free. Jobs that were already accepted may
use its first half. The second half is the broker's.
"""

import os
from contextlib import suppress
from pathlib import Path

from worker.errors import NoSpaceError
from worker.settings import Settings

MOST_DEFAULT_BYTES = 256_000_000
MOST_RESERVED_FILES = 1000
_SHARE_OF_A_SMALL_DISK = 0.1


class DiskReserve:
    """Watches the disks that hold `folders`, of which the first takes the drafts.

    A disk that cannot be examined counts as having space.
    """

    def __init__(self, settings: Settings, *folders: Path) -> None:
        self._bytes = settings.disk_reserve_bytes
        self._folders = folders

    def require_space_for_new_work(self, size: int = 0) -> None:
        """Raise NoSpaceError unless `size` bytes can be stored without touching the reserve."""
        self._require(share=1, size=size)

    def require_space_for_accepted_work(self) -> None:
        """Raise NoSpaceError once half of the reserve is used."""
        self._require(share=0.5, size=0)

    def is_used_up(self) -> bool:
        """Say whether accepted work, too, has no more space."""
        try:
            self.require_space_for_accepted_work()
        except NoSpaceError:
            return True
        return False

    def is_used_up_by(self, draft: Path) -> bool:
        """Say whether accepted work has no more space, and this file is larger than what is left."""
        with suppress(OSError):
            return self.is_used_up() and draft.stat().st_blocks * 512 > free_bytes(draft.parent)
        return False

    def require_space_to_write(self, size: int) -> None:
        """Raise NoSpaceError if a draft of this size would come to meet `is_used_up_by`."""
        with suppress(OSError):
            folder = self._folders[0]
            spare = free_bytes(folder) - min(size, self.bytes_on(folder) // 2)
            if size > spare and os.statvfs(folder).f_blocks:
                raise NoSpaceError(
                    f"The disk is full: this job needs {size:,} more bytes for its result, "
                    f"and {max(spare, 0):,} can be spared."
                )

    def has_space_for(self, size: int) -> bool:
        """Say whether a draft can grow by this much without touching the reserve."""
        with suppress(OSError):
            return free_bytes(self._folders[0]) - size >= self.bytes_on(self._folders[0])
        return True

    def bytes_on(self, folder: Path) -> int:
        """Return the size of the reserve on the disk that holds a folder."""
        disk = os.statvfs(folder)
        return self._bytes or min(
            MOST_DEFAULT_BYTES, int(disk.f_blocks * disk.f_frsize * _SHARE_OF_A_SMALL_DISK)
        )

    def _require(self, *, share: float, size: int) -> None:
        for folder in self._folders:
            with suppress(OSError):
                disk, reserve = os.statvfs(folder), self.bytes_on(folder)
                # A file system that does not count its blocks or files reports a total of 0.
                if disk.f_blocks and disk.f_bavail * disk.f_frsize - size < share * reserve:
                    raise _full(f"but for its reserve of {reserve:,} bytes (FRACABLE_DISK_RESERVE_BYTES)")
                if disk.f_favail < share * min(MOST_RESERVED_FILES, disk.f_files * _SHARE_OF_A_SMALL_DISK):
                    raise _full("in its number of files")


def free_bytes(folder: Path) -> int:
    disk = os.statvfs(folder)
    return disk.f_bavail * disk.f_frsize


def _full(how: str) -> NoSpaceError:
    return NoSpaceError(f"The disk is full, {how}. Delete jobs or uploads to free space.")
