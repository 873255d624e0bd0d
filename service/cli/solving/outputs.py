"""Output files that appear whole, or not at all."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from service.cli.solving.terminal import CommandError, Exit

Format = Literal["h5", "json", "csv", "png"]

STANDARD_OUTPUT = Path("-")

_FORMATS: dict[str, Format] = {".h5": "h5", ".hdf5": "h5", ".json": "json", ".csv": "csv", ".png": "png"}


class Draft(NamedTuple):
    format: Format
    path: Path
    """In a folder of its own, on the file system of the output."""


def format_of(output: Path) -> Format:
    if output == STANDARD_OUTPUT:
        return "json"
    if output.suffix.lower() not in _FORMATS:
        raise CommandError(Exit.BAD_INPUT, f"{output} should end in .h5, .json, .csv or .png")
    return _FORMATS[output.suffix.lower()]


@contextmanager
def drafting(outputs: Sequence[Path], *, inputs: Sequence[Path]) -> Iterator[list[Draft]]:
    """The drafts replace the outputs if the block ends well. A bad destination is refused first."""
    with ExitStack() as stack:
        drafts = [Draft(format_of(output), _scratch(output, inputs, stack) / "draft") for output in outputs]
        yield drafts
        for output, draft in zip(outputs, drafts, strict=True):
            with draft.path.open("rb") as file:
                if output == STANDARD_OUTPUT:
                    shutil.copyfileobj(file, sys.stdout.buffer)
                    print(flush=True)
                else:
                    os.fsync(file.fileno())
                    draft.path.replace(output.resolve())


def _scratch(output: Path, inputs: Sequence[Path], stack: ExitStack) -> Path:
    folder = None
    if output != STANDARD_OUTPUT:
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
