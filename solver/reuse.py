"""Work that one solve leaves for the next, as the members of a sweep do. A lone solve keeps nothing."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

T = TypeVar("T")

_current: ContextVar["Reuse | None"] = ContextVar("reuse", default=None)


class Reuse:
    """Holds what the last solve passed through `reused`, and no more, so that it cannot pile up."""

    def __init__(self) -> None:
        self._earlier: dict[Hashable, Any] = {}
        self._latest: dict[Hashable, Any] = {}

    @contextmanager
    def next_solve(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)
            self._earlier, self._latest = self._latest, {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._latest:
            self._latest[key] = self._earlier.pop(key) if key in self._earlier else make()
        return cast(T, self._latest[key])


def reused(key: Hashable, make: Callable[[], T]) -> T:
    """Return `make()`, or what it gave for this key in the solve before.

    The key must name all that the value depends on. If it holds an object's `id`, the value must hold the
    object, so that no other gets that id.
    """
    reuse = _current.get()
    return reuse.get(key, make) if reuse else make()
