"""A job's result file in other formats. These block, and may run in a pool process."""

import io
from collections.abc import Iterator
from typing import BinaryIO

from fracable.results import Selection
from fracable.studies import render, view_csv, view_json
from service.api.stores import Stores
from worker.jobs import JobRecord

_LIGHT_BYTES = 256_000


def is_heavy(job: JobRecord) -> bool:
    return (job.result_size or 0) > _LIGHT_BYTES


def result_json(job: JobRecord, selection: Selection, *, stores: Stores) -> bytes:
    with _opened(job, stores) as file:
        return view_json(file, selection)


def result_csv(job: JobRecord, *, stores: Stores) -> bytes:
    with _opened(job, stores) as file:
        return b"".join(view_csv(file))


def result_csv_chunks(job: JobRecord, *, stores: Stores) -> Iterator[bytes]:
    return view_csv(_opened(job, stores))  # the file closes when the iterator is dropped


def result_figure(job: JobRecord, format: str, *, stores: Stores) -> bytes:
    with _opened(job, stores) as file:
        return render(file, format)


def _opened(job: JobRecord, stores: Stores) -> BinaryIO:
    file = stores.open_result(job)
    if is_heavy(job):
        return file
    # All threads share one lock in h5py, which should not be held while the storage is slow to answer.
    with file:
        return io.BytesIO(file.read())
