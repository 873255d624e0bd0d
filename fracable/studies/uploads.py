"""Replacing the uploads that a problem names by their samples."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any

from fracable.errors import InputError, quoted
from fracable.readers.recordings import ColumnChoice, TraceFile, choose_columns
from solver import Problem, Samples, Upload
from solver.document import Fault, Path, refuse

ReadUpload = Callable[[str], TraceFile | None]
"""Returns the trace file that has this id, or None if the sender has no such upload."""


class UploadResolver:
    """Puts the contents of uploads into problems. It fetches each once, however many problems name it."""

    def __init__(self, read_upload: ReadUpload) -> None:
        self._fetch = cache(read_upload)
        self.samples: Callable[[ColumnChoice], Samples] = lru_cache(maxsize=4)(self._samples)

    @classmethod
    def from_stored(cls, request: Mapping[str, Any]) -> tuple["UploadResolver", dict[str, Any]]:
        """Split a stored request into the uploads that it carries and the rest."""
        tables = stored_trace_files(request)
        return cls(tables.get), {key: value for key, value in request.items() if key != "waveforms"}

    def named(self, ids: Mapping[str, str]) -> "UploadResolver":
        """Return a resolver in which each key of `ids` is another name for the upload with that id."""
        return UploadResolver(lambda name: self._fetch(ids.get(name, name)))

    def trace_file(self, name: str) -> TraceFile:
        trace_file = self._fetch(name)
        if trace_file is None:
            cause = f"there is no upload {quoted(name)}"
            raise InputError(
                f"{cause}; send the file to POST /waveforms and give the id it returns", ("waveform",)
            )
        return trace_file

    def choices(self, problem: Problem) -> dict[Path, ColumnChoice]:
        """Return the columns that each upload of a problem takes, or raise a `ValidationError`."""
        choices: dict[Path, ColumnChoice] = {}
        faults: list[Fault] = []
        for path, signal in problem.signals().items():
            if isinstance(signal, Upload):
                try:
                    choices[path] = choose_columns(
                        self.trace_file(signal.waveform), signal, problem.unit_of(path)
                    )
                except InputError as error:
                    faults.append(((*path, *(error.path or ["waveform"])), str(error)))
        refuse(faults)
        return choices

    def resolve(self, problem: Problem) -> Problem:
        samples = {path: self.samples(choice) for path, choice in self.choices(problem).items()}
        return problem.with_signals(samples) if samples else problem

    def _samples(self, choice: ColumnChoice) -> Samples:
        return choice.samples(self.trace_file(choice.upload.waveform))


def stored_trace_files(request: Mapping[str, Any]) -> dict[str, TraceFile]:
    return {
        name: TraceFile.from_document(trace_file) for name, trace_file in request.get("waveforms", {}).items()
    }
