"""Job and upload records in Redis. `store` is the API's side of them, and `leases` the workers'."""

from worker.jobs.records import Idempotency, JobPage, JobRecord, Statistics, Status, StoredUpload
from worker.jobs.store import JobStore, open_result_file
from worker.jobs.uploads import UploadStore

__all__ = [
    "Idempotency",
    "JobPage",
    "JobRecord",
    "JobStore",
    "Statistics",
    "Status",
    "StoredUpload",
    "UploadStore",
    "open_result_file",
]
