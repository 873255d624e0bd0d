"""Output files that appear whole, or not at all."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from service.cli.solving.terminal import CommandError, Exit

STANDARD_STREAM = Path("-")


class Draft(NamedTuple):
    """An output while it is being written, in a folder of its own on the output's file system."""

    format: str
    path: Path


@contextmanager
def drafting(
    outputs: Sequence[Path], formats: Sequence[str], inputs: Sequence[Path]
) -> Iterator[list[Draft]]:
    """Yield drafts that replace the outputs if the block ends well. A bad destination is refused first."""
    with ExitStack() as stack:
        drafts = [
            Draft(format, _scratch(output, inputs, stack) / "draft")
            for output, format in zip(outputs, formats, strict=True)
        ]
        yield drafts
        for output, draft in zip(outputs, drafts, strict=True):
            _deliver(draft.path, output)


def _deliver(draft: Path, output: Path) -> None:
    if output == STANDARD_STREAM:
        with draft.open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)
        print(flush=True)
        return
    # Windows syncs only a file that is open for writing, and renames only one that is closed.
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    draft.replace(output.resolve())


def _scratch(output: Path, inputs: Sequence[Path], stack: ExitStack) -> Path:
    folder = None
    if output != STANDARD_STREAM:
        folder = output.resolve().parent
        if output.exists() and not output.is_file():
            raise CommandError(Exit.BAD_INPUT, f"cannot write {output}: it is not a regular file")
        if output.exists() and any(path.is_file() and output.samefile(path) for path in inputs):
            raise CommandError(
                Exit.BAD_INPUT, f"{output} is also an input; choose another name for the output"
            )
    try:
        return Path(stack.enter_context(tempfile.TemporaryDirectory(dir=folder, prefix=".fracable-")))
    except OSError as error:
        raise CommandError(Exit.CANNOT_WRITE, f"cannot write {output}: {error.strerror}") from None
