"""The verbs and the job control that a service offers."""

import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self, cast
from urllib.parse import quote

from pydantic import ValidationError

from fracable.client.connection import Connection, ServiceError
from fracable.client.jobs import RemoteJob
from fracable.errors import InputError
from fracable.readers import Recording
from fracable.readers.morphologies import Morphology, is_morphology
from fracable.readers.recordings import upload_of
from fracable.studies import (
    CharacterizeResult,
    ConvergenceResult,
    FitResult,
    LocalRequest,
    NamedFile,
    ProgressCallback,
    SolveResult,
    SweepResult,
    faults_of,
)
from fracable.studies.local import ProblemSource

_UPLOAD_ID = re.compile(r"[\w-]{16,}")


class Client:
    """Runs studies on a service, and returns the same results as the verbs that run them here.

    Files that a document names by path are uploaded, and removed again once the job is accepted. A request
    that meets a full queue, a restart or a broken connection is sent again, and never makes a second job
    or upload.

    Args:
        url: The service's address, such as "http://127.0.0.1:8000".
        api_key: One of the service's keys. By default, the variable FRACABLE_API_KEY.
        patience: How many seconds of an outage to wait out, once the service has answered.
        show_progress: Whether to draw a progress bar. By default, on a terminal or in a notebook.

    Example:
        >>> client = fracable.Client("http://127.0.0.1:8000")
        >>> client.solve("dendrite.json").plot()
    """

    def __init__(
        self,
        url: str,
        api_key: str | None = None,
        *,
        patience: float = 120,
        show_progress: bool | None = None,
    ) -> None:
        key = os.environ.get("FRACABLE_API_KEY") if api_key is None else api_key
        self._connection = Connection(url, key, patience)
        self._show_progress = show_progress

    def solve(self, problem: ProblemSource, *, progress: ProgressCallback | None = None) -> SolveResult:
        """Solve one problem on the service. Ctrl-C cancels the job.

        The arguments, result, warnings and errors are those of `fracable.solve`. Like every method here, it
        also raises `ServiceError` if the service cannot be reached or refuses the key.
        """
        return cast(SolveResult, self._run(LocalRequest.of(problem, "solve"), progress))

    def sweep(
        self,
        problem: ProblemSource,
        vary: Mapping[str, Iterable[Any]] | None = None,
        *,
        label: str | None = None,
        progress: ProgressCallback | None = None,
    ) -> SweepResult:
        """Do what `fracable.sweep` does, spread over the service's workers."""
        request = LocalRequest.around("sweep", problem, vary=vary, label=label)
        return cast(SweepResult, self._run(request, progress))

    def convergence(
        self,
        problem: ProblemSource,
        grids: Iterable[Mapping[str, int]] | None = None,
        *,
        label: str | None = None,
        progress: ProgressCallback | None = None,
    ) -> ConvergenceResult:
        """Do what `fracable.convergence` does, on the service."""
        request = LocalRequest.around("convergence", problem, grids=grids, label=label)
        return cast(ConvergenceResult, self._run(request, progress))

    def fit(
        self,
        problem: ProblemSource,
        free: Mapping[str, Mapping[str, float]] | Iterable[str] | None = None,
        data: Iterable[Mapping[str, Any]] | Mapping[str, Any] | None = None,
        *,
        starts: int | None = None,
        seed: int | None = None,
        weighting: str | None = None,
        label: str | None = None,
        progress: ProgressCallback | None = None,
    ) -> FitResult:
        """Do what `fracable.fit` does, with the starts spread over the service's workers."""
        request = LocalRequest.around(
            "fit", problem, free=free, data=data, starts=starts, seed=seed, weighting=weighting, label=label
        )
        return cast(FitResult, self._run(request, progress))

    def characterize(
        self, cells: Any, *, label: str | None = None, progress: ProgressCallback | None = None
    ) -> CharacterizeResult:
        """Do what `fracable.characterize` does, with the cells spread over the service's workers."""
        return cast(CharacterizeResult, self._run(LocalRequest.of_cells(cells, label), progress))

    def run(self, request: ProblemSource, *, progress: ProgressCallback | None = None) -> Any:
        """Do what `fracable.run` does, on the service: run a request of any kind."""
        return self._run(LocalRequest.of(request), progress)

    def submit(
        self, request: ProblemSource | LocalRequest, *, idempotency_key: str | None = None
    ) -> RemoteJob:
        """Start a job, and return without waiting for it.

        Args:
            request: A dict or a path. Its keys tell which kind of study it is.
            idempotency_key: Any ASCII text. The same key with the same request returns the first job, even in
                a later run of your program. Such a request must name its files by the ids from `upload`.

        Returns:
            The job, whose `result()` waits for it.

        Example:
            >>> jobs = [client.submit(path) for path in Path("cells").glob("*.yaml")]
            >>> results = [job.result() for job in jobs]
        """
        if not isinstance(request, LocalRequest):
            request = LocalRequest.of(request)
        if not idempotency_key:  # with one, new uploads would make it another request each time
            request = request.with_long_traces_as_files()
        headers = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex, "Content-Type": "application/json"}
        body, record = None, {}
        try:
            with self._uploaded(request) as ids:
                body = request.body(ids)
                record = self._connection.record("POST", request.kind, headers=headers, content=body)
        except (KeyboardInterrupt, SystemExit):
            if body and not record:  # it may have been accepted all the same
                record = self._connection.try_once("POST", request.kind, headers=headers, content=body)
            if "id" in record:
                self._connection.try_once("POST", f"jobs/{record['id']}/cancel")
            raise
        return RemoteJob(self._connection, record, show_progress=self._show_progress)

    def job(self, id: str) -> RemoteJob:
        """Return the job that has this id, or raise a `ServiceError` with status 404.

        Example:
            >>> client.job("0e48f9c89a1e45cf936161c498832f96").result()
        """
        record = self._connection.record("GET", f"jobs/{quote(id, safe='')}")
        return RemoteJob(self._connection, record, show_progress=self._show_progress)

    def cancel(self, job: RemoteJob | str) -> RemoteJob:
        """Stop a job, given as itself or by its id, and return it. One that has ended stays as it is."""
        return (self.job(job) if isinstance(job, str) else job).cancel()

    def upload(self, file: str | os.PathLike[str] | Recording | Morphology) -> str:
        """Send a recording or a morphology once, for use in many jobs.

        Args:
            file: A path, or what `read_recording` or `read_morphology` returned. A path is taken for a
                morphology if it ends in .swc, or is an .asc or .h5 file that holds a cell.

        Returns:
            The upload's id, which a document gives in place of the path.

        Example:
            >>> stimulus = {"waveform": client.upload("step.abf"), "sweep": 3}
            >>> morphology = {"file": client.upload("cell.swc")}
        """
        if isinstance(file, Morphology):
            return self._upload(NamedFile(route="morphologies", morphology=file))
        if isinstance(file, Recording):
            return self._upload(NamedFile(route="waveforms", recording=upload_of(file)[0]))
        path = Path(file).expanduser()
        return self._upload(
            NamedFile(route="morphologies" if is_morphology(path) else "waveforms", path=path)
        )

    def close(self) -> None:
        """Close the connection. Leaving a `with` block does so too."""
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"

    def _run(self, request: LocalRequest, progress: ProgressCallback | None) -> Any:
        job = self.submit(request).wait(progress=progress, cancel_if_interrupted=True)
        result = job.result(warn=False)
        result.warn(stacklevel=3)
        return result

    @contextmanager
    def _uploaded(self, request: LocalRequest) -> Iterator[dict[str, str]]:
        """Yield the id of each file that the request names. An accepted job has copies, so they go again."""
        files, ids = request.files(), {}
        try:
            for name, file in files.items():
                try:
                    if not _is_upload_id(file):
                        ids[name] = self._upload(file)
                except InputError as error:
                    if not request.excuse_file(name, str(error)):
                        raise
            yield ids
            with suppress(ServiceError):  # the job is accepted, so its caller must get it
                for name in list(ids):
                    self._connection.delete(f"{files[name].route}/{ids[name]}")
                    del ids[name]
        finally:  # after a refusal or Ctrl-C, without waiting out an outage
            for name, upload_id in ids.items():
                self._connection.try_once("DELETE", f"{files[name].route}/{upload_id}")

    def _upload(self, file: NamedFile) -> str:
        content = file.read()
        headers = {"Idempotency-Key": uuid.uuid4().hex, "Content-Type": "application/octet-stream"}
        try:
            return str(self._connection.record("POST", file.route, headers=headers, content=content)["id"])
        except ValidationError as error:
            cause = "; ".join(message for _, message in faults_of(error))
        except InputError as error:
            cause = str(error)
        raise InputError(f"{file.name}: {cause}")


def _is_upload_id(file: NamedFile) -> bool:
    return file.path is not None and bool(_UPLOAD_ID.fullmatch(file.path.name)) and not file.path.exists()
