"""Bearer keys, and the owner that each one stands for."""

import hashlib
from collections.abc import Iterable
from typing import Annotated

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from service.api.errors import ApiError

EVERYONE = "open"

_bearer = HTTPBearer(
    scheme_name="key", description="One of `FRACABLE_API_KEYS`, if the service has any.", auto_error=False
)


class Keys:
    """The keys that the service accepts. Only digests are compared, so timing tells nothing about a key."""

    def __init__(self, keys: Iterable[str]) -> None:
        self._owners = {_owner_of(key.encode(errors="surrogateescape")) for key in keys}

    def owner(self, key: str | None) -> str:
        if not self._owners:
            return EVERYONE
        if key is None:
            detail = "This service needs a key. Send it as the header `Authorization: Bearer KEY`."
            raise ApiError(401, detail, {"WWW-Authenticate": "Bearer"})
        owner = _owner_of(key.strip().encode("latin-1"))  # the header's own bytes
        if owner not in self._owners:
            raise ApiError(
                401, "This key is not known.", {"WWW-Authenticate": 'Bearer error="invalid_token"'}
            )
        return owner


def _owner_of(key: bytes) -> str:
    # Stored records carry this value, so it can never change.
    return hashlib.sha256(b"fracable owner\0" + key).hexdigest()[:32]


async def authenticate(
    request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> str:
    keys: Keys = request.app.state.keys
    return keys.owner(bearer.credentials if bearer else None)


Owner = Annotated[str, Depends(authenticate)]
