"""The blocking side of the service's stores, for work that runs in a thread or in a pool process."""

import io
from collections.abc import Callable
from functools import cached_property
from typing import Any, BinaryIO

from worker.jobs import JobRecord, UploadStore, open_result_file
from worker.settings import Settings
from worker.storage import open_storage, storage_errors


class Stores:
    """The uploads and the result files. A pool process that receives this opens its own connections."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._storage = open_storage(settings)

    @cached_property
    def waveforms(self) -> UploadStore:
        return UploadStore(self.settings, "waveform")

    @cached_property
    def morphologies(self) -> UploadStore:
        return UploadStore(self.settings, "morphology")

    def open_result(self, job: JobRecord) -> BinaryIO:
        return io.BufferedReader(_StoredFile(open_result_file(self._storage, job)))

    def __reduce__(self) -> tuple[Callable[[Settings], "Stores"], tuple[Settings]]:
        return _reopened, (self.settings,)


class _StoredFile(io.RawIOBase):
    """A stored file that raises `StorageUnavailableError` if the storage fails while it is read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        with storage_errors():
            data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()


_opened: dict[str, Stores] = {}


def _reopened(settings: Settings) -> Stores:
    key = settings.model_dump_json()
    if key not in _opened:
        _opened[key] = Stores(settings)
    return _opened[key]
