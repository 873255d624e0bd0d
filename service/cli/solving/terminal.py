"""What `fracable solve` tells its caller: exit codes and messages."""

import re
import sys
from enum import IntEnum

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class Exit(IntEnum):
    CANNOT_WRITE = 1
    BAD_INPUT = 2  # as for a wrong flag
    SOLVE_FAILED = 3
    UNREACHABLE = 4
    KEY_REFUSED = 5


class CommandError(Exception):
    """The command ends with this message and exit code."""

    def __init__(self, code: Exit, message: str) -> None:
        super().__init__(message)
        self.code = code


def say(message: str) -> None:
    """Print on standard error, with control characters escaped: a message may quote users' text."""
    print(f"fracable: {_CONTROL.sub(lambda found: repr(found[0])[1:-1], message)}", file=sys.stderr)
