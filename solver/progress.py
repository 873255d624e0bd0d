"""Progress of nested work, as one fraction."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """Maps 0 to 1 of one piece of work onto its share of the whole."""

    report: Callable[[float], None] | None = None
    start: float = 0.0
    end: float = 1.0

    def __call__(self, done: float) -> None:
        if self.report:
            self.report(self._overall(done))

    def part(self, start: float, end: float) -> "Progress":
        return Progress(self.report, self._overall(start), self._overall(end))

    def split(self, at: float) -> tuple["Progress", "Progress"]:
        return self.part(0, at), self.part(at, 1)

    def _overall(self, done: float) -> float:
        return self.start + (self.end - self.start) * done


SILENT = Progress()

while_compiling: list[Callable[[bool], None]] = []
"""Each is called with True when the compiler starts on a kernel, and with False when it has finished."""


def tell_compiling(is_compiling: bool) -> None:
    for listener in while_compiling:
        listener(is_compiling)
