"""Stored uploads, and result files in their other formats. This blocks, so it runs off the event loop."""

import io
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, BinaryIO

from fracable.results import Selection
from fracable.studies import render, view_csv, view_json, view_parameters
from worker.jobs import JobRecord, UploadStore, open_result_file
from worker.settings import Settings
from worker.storage import open_storage, storage_errors

_LIGHT_BYTES = 256_000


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


_stores: dict[str, Stores] = {}


def _reopened(settings: Settings) -> Stores:
    key = settings.model_dump_json()
    if key not in _stores:
        _stores[key] = Stores(settings)
    return _stores[key]


def is_large(job: JobRecord) -> bool:
    return (job.result_size or 0) > _LIGHT_BYTES


def result_json(job: JobRecord, selection: Selection, *, stores: Stores) -> bytes:
    with _opened(job, stores) as file:
        return view_json(file, selection)


def result_csv(job: JobRecord, *, stores: Stores) -> bytes:
    with _opened(job, stores) as file:
        return b"".join(view_csv(file))


def result_csv_chunks(job: JobRecord, *, stores: Stores) -> Iterator[bytes]:
    return view_csv(_opened(job, stores))  # the file closes when the iterator is dropped


def result_parameters(job: JobRecord, *, stores: Stores) -> bytes:
    with _opened(job, stores) as file:
        return view_parameters(file)


def result_figure(job: JobRecord, format: str, *, stores: Stores) -> bytes:
    with _opened(job, stores) as file:
        return render(file, format)


def _opened(job: JobRecord, stores: Stores) -> BinaryIO:
    file = stores.open_result(job)
    if is_large(job):
        return file
    # All threads share one lock in h5py, which should not be held while the storage is slow to answer.
    with file:
        return io.BytesIO(file.read())
