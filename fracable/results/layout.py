"""What the result files of all kinds share. docs/results.md describes them."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cache
from typing import IO, TYPE_CHECKING, Any

from fracable.serialization import replace_arrays
from solver import Norms
from solver.arrays import Floats
from solver.problem import Path

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile

Position = tuple[int, ...]
"""Where a member lies in a sweep: an index into the values of each key."""

FORMAT_VERSION = 3
"""Format 2 added trees, clamps and impedance, and format 3 spikes and the impedance map."""
FORMAT_OF_OTHER_KINDS = 2
"""The first format with kinds beyond solves, sweeps and convergence studies."""
NORM_VARIABLES = {field.name: f"error_{field.name}" for field in fields(Norms)}
COUNTS = ("nx", "ny", "nt")
ORDERS = ("space_order", "time_order")
"""With `COUNTS` and the norms, the columns of a convergence study."""
USUAL_REQUEST_KEYS = ("problem", "vary", "grids", "waveforms")
"""The attribute `request_keys` lists any others that hold a part of the request."""

_LONGEST_INLINE_ARRAY = 1000
_MOST_INLINE_VALUES = 100_000
_ALWAYS_INLINE = 16


@cache
def _program_version() -> str:
    from importlib import metadata

    return metadata.version("fracable")


def as_text(value: Any) -> str:
    """Return a swept value as it stands in a coordinate, a table or a legend."""
    return value if isinstance(value, str) else json.dumps(value)


def new_file(target: os.PathLike[str] | IO[bytes]) -> "DimensionedFile":
    """Start a result file, at a path or in a binary file."""
    from fracable.results.dimensioned import DimensionedFile  # a solve in memory never loads h5py

    return DimensionedFile(target)


def describe(
    file: "DimensionedFile",
    *,
    kind: str,
    label: str | None,
    request: Mapping[str, Any],
    units: Mapping[str, str],
    warnings: Sequence[str],
    seconds: float,
    version: int = FORMAT_OF_OTHER_KINDS,
) -> None:
    """Write the attributes of every result. Each key of `request` becomes one that holds JSON."""
    inputs: list[Path] = []
    stored: dict[int, tuple[str, Floats]] = {}  # it holds each array, so that no other takes its id
    inline = 0

    def set_aside(path: Path, array: Floats) -> Any:
        nonlocal inline
        if array.size <= (_LONGEST_INLINE_ARRAY if inline < _MOST_INLINE_VALUES else _ALWAYS_INLINE):
            inline += array.size
            return array.tolist()
        name = f"/inputs/{len(inputs)}"
        inputs.append(path)
        if id(array) in stored:
            file.link(name, stored[id(array)][0])
        else:
            file.store_aside(name, array)
            stored[id(array)] = name, array
        return {"dataset": name}

    documents = {**replace_arrays(request, set_aside), "unit_system": units, "warnings": warnings}
    if other_keys := [key for key in request if key not in USUAL_REQUEST_KEYS]:
        documents["request_keys"] = other_keys
    if inputs:
        documents["input_paths"] = inputs
    file.annotate(
        format_version=version,
        fracable_version=_program_version(),
        kind=kind,
        label=label,
        seconds=seconds,
        **{name: json.dumps(document) for name, document in documents.items()},
    )
