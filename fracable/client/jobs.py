"""A job on a service, as the client's caller holds it."""

import io
import math
import tempfile
from datetime import datetime
from time import monotonic
from typing import IO, Any, Self

from fracable import studies
from fracable.client.connection import Connection, DeadlineError, ServiceError
from fracable.errors import InputError
from fracable.progress import progress_bar
from fracable.studies import ProgressCallback, Summary
from solver import SolveError

_ROUTES = {"h5": "result.h5", "json": "result", "csv": "probes.csv", "png": "plot.png"}
_LONG_POLL_SECONDS = 30
_POLL_SECONDS_WITH_PROGRESS = 1


class RemoteJob:
    """A job on a service. `Client.submit` and `Client.job` return one.

    The attributes are as the service last gave them; `refresh` and `wait` renew them.

    Attributes:
        id: The service's name for the job. `Client.job(id)` finds it again, from any process.
        kind: The kind of study, such as "solve".
        label: The document's label, or None.
        status: "queued", "running", and then one of "succeeded", "failed" and "cancelled".
        progress: The fraction done, from 0 to 1.
        error: Why it failed, or None.
        summary: Once it has succeeded, its error figures, warnings and time.
        expires_at: When the service will remove it, or None.

    Example:
        >>> job = client.submit("cell.yaml")
        >>> job.wait(timeout=5).status
        'running'
        >>> result = job.result()
    """

    def __init__(self, connection: Connection, record: dict[str, Any], *, show_progress: bool | None) -> None:
        self._connection, self._show_progress = connection, show_progress
        self._seconds_unanswered = 0.0
        self._update(record)

    def __repr__(self) -> str:
        state = f"running, {self.progress:.0%} done" if self.status == "running" else self.status
        return f"<{self.kind} job {self.id} on {self._connection.url}: {state}>"

    @property
    def has_ended(self) -> bool:
        """Whether the job has succeeded, failed or been cancelled."""
        return self.status not in ("queued", "running")

    def refresh(self) -> Self:
        """Ask the service for the job's state, and return this job."""
        return self._update(self._connection.record("GET", f"jobs/{self.id}"))

    def wait(
        self,
        timeout: float | None = None,
        *,
        progress: ProgressCallback | None = None,
        cancel_if_interrupted: bool = False,
    ) -> Self:
        """Wait until the job has ended, and return this job.

        Args:
            timeout: The most seconds to wait. The job goes on afterwards. If the service is out of reach,
                the job stays as last seen, until such waits in a row have used up the client's `patience`.
            progress: Called about once a second with the fraction that is done, in place of the progress bar.
            cancel_if_interrupted: Whether Ctrl-C, or an exception from `progress`, also cancels the job.
        """
        deadline = monotonic() + (math.inf if timeout is None else timeout)
        try:
            with progress_bar(False if progress or self.has_ended else self._show_progress) as bar:
                self._poll(deadline, progress or bar)
        except ServiceError:
            raise  # the job may well outlive the outage
        except BaseException:
            if cancel_if_interrupted:
                self._connection.try_once("POST", f"jobs/{self.id}/cancel")
            raise
        return self

    def result(self, *, warn: bool = True) -> Any:
        """Wait for the job's end, and return the same object as the verb would in this process.

        Args:
            warn: Whether to raise the result's warnings as `FracableWarning`.

        Raises:
            SolveError: The job failed or was cancelled.
        """
        stored = io.BytesIO()
        self.download(stored)
        result = studies.open_result(stored.getvalue())
        if warn:
            result.warn(stacklevel=2)
        return result

    def download(self, file: IO[bytes], format: str = "h5") -> None:
        """Wait for the job's end, and write its result into an empty binary file, without opening it here.

        Args:
            file: A file that is open for writing and can seek.
            format: "h5", "json", "csv", "png", "svg" or "pdf".
        """
        if format not in studies.FORMATS:
            raise InputError(f"the formats are {', '.join(studies.FORMATS)}")
        if format not in _ROUTES:
            with tempfile.TemporaryFile(prefix="fracable-") as stored:
                self.download(stored)
                studies.export(stored, format, file)
            return
        if self.wait().status != "succeeded":
            outcome = f"failed: {self.error}" if self.status == "failed" else "was cancelled"
            raise SolveError(f"job {self.id} {outcome}")
        self._connection.download(f"jobs/{self.id}/{_ROUTES[format]}", file)

    def cancel(self) -> Self:
        """Stop the job, unless it has ended, and return it."""
        return self._update(self._connection.record("POST", f"jobs/{self.id}/cancel"))

    def delete(self) -> None:
        """Stop the job and remove it from the service, with its result."""
        self._connection.delete(f"jobs/{self.id}")

    def _poll(self, deadline: float, progress: ProgressCallback | None) -> None:
        longest = _POLL_SECONDS_WITH_PROGRESS if progress else _LONG_POLL_SECONDS
        while not self.has_ended:
            began = monotonic()
            prefer = {"Prefer": f"wait={max(0, min(longest, deadline - began)):.3f}"}
            try:
                record = self._connection.record("GET", f"jobs/{self.id}", headers=prefer, deadline=deadline)
            except DeadlineError as error:
                self._seconds_unanswered += monotonic() - began
                if self._seconds_unanswered > self._connection.patience:
                    raise ServiceError(str(error), error.status) from None
                return
            self._seconds_unanswered = 0
            self._update(record)
            if progress:
                progress(self.progress)
            if monotonic() >= deadline:
                return

    def _update(self, record: dict[str, Any]) -> Self:
        self.id: str = record["id"]
        self.kind: str = record["kind"]
        self.label: str | None = record["label"]
        self.status: str = record["status"]
        self.progress: float = record["progress"]
        self.error: str | None = record["error"]
        self.summary = Summary.model_validate(record["summary"]) if record["summary"] else None
        self.expires_at = datetime.fromisoformat(record["expires_at"]) if record["expires_at"] else None
        return self
