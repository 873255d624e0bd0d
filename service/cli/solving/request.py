"""The document that `fracable solve` was given, and the trace files that it names."""

import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from fracable.errors import InputError
from fracable.readers.documents import containers, read_document
from service.cli.solving.terminal import CommandError, Exit

_HDF5_SIGNATURE = b"\x89HDF"


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise CommandError(Exit.BAD_INPUT, f"cannot read {path}: {cause}") from None


def is_result_file(path: Path) -> bool:
    return path.is_file() and read_bytes(path, len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


@dataclass(frozen=True)
class Request:
    document: Any
    folder: Path
    """Where relative paths start."""

    @classmethod
    def read(cls, path: Path) -> Self:
        is_piped = str(path) == "-"
        try:
            document = read_document(sys.stdin.buffer.read() if is_piped else read_bytes(path))
        except InputError as error:
            raise CommandError(Exit.BAD_INPUT, f"{'standard input' if is_piped else path}: {error}") from None
        return cls(document, path.parent if path.is_file() and not path.is_relative_to("/dev") else Path())

    @property
    def kind(self) -> Literal["solve", "sweep", "convergence"]:
        keys = self.document.keys() if isinstance(self.document, dict) else set()
        if "grids" in keys:
            return "convergence"
        return "sweep" if keys & {"vary", "problem"} else "solve"

    @property
    def may_have_table(self) -> bool:
        """False only if there are surely no probes, which is better said before a long solve than after."""
        return self.kind == "convergence" or any(
            str(key).startswith("output.probes") or (key == "probes" and value)
            for _, container in containers(self.document)
            if isinstance(container, dict)
            for key, value in container.items()
        )

    def waveforms(self) -> dict[str, Path]:
        """Where each name would be, if it is a file."""
        names = (owner[key] for owner, key in self._waveform_slots())
        return {name: self.folder / str(self._uploads.get(name, name)) for name in names}

    def use_uploads(self, ids: Mapping[str, str]) -> None:
        """A sweep keeps its names, for they may be its coordinates."""
        if self.kind == "sweep" and ids:
            self.document["uploads"] = {**self._uploads, **ids}
            return
        for owner, key in list(self._waveform_slots()):
            owner[key] = ids.get(owner[key], owner[key])

    @property
    def _uploads(self) -> dict[str, Any]:
        uploads = self.document.get("uploads") if self.kind == "sweep" else None
        return uploads if isinstance(uploads, dict) else {}

    def _waveform_slots(self) -> Iterator[tuple[Any, str | int]]:
        for path, container in containers(self.document):
            if "parameters" in path or path == ("uploads",):
                continue
            for key, value in container.items() if isinstance(container, dict) else enumerate(container):
                # In `vary`, a path that ends in .waveform has a list of names.
                field = str(path[-1] if path and isinstance(key, int) else key)
                is_waveform = field.rpartition(".")[2] == "waveform" and not field.startswith("parameters.")
                if is_waveform and isinstance(value, str) and not self._is_swept((*path, key)):
                    yield container, key

    def _is_swept(self, path: tuple[str | int, ...]) -> bool:
        """Whether `vary` replaces what stands there, which is then never read."""
        vary = self.document.get("vary") if path[0] == "problem" else None
        place = _steps(".".join(map(str, path[1:])))
        return isinstance(vary, dict) and any(place[: len(steps)] == steps for steps in map(_steps, vary))


def _steps(key: str) -> list[str]:
    # Without index 0, which a lone object in place of a list does not have.
    return [step for step in re.findall(r"\w+", key) if step != "0"]
