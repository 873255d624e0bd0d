"""The `Prefer: wait=N` header of RFC 7240."""

import re
from typing import Annotated

from fastapi import Depends, Header, Request

MAX_WAIT_SECONDS = 60

_QUOTED = re.compile(r'"(?![\d.]+")(?:[^"\\]|\\.)*"')
_WAIT = re.compile(r'\s*wait\s*=\s*"?(\d+(?:\.\d+)?)"?\s*(?:;|$)', re.IGNORECASE | re.ASCII)


def preferred_wait(headers: list[str]) -> float:
    """Return the seconds to wait. As the RFC says, the first mention counts and the rest is ignored."""
    for preference in _QUOTED.sub('""', ",".join(headers)).split(","):
        if match := _WAIT.match(preference):
            return min(float(match[1]), MAX_WAIT_SECONDS)
    return 0


async def _wait(
    request: Request,
    _documented: Annotated[
        str | None,
        Header(
            alias="Prefer",
            description=f"`wait=N` holds the answer until the job ends, for N ≤ {MAX_WAIT_SECONDS} seconds.",
            openapi_examples={"wait": {"summary": "Wait up to 30 s", "value": "wait=30"}},
        ),
    ] = None,
) -> float:
    return preferred_wait(request.headers.getlist("prefer"))  # the header may come more than once


Wait = Annotated[float, Depends(_wait)]
