"""Job and upload records in Redis. `store` is the API's side of them, and `leases` the workers'."""

from worker.jobs.records import Idempotency, JobRecord, Kind, Page, Statistics, Status, StoredUpload
from worker.jobs.store import JobStore, open_result
from worker.jobs.uploads import UploadStore

__all__ = [
    "Idempotency",
    "JobRecord",
    "JobStore",
    "Kind",
    "Page",
    "Statistics",
    "Status",
    "StoredUpload",
    "UploadStore",
    "open_result",
]
