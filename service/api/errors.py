"""Refusals, as RFC 9457 problem details."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

from pydantic import BaseModel, Field, ValidationError
from starlette.responses import Response

from fracable.studies import faults_of
from solver.problem import dotted

PROBLEM_JSON = "application/problem+json"
RETRY_SECONDS = 5

# An array of a million bad values should not come back as a million messages.
MAX_LISTED_FIELDS = 1000
MAX_FIELDS_IN_DETAIL = 5


class BadField(BaseModel):
    path: str = Field(description="The field's place in the body, or the name of a parameter.")
    loc: list[str | int] = Field(description="`path` as a list of keys and indices.")
    message: str

    def __str__(self) -> str:
        return f"{self.path}: {self.message}" if self.path else self.message


class ErrorDetails(BaseModel):
    """RFC 9457 problem details."""

    type: str
    title: str
    status: int
    detail: str = Field(description="What went wrong, fit to show to a person.")
    errors: list[BadField] = Field(default=[], description="With status 422, every bad field.")


class ApiError(Exception):
    """A refusal with its HTTP status. It can be pickled, so that a pool process may raise it."""

    def __init__(
        self,
        status: int,
        detail: str,
        headers: Mapping[str, str] | None = None,
        fields: Sequence[BadField] = (),
    ) -> None:
        super().__init__(status, detail, headers, fields)
        self.status, self.detail, self.headers, self.fields = status, detail, headers, fields

    def response(self) -> Response:
        details = ErrorDetails(
            type="about:blank",
            title=HTTPStatus(self.status).phrase,
            status=self.status,
            detail=_printable(self.detail),
            errors=list(self.fields),
        )
        content = details.model_dump_json(exclude_defaults=True)
        return Response(content, self.status, self.headers, PROBLEM_JSON)


def invalid(faults: Iterable[tuple[Sequence[str | int], str]]) -> ApiError:
    """Build a 422 refusal from pairs of a field's location and a message."""
    faults = list(faults)
    fields = [_bad_field(loc, message) for loc, message in faults[:MAX_LISTED_FIELDS]]
    detail = "; ".join(map(str, fields[:MAX_FIELDS_IN_DETAIL]))
    if len(faults) > MAX_FIELDS_IN_DETAIL:
        detail += f"; and {len(faults) - MAX_FIELDS_IN_DETAIL:,} more"
    return ApiError(422, detail, fields=fields)


@contextmanager
def refusing_bad_fields() -> Iterator[None]:
    """Turn a `ValidationError` into a 422."""
    try:
        yield
    except ValidationError as error:
        raise invalid(faults_of(error)) from None


def unavailable(detail: str, status: int = 503) -> ApiError:
    return ApiError(status, detail, {"Retry-After": str(RETRY_SECONDS)})


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Return the OpenAPI entries for the refusals that a route can give."""
    content = {PROBLEM_JSON: {"schema": {"$ref": f"#/components/schemas/{ErrorDetails.__name__}"}}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


_MEANINGS = {
    400: "A header or the form cannot be read.",
    401: "The bearer key is missing or unknown.",
    403: "The request comes from another site's page.",
    404: "It does not exist, has expired, or belongs to another key.",
    409: "The job's status does not allow this, its file is damaged, or a later release stored it.",
    412: "`If-Match` does not name the present `ETag`.",
    413: "The body is larger than the limit.",
    415: "The body is compressed.",
    416: "The range lies outside the file.",
    422: "Some fields are not valid.",
    429: "The queue is full. See `Retry-After`.",
    503: "The broker or the storage does not answer. See `Retry-After`.",
    507: "The disk or the broker is too full for new work. Reading and deleting go on.",
}


def _bad_field(loc: Sequence[str | int], message: str) -> BadField:
    keys = [_printable(key) if isinstance(key, str) else key for key in loc]
    return BadField(path=dotted(tuple(keys)), loc=keys, message=_printable(message))


def _printable(text: str) -> str:
    """Messages quote the user's text, in which JSON allows lone surrogates that UTF-8 does not."""
    return text.encode(errors="backslashreplace").decode()
