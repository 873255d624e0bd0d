"""A request as Python and the command line take it: its files are still paths on this machine."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from fracable.errors import InputError
from fracable.limits import DEFAULT_MAX_MEMBERS
from fracable.readers.documents import containers, document_format, read_document
from fracable.readers.morphologies import Morphology, MorphologyFile, file_of, read_morphology_file
from fracable.readers.recordings import (
    RecordingSource,
    TraceFile,
    read_trace_file,
)
from fracable.studies.base import Study
from fracable.studies.characterize.request import cell_document
from fracable.studies.python_values import HeldFiles, hold_long_traces, plain_copy, to_json
from fracable.studies.registry import kind_of, make_study, study_class
from solver import DEFAULT_LIMITS, Limits, Problem

ProblemSource = Mapping[str, Any] | Problem | str | os.PathLike[str]
Contents = TypeVar("Contents")

_ROUTES = {("waveform",): "waveforms", ("morphology", "file"): "morphologies"}
"""The last keys of each path at which a document names a file, and the route that takes such a file."""


@dataclass(frozen=True, kw_only=True)
class NamedFile:
    """A file that a document names."""

    route: str
    """The route to which it is uploaded: "waveforms" or "morphologies"."""
    path: Path | None = None
    """None for a file that was given as one of the two objects below."""
    recording: RecordingSource | None = None
    morphology: Morphology | None = None

    @property
    def name(self) -> str:
        """What a message calls it."""
        return (
            self.morphology.name
            if self.morphology
            else str(self.recording.path if self.recording else self.path)
        )

    def read(self) -> bytes:
        if self.morphology:
            return self.morphology.to_swc().encode(errors="replace")
        return self.recording.content if self.recording else _read(self.path or Path())


@dataclass(frozen=True, kw_only=True)
class LocalRequest:
    """A request with its kind. It can be run here, or sent to a service with its files."""

    kind: str
    document: Any
    folder: Path
    """Where relative paths start."""
    held: HeldFiles = field(default_factory=dict)

    @classmethod
    def of(cls, source: ProblemSource | bytes, kind: str | None = None, folder: Path | None = None) -> Self:
        """Take a whole request: a dict, a model, a file's path or a file's contents."""
        held: HeldFiles = {}
        document, home = _document(source, held)
        return cls(kind=kind or kind_of(document), document=document, folder=folder or home, held=held)

    @classmethod
    def around(cls, kind: str, problem: ProblemSource, **keys: Any) -> Self:
        """Take a verb's arguments. Keys that are None are left out, and `problem` may be a whole request."""
        held: HeldFiles = {}
        document, folder = _document(problem, held)
        if not (isinstance(document, dict) and "problem" in document):
            document = {"problem": plain_copy(document, held)}
        given = plain_copy({key: value for key, value in keys.items() if value is not None}, held)
        return cls(kind=kind, document=document | given, folder=folder, held=held)

    @classmethod
    def of_cells(cls, cells: Any, label: str | None = None) -> Self:
        """Take the arguments of `characterize`: one cell, several, or a whole request."""
        held: HeldFiles = {}
        given = plain_copy(cells, held)
        document = given if isinstance(given, dict) and "cells" in given else {"cells": given}
        listed = document["cells"] if isinstance(document["cells"], list) else [document["cells"]]
        document |= {"cells": list(map(cell_document, listed))} | ({} if label is None else {"label": label})
        return cls(kind="characterize", document=document, folder=Path(), held=held)

    def excuse_file(self, name: str, cause: str) -> bool:
        """Let the request go without a file that a service refused, and return whether its kind can."""
        return study_class(self.kind).excuse_file(self.document, name, cause)

    @property
    def may_have_table(self) -> bool:
        """False if the result will have no CSV, so that a request for one is refused before the solve."""
        return study_class(self.kind).may_have_table(plain_copy(self.document, {}))

    def study(self, *, limits: Limits = DEFAULT_LIMITS, max_members: int = DEFAULT_MAX_MEMBERS) -> Study:
        """Read the files and validate the request, to run it here."""
        return make_study(
            self.kind,
            self.document,
            limits=limits,
            max_members=max_members,
            read_upload=self._trace_file,
            read_morphology=lambda name: self._morphology_file(name, limits),
        )

    def files(self) -> dict[str, NamedFile]:
        """Return each name with the file that it would be. A name that is no file may be an upload's id."""
        document = plain_copy(self.document, {})
        aliases = self._aliases(document)
        return {
            owner[key]: self._file(str(aliases.get(owner[key], owner[key])), route)
            for owner, key, route in _file_slots(document)
        }

    def with_long_traces_as_files(self) -> Self:
        """Return a copy that uploads its arrays, if they would make the body too large for a service."""
        document, held = plain_copy(self.document, {}), dict(self.held)
        hold_long_traces(document, held)
        return replace(self, document=document, held=held)

    def body(self, ids: Mapping[str, str]) -> bytes:
        """Return the JSON for a service, with these uploads' ids for the names of `files`."""
        document = plain_copy(self.document, {})
        if ids and self._takes_aliases:  # a sweep keeps its names, for they may be its coordinates
            document["uploads"] = {**self._aliases(document), **ids}
        else:
            for owner, key, _ in list(_file_slots(document)):
                owner[key] = ids.get(owner[key], owner[key])
        return to_json(document).encode()

    @property
    def _takes_aliases(self) -> bool:
        return "uploads" in study_class(self.kind).request_model.model_fields

    def _aliases(self, document: Any) -> dict[str, Any]:
        aliases = document.get("uploads") if self._takes_aliases and isinstance(document, dict) else None
        return aliases if isinstance(aliases, dict) else {}

    def _file(self, name: str, route: str) -> NamedFile:
        match self.held.get(name):
            case RecordingSource() as recording:
                return NamedFile(route=route, recording=recording)
            case Morphology() as morphology:
                return NamedFile(route=route, morphology=morphology)
        return NamedFile(route=route, path=self.folder / os.path.expanduser(name))  # noqa: PTH111

    def _trace_file(self, name: str) -> TraceFile:
        file = self._file(name, "waveforms")
        return file.recording.trace_file if file.recording else _parsed(file, read_trace_file)

    def _morphology_file(self, name: str, limits: Limits) -> MorphologyFile:
        file = self._file(name, "morphologies")
        if file.morphology:
            return file_of(file.morphology)
        return _parsed(file, lambda data: read_morphology_file(data, limits))


def _parsed(file: NamedFile, parse: Callable[[bytes], Contents]) -> Contents:
    data = file.read()
    try:
        return parse(data)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _document(source: ProblemSource | bytes, held: HeldFiles) -> tuple[Any, Path]:
    """Return the document, and the folder in which its relative paths start."""
    if isinstance(source, Problem):
        return source, Path()
    if isinstance(source, bytes):
        return read_document(source, format=document_format("", source)), Path()
    if not isinstance(source, str | os.PathLike):
        return plain_copy(source, held), Path()
    path = Path(source).expanduser()
    data = _read(path)
    try:
        document = read_document(data, format=document_format(path, data))
    except InputError as error:
        raise InputError(f"{path}: {error}", error.path) from None
    return document, path.parent if path.is_file() and not path.is_relative_to("/dev") else Path()


def _file_slots(document: Any) -> Iterator[tuple[Any, str | int, str]]:
    """Yield each container and key at which a file is named, and the route that takes such a file."""
    for path, container in containers(document):
        if "parameters" in path or path == ("uploads",):
            continue
        for key, value in container.items() if isinstance(container, dict) else enumerate(container):
            if isinstance(value, str):
                # In `vary` a key is a whole path, and has a list of names.
                steps = _steps(".".join(map(str, (*path, key))))
                words = tuple(step for step in steps if not step.isdigit())
                for ending, route in _ROUTES.items():
                    is_file = words[-len(ending) :] == ending and "parameters" not in words
                    if is_file and not _is_replaced(document, steps):
                        yield container, key, route


def _is_replaced(document: Any, steps: list[str]) -> bool:
    """Tell whether `vary`, or the `set` of every trace, replaces what stands there. It is then never read."""

    def replaces(settings: Any) -> bool:
        paths = map(_steps, map(str, settings)) if isinstance(settings, dict) else ()
        return any(steps[1 : len(path) + 1] == path for path in paths)

    if steps[0] != "problem":
        return False
    data = document.get("data")
    traces = data if data and isinstance(data, list) else [data]
    return replaces(document.get("vary")) or all(
        isinstance(trace, dict) and replaces(trace.get("set")) for trace in traces
    )


def _steps(key: str) -> list[str]:
    # Without index 0, which a lone object in place of a list does not have.
    return [step for step in re.findall(r"\w+", key) if step != "0"]
