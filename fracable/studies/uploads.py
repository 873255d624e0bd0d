"""Replacing the uploads that a problem names by their samples."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any

from fracable.errors import InputError, quoted
from fracable.readers.recordings import Reading, Table, choose_reading
from solver import Problem, Samples, Upload
from solver.document import Fault, Path, refuse

ReadUpload = Callable[[str], Table | None]
"""Returns the table that has this id, or None if the sender has no such upload."""


class UploadResolver:
    """Fetches each table once, however many problems name it."""

    def __init__(self, read_upload: ReadUpload) -> None:
        self._fetch = cache(read_upload)
        self.samples: Callable[[Reading], Samples] = lru_cache(maxsize=4)(self._samples)

    @classmethod
    def from_stored(cls, request: Mapping[str, Any]) -> tuple["UploadResolver", dict[str, Any]]:
        """Split a stored request into the uploads that it carries and the rest."""
        tables = stored_tables(request)
        return cls(tables.get), {key: value for key, value in request.items() if key != "waveforms"}

    def named(self, ids: Mapping[str, str]) -> "UploadResolver":
        """Return a resolver in which each key of `ids` is another name for the upload with that id."""
        return UploadResolver(lambda name: self._fetch(ids.get(name, name)))

    def table(self, name: str) -> Table:
        table = self._fetch(name)
        if table is None:
            cause = f"there is no upload {quoted(name)}"
            raise InputError(
                f"{cause}; send the file to POST /waveforms and give the id it returns", ("waveform",)
            )
        return table

    def readings(self, problem: Problem) -> dict[Path, Reading]:
        """Checks every upload. Raises a `ValidationError` that lists those at fault."""
        readings: dict[Path, Reading] = {}
        faults: list[Fault] = []
        for path, signal in problem.signals().items():
            if isinstance(signal, Upload):
                try:
                    readings[path] = choose_reading(
                        self.table(signal.waveform), signal, problem.unit_of(path)
                    )
                except InputError as error:
                    faults.append(((*path, *(error.path or ["waveform"])), str(error)))
        refuse(faults)
        return readings

    def resolve(self, problem: Problem) -> Problem:
        samples = {path: self.samples(reading) for path, reading in self.readings(problem).items()}
        return problem.with_signals(samples) if samples else problem

    def _samples(self, reading: Reading) -> Samples:
        return reading.samples(self.table(reading.upload.waveform))


def stored_tables(request: Mapping[str, Any]) -> dict[str, Table]:
    return {name: Table.from_document(table) for name, table in request.get("waveforms", {}).items()}
