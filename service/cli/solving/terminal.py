"""What `fracable solve` tells its caller: exit codes, messages and progress."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class Exit(IntEnum):
    CANNOT_WRITE = 1
    BAD_INPUT = 2  # as for a wrong flag
    SOLVE_FAILED = 3
    UNREACHABLE = 4
    KEY_REFUSED = 5


class CommandError(Exception):
    def __init__(self, code: Exit, message: str) -> None:
        super().__init__(message)
        self.code = code


def bad_fields(faults: list[tuple[str, str]]) -> CommandError:
    lines = (f"  {path}: {message}" if path else f"  {message}" for path, message in faults)
    return CommandError(Exit.BAD_INPUT, "\n".join(["the document is not valid:", *lines]))


def say(message: str) -> None:
    """On standard error. A message may quote users' text, which must not steer the terminal."""
    print(f"fracable: {_CONTROL.sub(lambda found: repr(found[0])[1:-1], message)}", file=sys.stderr)


@contextmanager
def progress_bar(*, quiet: bool) -> Iterator[Callable[[float], None] | None]:
    """None unless someone is watching."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:-1], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("solving", total=1)
        yield lambda fraction: bar.update(task, completed=fraction)
