"""What Redis holds about jobs and uploads, as Python sees it."""

import hashlib
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Json, model_validator

from fracable.errors import check_version
from worker.errors import KeyReusedError

RECORD_VERSION = 2
"""Format 2 allows any kind of job, and says whether a job has parts."""
UPLOAD_VERSION = 1

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Time = Annotated[datetime, BeforeValidator(lambda ms: datetime.fromtimestamp(int(ms) / 1000, UTC))]


def milliseconds(seconds: float) -> int:
    return math.ceil(seconds * 1000)


def hashed(text: str) -> str:
    """Return what stands for a user's text in the name of a key."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


class Record(BaseModel):
    """The fields that jobs and uploads have in common."""

    model_config = ConfigDict(frozen=True)

    VERSION: ClassVar[int]

    id: str
    owner: str
    created_at: Time
    expires_at: Time | None = None
    digest: str | None = None  # of the request, if that came with an Idempotency-Key

    @model_validator(mode="before")
    @classmethod
    def _is_readable(cls, fields: dict[str, Any]) -> dict[str, Any]:
        check_version("record", int(fields["version"]), cls.VERSION)
        return fields


class JobRecord(Record):
    """A job's state at one moment."""

    VERSION = RECORD_VERSION

    kind: str
    has_parts: bool
    label: str | None = None
    status: Status
    progress: float
    compiling_step: str = ""  # a step that waits for the compiler, if any does
    started_at: Time | None = None
    finished_at: Time | None = None
    error: str | None = None
    summary: Json[dict[str, Any]] | None = None
    result_file: str | None = None  # unique to the attempt that wrote it, and never rewritten
    result_size: int | None = None
    request_file: str | None = None  # for a request that is too large for Redis
    number: int  # its place in the order of submission
    claims: int  # how often one of its steps was leased
    retries: int  # how often one was queued again

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def is_compiling(self) -> bool:
        return self.status == "running" and bool(self.compiling_step)

    @property
    def attempts(self) -> int:
        """How many times work on the job has begun."""
        if self.has_parts:  # they run side by side, and count again only when retried
            return min(self.claims, 1 + self.retries)
        return self.claims


class StoredUpload(Record):
    """An uploaded file's record. `description` is what can be said of it without reading the file."""

    VERSION = UPLOAD_VERSION

    description: Json[dict[str, Any]]


@dataclass(frozen=True)
class Idempotency:
    """A client's `Idempotency-Key`, and a digest of the request that came with it."""

    key: str
    digest: str


R = TypeVar("R", bound=Record)


def same_request(record: R, idempotency: Idempotency | None) -> R:
    """Return the record that a key stands for, unless the key first came with another request."""
    if idempotency and record.digest != idempotency.digest:
        raise KeyReusedError
    return record


@dataclass(frozen=True)
class JobPage:
    """One page of a list of jobs. `next` is the cursor of the following page, if there is one."""

    jobs: list[JobRecord]
    next: int | None


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """Figures for monitoring. `jobs` and `workers` are counts as of now, and the rest are running totals."""

    jobs: dict[str, int]
    workers: int
    submitted: int
    ended: dict[str, int]
    lost_attempts: int
    run_seconds: float
