"""Query strings: a parameter that would be ignored is refused instead."""

import difflib
from collections.abc import Iterator
from typing import Any

from fastapi import Depends, Request
from pydantic import BaseModel
from starlette.datastructures import QueryParams

from service.api.access import Owner
from service.api.errors import invalid


def only_parameters_of(model: type[BaseModel]) -> Any:
    """Return a dependency that refuses unknown parameters, and repeated ones such as `a=0&a=5`."""

    async def check(request: Request, _: Owner) -> None:
        if faults := list(_faults(request.query_params, list(model.model_fields))):
            raise invalid(faults)

    return Depends(check)


def _faults(query: QueryParams, known: list[str]) -> Iterator[tuple[list[str], str]]:
    for name in list(query)[: 2 * len(known)]:
        if name not in known:
            close = difflib.get_close_matches(name[:40].lower(), known, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"the parameters are {', '.join(known)}"
            yield [name[:40]], f"unknown parameter; {advice}"
        elif len(query.getlist(name)) > 1:
            yield [name], "is given more than once; give it one value"
