"""Requests to a service: tried again while it is busy or restarting, with its refusals as exceptions."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

import httpx

from fracable.errors import InputError
from solver.problem import refuse

T = TypeVar("T")

_BUSY = (429, 502, 503, 504)
_FIRST_PAUSE_SECONDS = 0.2
_LONGEST_PAUSE_SECONDS = 5
# The service may take five minutes over one large upload or figure.
_TIMEOUT = httpx.Timeout(330, connect=10)


class ServiceError(Exception):
    """A service cannot be reached, or refuses a request for a cause other than the document itself.

    Attributes:
        status: The HTTP status of the refusal, such as 401 for a wrong key or 404 for a job that is gone.
            It is None if the service stays out of reach or busy, or if what answers is not fracable.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class _BusyError(Exception):
    """The service asks to be tried again."""


class Connection:
    """The HTTP connection to one service.

    Once the service has answered, an outage of up to `patience` seconds is waited out. Before that, a failure
    more likely means a wrong address, and is reported at once.
    """

    def __init__(self, url: str, key: str | None, patience: float) -> None:
        address = _address(url)
        key = (key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ServiceError("the key should be one line of ASCII", 401)
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._patience = patience
        self._has_answered = False
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._http = httpx.Client(base_url=address, headers=headers, timeout=_TIMEOUT)

    def close(self) -> None:
        self._http.close()

    def record(self, method: str, route: str, **options: Any) -> dict[str, Any]:
        """Send a request whose answer is a job or an upload, and return that answer."""

        def attempt() -> dict[str, Any]:
            response = self._http.request(method, route, **options)
            self._check(response, has_body="content" in options)
            if "id" not in (answer := _parsed(response)):
                raise self._not_fracable(response)
            return answer

        return self._with_retries(attempt)

    def delete(self, route: str) -> None:
        """Remove something. If it is gone already, as after a lost answer, that is no error."""
        try:
            self._with_retries(lambda: self._check(self._http.delete(route)))
        except ServiceError as error:
            if error.status != 404:
                raise

    def download(self, route: str, file: IO[bytes]) -> None:
        """Write the answer into an empty, seekable file. A broken download starts again."""

        def attempt() -> None:
            with self._http.stream("GET", route) as response:
                self._check(response)
                file.seek(0)
                file.truncate()
                for block in response.iter_bytes():
                    file.write(block)

        self._with_retries(attempt)

    def try_once(self, method: str, route: str, **options: Any) -> dict[str, Any]:
        """Send a request that tidies up. It gives up quickly, and returns an empty answer if it fails."""
        with suppress(httpx.HTTPError):
            return _parsed(self._http.request(method, route, timeout=5, **options))
        return {}

    def _with_retries(self, attempt: Callable[[], T]) -> T:
        deadline, pause = None, _FIRST_PAUSE_SECONDS
        while True:
            try:
                return attempt()
            except (httpx.RequestError, _BusyError) as error:
                deadline = deadline or time.monotonic() + self._patience
                if not self._has_answered or time.monotonic() + pause > deadline:
                    cause = str(error) or type(error).__name__
                    raise ServiceError(f"cannot reach {self.url}: {cause}") from None
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _check(self, response: httpx.Response, *, has_body: bool = False) -> None:
        """Raise what a refusal stands for. A bad body gives the same error as it would in this process."""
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
            raise ServiceError(f"{self.url} refuses: {answer.get('detail', status)}", status)
        if not is_ours or (has_body and status in (404, 405)):
            raise self._not_fracable(response)
        if has_body and status in (413, 422):
            refuse((tuple(field["loc"]), field["message"]) for field in answer.get("errors", ()))
            raise InputError(answer["detail"])
        raise ServiceError(answer["detail"], status)

    def _not_fracable(self, response: httpx.Response) -> ServiceError:
        cause = f"{response.request.method} {response.url.path} gives {response.status_code}"
        if response.has_redirect_location:
            cause += f", and points to {response.headers['location']}"
        return ServiceError(f"{self.url} is not a working fracable, or is an older release: {cause}")


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host:
            return address
    raise InputError("the URL should be like http://127.0.0.1:8000")


def _parsed(response: httpx.Response) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(answer := response.json(), dict):
            return answer
    return {}
