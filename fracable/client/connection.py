"""Requests to a service: tried again while it is busy or restarting, with its refusals as exceptions."""

import math
import time
import urllib.request
import weakref
from collections.abc import Callable, Generator
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import IO, Any, TypeVar

import httpx

from fracable.errors import InputError
from solver.problem import refuse

T = TypeVar("T")

_BUSY = (408, 429, 502, 503, 504)
_FIRST_PAUSE_SECONDS = 0.2
_LONGEST_PAUSE_SECONDS = 5
# The service may take five minutes over one large upload or figure.
_ANSWER_SECONDS = 330
_CONNECT_SECONDS = 10
_SECONDS_PAST_A_DEADLINE = 1  # for an answer that the service holds until then


class ServiceError(Exception):
    """A service cannot be reached, or refuses a request for a cause other than the document itself.

    Attributes:
        status: The HTTP status of the refusal, such as 401 for a wrong key, 404 for a job that is gone, or
            429 for a queue that stays full. It is None if nothing answers, or if that is not fracable.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class DeadlineError(ServiceError):
    """An outage has lasted until the caller's own deadline, though not yet for the whole `patience`."""


class _BusyError(ServiceError):
    """The service or its proxy asks to be tried again, in `seconds` at the earliest."""

    def __init__(self, message: str, status: int | None, seconds: float) -> None:
        super().__init__(message, status)
        self.seconds = seconds


class _Credentials(httpx.Auth):
    """Sends the key, or the URL's user and password if there is no key or a proxy asks for them.

    Both travel as `Authorization`, so no request can carry the two.
    """

    def __init__(self, key: str, address: httpx.URL) -> None:
        self._key = key
        self._login = httpx.BasicAuth(address.username, address.password) if address.userinfo else None
        self.sends_login = bool(self._login) and not key

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        if not self.sends_login:
            if self._key:
                request.headers["Authorization"] = f"Bearer {self._key}"
            response = yield request
            asks_for_login = response.headers.get("www-authenticate", "").lower().startswith("basic")
            if not (self._login and response.status_code == 401 and asks_for_login):
                return
            self.sends_login = True
        assert self._login
        yield from self._login.auth_flow(request)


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
        self.patience = patience
        self._has_answered = False
        self._credentials = _Credentials(key, address)
        self._http = httpx.Client(
            base_url=self.url, auth=self._credentials, transport=_transport(address), timeout=_timeout()
        )
        weakref.finalize(self, self._http.close)  # for `Client(url).solve(...)`, which nobody closes

    def close(self) -> None:
        self._http.close()

    def record(
        self, method: str, route: str, *, deadline: float = math.inf, **options: Any
    ) -> dict[str, Any]:
        """Send a request whose answer is a job or an upload, and return that answer.

        With no answer by the `deadline`, which is a `time.monotonic()`, it raises `DeadlineError`.
        """

        def attempt() -> dict[str, Any]:
            response = self._http.request(method, route, timeout=_timeout(deadline), **options)
            self._check(response, has_body="content" in options)
            if "id" not in (answer := _parsed(response)):
                raise self._not_fracable(response)
            return answer

        return self._with_retries(attempt, deadline)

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

    def _with_retries(self, attempt: Callable[[], T], deadline: float = math.inf) -> T:
        last_chance, backoff = None, _FIRST_PAUSE_SECONDS
        while True:
            try:
                return attempt()
            except _BusyError as error:
                failure, pause = ServiceError(str(error), error.status), max(backoff, error.seconds)
            except httpx.RequestError as error:
                cause = str(error) or type(error).__name__
                failure, pause = ServiceError(f"cannot reach {self.url}: {cause}"), backoff
            now = time.monotonic()
            last_chance = last_chance or now + self.patience
            if self._has_answered and deadline < min(now + pause, last_chance):
                time.sleep(max(0, deadline - now))
                raise DeadlineError(str(failure), failure.status)
            if not self._has_answered or now + pause > last_chance:
                raise failure
            time.sleep(pause)
            backoff = min(2 * backoff, _LONGEST_PAUSE_SECONDS)

    def _check(self, response: httpx.Response, *, has_body: bool = False) -> None:
        """Raise what a refusal stands for. A bad body gives the same error as it would in this process."""
        if response.is_success:
            self._has_answered = True
            return
        response.read()
        answer, status, is_ours = _parsed(response), response.status_code, _is_ours(response)
        self._has_answered |= is_ours or status == 429 or "retry-after" in response.headers
        if status in _BUSY:
            raise self._busy(response)
        if status in (401, 403):
            cause = answer.get("detail", status)
            if status == 401 and is_ours and self._credentials.sends_login:
                cause = "it needs a key, but a key and the URL's user and password cannot both be sent."
            raise ServiceError(f"{self.url} refuses: {cause}", status)
        if not is_ours and status in (407, 413):
            size = len(response.request.content)
            what = f"a body of {size} bytes; raise its limit" if status == 413 else "to go on without a login"
            raise ServiceError(f"a proxy on the way to {self.url} refuses {what} (status {status})", status)
        if not is_ours or (has_body and status in (404, 405)):
            raise self._not_fracable(response)
        if has_body and status in (413, 422):
            refuse((tuple(field["loc"]), field["message"]) for field in answer.get("errors", ()))
            raise InputError(answer["detail"])
        raise ServiceError(answer["detail"], status)

    def _busy(self, response: httpx.Response) -> _BusyError:
        status, seconds = response.status_code, _retry_after(response.headers.get("retry-after", ""))
        if not (_is_ours(response) or status == 429):
            return _BusyError(f"cannot reach {self.url}: a proxy answers {status}", None, seconds)
        state, cause = "busy" if status == 429 else "unavailable", _parsed(response).get("detail", status)
        return _BusyError(f"{self.url} stays {state}: {cause}", status, seconds)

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


def _transport(address: httpx.URL) -> httpx.HTTPTransport:
    """Connect directly, or through the proxy that the environment names for this one address.

    httpx would set up every proxy that is named, and fail on one that it has no use for.
    """
    proxies = urllib.request.getproxies()
    scheme = address.scheme if proxies.get(address.scheme) else "all"
    if not (proxy := proxies.get(scheme)) or _is_exempt(address, proxies.get("no", "")):
        return httpx.HTTPTransport()
    try:
        return httpx.HTTPTransport(proxy=proxy if "://" in proxy else f"http://{proxy}")
    except ImportError:
        cause = 'is a SOCKS proxy, which needs `pip install "httpx[socks]"`'
    except (ValueError, httpx.InvalidURL):
        cause = "should be an http://, https:// or socks5:// address"
    raise ServiceError(f"{scheme.upper()}_PROXY {cause}. Or add {address.host} to NO_PROXY.")


def _is_exempt(address: httpx.URL, no_proxy: str) -> bool:
    """Tell whether NO_PROXY has `*`, or this host or a domain above it, with or without scheme and port."""
    names = (address.host, address.netloc.decode())
    for entry in no_proxy.lower().split(","):
        domain = entry.strip().removeprefix(f"{address.scheme}://").rstrip("/").lstrip("*.")
        if entry.strip() == "*" or (domain and any(f".{name}".endswith(f".{domain}") for name in names)):
            return True
    return False


def _timeout(deadline: float = math.inf) -> httpx.Timeout:
    left = max(0, deadline - time.monotonic()) + _SECONDS_PAST_A_DEADLINE
    return httpx.Timeout(min(_ANSWER_SECONDS, left), connect=min(_CONNECT_SECONDS, left))


def _retry_after(header: str) -> float:
    """Read `Retry-After`, which gives seconds or a date. Anything else counts as 0."""
    with suppress(ValueError, OverflowError):
        date = parsedate_tz(header)
        return max(0, mktime_tz(date) - time.time() if date else float(header))
    return 0


def _is_ours(response: httpx.Response) -> bool:
    """Tell a refusal of the service from one of a proxy."""
    return {"detail", "title"} <= _parsed(response).keys()


def _parsed(response: httpx.Response) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(answer := response.json(), dict):
            return answer
    return {}
