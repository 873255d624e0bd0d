"""A request as Python and the command line take it: its files are still paths on this machine."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel

from fracable.errors import InputError
from fracable.limits import DEFAULT_MAX_MEMBERS
from fracable.readers.documents import containers, document_format, read_document
from fracable.readers.recordings import (
    RecordedColumn,
    Recording,
    RecordingSource,
    TraceFile,
    read_trace_file,
    upload_of,
)
from fracable.studies.base import Study
from fracable.studies.registry import kind_of, make_study, study_class
from solver import DEFAULT_LIMITS, Limits, Problem

ProblemSource = Mapping[str, Any] | Problem | str | os.PathLike[str]

_SCALARS = (str, float, int, bool, type(None))


@dataclass(frozen=True, kw_only=True)
class NamedFile:
    """A file that a document names."""

    route: str
    """Where a service takes it: "waveforms" or "morphologies"."""
    path: Path | None = None
    """None for a recording that was given as an object."""
    recording: RecordingSource | None = None

    def read(self) -> bytes:
        return self.recording.content if self.recording else _read(self.path or Path())


@dataclass(frozen=True, kw_only=True)
class LocalRequest:
    kind: str
    document: Any
    folder: Path
    """Where relative paths start."""
    held: dict[str, NamedFile] = field(default_factory=dict)
    """The recordings that were given as objects, under the names that stand for them in `document`."""

    @classmethod
    def of(cls, source: ProblemSource | bytes, kind: str | None = None, folder: Path | None = None) -> Self:
        """Take a whole request: a dict, a model, a file's path or a file's contents."""
        held: dict[str, NamedFile] = {}
        document, home = _document(source, held)
        return cls(kind=kind or kind_of(document), document=document, folder=folder or home, held=held)

    @classmethod
    def around(cls, kind: str, problem: ProblemSource, **keys: Any) -> Self:
        """Take a verb's arguments. Keys that are None are left out, and `problem` may be a whole request."""
        held: dict[str, NamedFile] = {}
        document, folder = _document(problem, held)
        if not (isinstance(document, dict) and "problem" in document):
            document = {"problem": _plain(document, held)}
        given = _plain({key: value for key, value in keys.items() if value is not None}, held)
        return cls(kind=kind, document=document | given, folder=folder, held=held)

    @property
    def may_have_table(self) -> bool:
        """False if there is surely no CSV, which is better said before a long solve than after it."""
        return study_class(self.kind).may_have_table(_plain(self.document, {}))

    def study(self, *, limits: Limits = DEFAULT_LIMITS, max_members: int = DEFAULT_MAX_MEMBERS) -> Study:
        """Read the files and validate the request, to run it here."""
        return make_study(
            self.kind, self.document, limits=limits, max_members=max_members, read_upload=self._trace_file
        )

    def files(self) -> dict[str, NamedFile]:
        """Return each name with the file that it would be. A name that is no file may be an upload's id."""
        document = _plain(self.document, {})
        aliases = self._aliases(document)
        return {
            owner[key]: self._file(str(aliases.get(owner[key], owner[key])), route)
            for owner, key, route in _file_slots(document)
        }

    def body(self, ids: Mapping[str, str]) -> bytes:
        """Return the JSON for a service, with these uploads' ids for the names of `files`."""
        document = _plain(self.document, {})
        if ids and self._takes_aliases:  # a sweep keeps its names, for they may be its coordinates
            document["uploads"] = {**self._aliases(document), **ids}
        else:
            for owner, key, _ in list(_file_slots(document)):
                owner[key] = ids.get(owner[key], owner[key])
        return json.dumps(document, default=_listed).encode()

    @property
    def _takes_aliases(self) -> bool:
        return "uploads" in study_class(self.kind).request_model.model_fields

    def _aliases(self, document: Any) -> dict[str, Any]:
        aliases = document.get("uploads") if self._takes_aliases and isinstance(document, dict) else None
        return aliases if isinstance(aliases, dict) else {}

    def _file(self, name: str, route: str) -> NamedFile:
        return self.held.get(name) or NamedFile(route=route, path=self.folder / os.path.expanduser(name))  # noqa: PTH111

    def _trace_file(self, name: str) -> TraceFile:
        file = self._file(name, "waveforms")
        if file.recording:
            return file.recording.trace_file
        data = file.read()
        try:
            return read_trace_file(data)
        except InputError as error:
            raise InputError(f"{file.path}: {error}") from None


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _document(source: ProblemSource | bytes, held: dict[str, NamedFile]) -> tuple[Any, Path]:
    """Return the document, and the folder in which its relative paths start."""
    if isinstance(source, Problem):
        return source, Path()
    if isinstance(source, bytes):
        return read_document(source, format=document_format("", source)), Path()
    if not isinstance(source, str | os.PathLike):
        return _plain(source, held), Path()
    path = Path(source).expanduser()
    data = _read(path)
    try:
        document = read_document(data, format=document_format(path, data))
    except InputError as error:
        raise InputError(f"{path}: {error}", error.path) from None
    return document, path.parent if path.is_file() and not path.is_relative_to("/dev") else Path()


def _plain(value: Any, held: dict[str, NamedFile], key: str = "") -> Any:
    """Return a copy made of JSON's types, but for the arrays of a waveform, which may be long.

    `key` is the name under which the value stands; for an entry of a list, that of the list.
    """
    if type(value) in _SCALARS:
        return value
    if isinstance(value, Recording | RecordedColumn):
        return _reference(value, held)
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True, exclude_none=True)
    elif key.rpartition(".")[2] == "value" and _is_pair(value):
        value = {"times": value[0], "values": value[1]}
    if isinstance(value, Mapping):
        if isinstance(recording := value.get("waveform"), Recording | RecordedColumn):
            others = {name: entry for name, entry in value.items() if name != "waveform"}
            return _reference(recording, held) | _plain(others, held)
        if key != "vary" and "times" in value and "values" in value:
            return {name: _samples(entry, held, name) for name, entry in value.items()}
        convert = _swept_values if key == "vary" else _plain
        return {name: convert(entry, held, str(name)) for name, entry in value.items()}
    if isinstance(value, list | tuple | range | Iterator):
        return [entry if type(entry) in _SCALARS else _plain(entry, held) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return _plain(np.asarray(value).tolist(), held) if hasattr(value, "__array__") else value


def _reference(value: Recording | RecordedColumn, held: dict[str, NamedFile]) -> dict[str, Any]:
    """Hold a recording, and return the keys that name it as they would name an upload."""
    source, keys = upload_of(value)
    known = (name for name, file in held.items() if file.recording is source)
    name = next(known, f"{source.path.name} (recording {len(held) + 1})")
    held[name] = NamedFile(route="waveforms", recording=source)
    return {"waveform": name, **keys}


def _samples(value: Any, held: dict[str, NamedFile], key: str) -> Any:
    if isinstance(value, RecordedColumn):
        raise InputError(f"{key}: give the column itself as the value, so that its unit is converted")
    return np.asarray(value) if hasattr(value, "__array__") else _plain(value, held, key)


def _swept_values(values: Any, held: dict[str, NamedFile], key: str) -> Any:
    """A sweep's values are its coordinates, so they hold no arrays."""
    if isinstance(values, list | tuple):
        values = [_plain(entry, held, key) for entry in values]
    return json.loads(json.dumps(_plain(values, held), default=_listed))


def _is_pair(value: Any) -> bool:
    def is_series(part: Any) -> bool:
        return isinstance(part, list | tuple | range | RecordedColumn) or getattr(part, "ndim", 0) == 1

    is_sequence = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 2
    return is_sequence and len(value) == 2 and all(map(is_series, value))


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    raise InputError(f"a document cannot hold a {type(value).__name__}")


def _file_slots(document: Any) -> Iterator[tuple[Any, str | int, str]]:
    """Yield each container and key at which a file is named, and the route that takes such a file."""
    for path, container in containers(document):
        if "parameters" in path or path == ("uploads",):
            continue
        for key, value in container.items() if isinstance(container, dict) else enumerate(container):
            if isinstance(value, str):
                # In `vary` a key is a whole path, and has a list of names.
                steps = _steps(".".join(map(str, (*path, key))))
                words = [step for step in steps if not step.isdigit()]
                if (
                    words[-1:] == ["waveform"]
                    and "parameters" not in words
                    and not _is_swept(document, steps)
                ):
                    yield container, key, "waveforms"


def _is_swept(document: Any, steps: list[str]) -> bool:
    """Whether `vary` replaces what stands there, which is then never read."""
    vary = document.get("vary") if steps[0] == "problem" else None
    return isinstance(vary, dict) and any(steps[1 : len(swept) + 1] == swept for swept in map(_steps, vary))


def _steps(key: str) -> list[str]:
    # Without index 0, which a lone object in place of a list does not have.
    return [step for step in re.findall(r"\w+", key) if step != "0"]
