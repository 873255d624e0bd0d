"""Opening a result file of any kind, and turning it into other formats."""

import io
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pydantic import BaseModel

from fracable.results import ResultFile, Selection, Source
from fracable.studies.registry import study_class
from fracable.studies.result import EVERYTHING, StudyResult

_LARGEST_IN_MEMORY = 256_000_000


def open_result(source: str | os.PathLike[str] | bytes | IO[bytes]) -> Any:
    """Open a result that was saved as HDF5.

    Args:
        source: A path, the file's bytes, or a binary file. A path to more than 256 MB stays open, and is
            read as it is needed, until the result's `close()`. Anything else is read at once.

    Returns:
        The object that the verb which made it returns, such as a `SolveResult`.

    Raises:
        FormatError: The file is damaged, or is not a result.
        NewerFormatError: A later release wrote it.

    Example:
        >>> fracable.open_result("out.h5").probes["soma"]
    """
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.stat().st_size > _LARGEST_IN_MEMORY:
            result = _result(ResultFile.open(path))
            result._is_on_disk = True
            return result
        source = path.read_bytes()
    return _result(ResultFile.open(io.BytesIO(source if isinstance(source, bytes) else source.read())))


def _result(file: ResultFile) -> StudyResult[Any]:
    return study_class(file.kind).result_class(file)


@contextmanager
def _opened(source: Source) -> Iterator[StudyResult[Any]]:
    """Unlike `open_result`, this reads no more than is asked for. A binary file stays open."""
    with ResultFile.open(source) as file:
        yield _result(file)


def view(source: Source, selection: Selection = EVERYTHING) -> BaseModel:
    """Return the model of the result's JSON."""
    with _opened(source) as result:
        return result._view(selection)


def view_json(source: Source, selection: Selection = EVERYTHING) -> bytes:
    with _opened(source) as result:
        return result._json(selection)


def view_csv(source: Source) -> Iterator[bytes]:
    """Return UTF-8 in chunks. A result with no table is refused by this call, not by the first chunk."""

    def read() -> Iterator[bytes]:
        with _opened(source) as result:
            yield from result._csv()

    chunks = read()
    return itertools.chain([next(chunks)], chunks)


def view_parameters(source: Source) -> bytes:
    """Return a fit's table of its free numbers and properties, as CSV."""
    with _opened(source) as result:
        return result._parameters_csv()


def render(source: Source, format: str = "png") -> bytes:
    """Return the result's figure as "png", "svg" or "pdf"."""
    with _opened(source) as result:
        return result._picture(format)


def export(source: Source, format: str, target: IO[bytes]) -> None:
    """Write the result to `target` in one of `FORMATS`."""
    with _opened(source) as result:
        result._export(format, target)
