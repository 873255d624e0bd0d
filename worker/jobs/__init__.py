"""Job and upload records in Redis. `front` is the API's side of them, and `leases` the workers'."""

from worker.jobs.front import Jobs, open_result
from worker.jobs.records import Idempotency, Job, Kind, Page, Statistics, Status, StoredUpload
from worker.jobs.uploads import Uploads

__all__ = [
    "Idempotency",
    "Job",
    "Jobs",
    "Kind",
    "Page",
    "Statistics",
    "Status",
    "StoredUpload",
    "Uploads",
    "open_result",
]
