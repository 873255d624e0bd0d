"""Solving on a service."""

import json
import re
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import httpx

from service.cli.solving.outputs import Draft
from service.cli.solving.request import Request, read_bytes
from service.cli.solving.terminal import CommandError, Exit, bad_fields

T = TypeVar("T")

_RESOURCES = {"h5": "result.h5", "json": "result", "csv": "probes.csv", "png": "plot.png"}
_BUSY = (429, 502, 503, 504)
_UPLOAD_ID = re.compile(r"[\w-]{16,}")
_LONGEST_WAIT = 30


class _BusyError(Exception):
    """The service asks to be tried again."""


class Service:
    def __init__(self, url: str, key: str | None, patience: float) -> None:
        """Once the service has answered, an outage of up to `patience` seconds is waited out."""
        try:
            address = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise CommandError(Exit.BAD_INPUT, "--url should be like http://127.0.0.1:8000")
        key = (key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise CommandError(Exit.KEY_REFUSED, "the key should be one line of ASCII")
        self._name = str(address.copy_with(userinfo=b""))
        self._patience = patience
        self._has_answered = False
        self._client = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(10 * _LONGEST_WAIT, connect=10),
        )

    def solve(
        self, request: Request, drafts: Sequence[Draft], progress: Callable[[float], None] | None
    ) -> dict[str, Any]:
        """Fill the drafts, and return the summary."""
        with self._client:
            job = self._ended(request, progress)
            if job["status"] != "succeeded":
                outcome = f"failed: {job['error']}" if job["status"] == "failed" else "was cancelled"
                raise CommandError(Exit.SOLVE_FAILED, f"job {job['id']} {outcome}")
            for draft in drafts:
                self._download(f"jobs/{job['id']}/{_RESOURCES[draft.format]}", draft.path)
        return dict(job["summary"])

    @contextmanager
    def _uploaded(self, request: Request) -> Iterator[None]:
        """An accepted job carries its samples, so the uploads are removed again."""
        ids: dict[str, str] = {}
        try:
            for name, path in request.waveforms().items():
                if path.exists() or not _UPLOAD_ID.fullmatch(path.name):
                    ids[name] = self._json("POST", "waveforms", about=path, content=read_bytes(path))["id"]
            request.use_uploads(ids)
            yield
        finally:
            for upload in ids.values():
                self._try_once("DELETE", f"waveforms/{upload}")

    def _ended(self, request: Request, progress: Callable[[float], None] | None) -> Any:
        """Submit the job and wait for its end. If this command is stopped, so is the job."""
        job: Any = None
        submit: dict[str, Any] = {}
        waiting = {"Prefer": f"wait={1 if progress else _LONGEST_WAIT}"}
        try:
            with self._uploaded(request):
                # With this key, sending it again after a lost answer cannot start a second job.
                headers = {"Idempotency-Key": uuid.uuid4().hex, "Content-Type": "application/json"}
                body = json.dumps(request.document, separators=(",", ":")).encode()
                submit = {"headers": headers, "content": body}
                job = self._json("POST", request.kind, **submit)
            while job["status"] in ("queued", "running"):
                job = self._json("GET", f"jobs/{job['id']}", refusal=Exit.SOLVE_FAILED, headers=waiting)
                if progress:
                    progress(job["progress"])
        except (KeyboardInterrupt, SystemExit):
            if submit and not job:  # it may have been accepted all the same
                job = self._try_once("POST", request.kind, **submit)
            if job and "id" in job:
                self._try_once("POST", f"jobs/{job['id']}/cancel")
            raise
        except CommandError as error:
            raise CommandError(error.code, f"job {job['id']}: {error}" if job else str(error)) from None
        return job

    def _json(
        self,
        method: str,
        route: str,
        *,
        about: Path | None = None,
        refusal: Exit = Exit.BAD_INPUT,
        **options: Any,
    ) -> Any:
        def attempt() -> Any:
            response = self._client.request(method, route, **options)
            self._check(response, refusal, about)
            answer = _parsed(response)
            if "id" not in answer:
                raise self._stranger(response)
            return answer

        return self._patiently(attempt)

    def _download(self, route: str, path: Path) -> None:
        def attempt() -> None:
            with self._client.stream("GET", route) as response, path.open("wb") as file:
                self._check(response, Exit.SOLVE_FAILED)
                file.writelines(response.iter_bytes())

        self._patiently(attempt)

    def _try_once(self, method: str, route: str, **options: Any) -> dict[str, Any]:
        with suppress(httpx.HTTPError):
            return _parsed(self._client.request(method, route, timeout=5, **options))
        return {}

    def _patiently(self, attempt: Callable[[], T]) -> T:
        deadline, pause = None, 0.2
        while True:
            try:
                return attempt()
            except (httpx.RequestError, _BusyError) as error:
                deadline = deadline or time.monotonic() + self._patience
                if not self._has_answered or time.monotonic() + pause > deadline:
                    cause = str(error) or type(error).__name__
                    raise CommandError(Exit.UNREACHABLE, f"cannot reach {self._name}: {cause}") from None
            time.sleep(pause)
            pause = min(2 * pause, 5)

    def _check(self, response: httpx.Response, refusal: Exit, about: Path | None = None) -> None:
        if response.is_success:
            self._has_answered = True
            return
        response.read()
        answer, status = _parsed(response), response.status_code
        is_ours = "detail" in answer and "title" in answer
        self._has_answered |= is_ours
        if status in _BUSY:
            raise _BusyError(answer.get("detail", f"it answers {status}"))
        if status in (401, 403):
            advice = "Give a key in FRACABLE_API_KEY or with --api-key." if status == 401 else ""
            raise CommandError(
                Exit.KEY_REFUSED, f"{self._name} refuses: {answer.get('detail', status)} {advice}"
            )
        if not is_ours or status >= 500 or (status in (404, 405) and refusal == Exit.BAD_INPUT):
            raise self._stranger(response)
        if answer.get("errors") and not about:
            raise bad_fields([(entry["path"], entry["message"]) for entry in answer["errors"]])
        raise CommandError(refusal, f"{about}: {answer['detail']}" if about else answer["detail"])

    def _stranger(self, response: httpx.Response) -> CommandError:
        cause = f"{response.request.method} {response.url.path} gives {response.status_code}"
        if response.has_redirect_location:
            cause += f", and points to {response.headers['location']}"
        return CommandError(Exit.UNREACHABLE, f"{self._name} is not a working fracable: {cause}")


def _parsed(response: httpx.Response) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(answer := response.json(), dict):
            return answer
    return {}
