"""From what Python users put into a document (arrays, paths, models, recordings, cells) to JSON's values."""

import io
import json
import os
import re
from collections.abc import Iterator, KeysView, Mapping, ValuesView
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from fracable.errors import InputError, quoted
from fracable.readers.documents import containers
from fracable.readers.morphologies import Morphology
from fracable.readers.recordings import RecordedColumn, Recording, RecordingSource, read_trace_file, upload_of
from solver import TreeSamples
from solver.problem import is_pair

HeldFiles = dict[str, RecordingSource | Morphology]
"""The files that were given as objects, under the names that stand for them in a document."""

_SCALARS = (str, float, int, bool, type(None))
_LISTS = (list, tuple, range, Iterator, KeysView, ValuesView)
_LONG_TRACE = 5_000
_MOST_SAMPLES_IN_JSON = 500_000
"""More samples are uploaded as files. This many make 20 MB of JSON, and a service takes 32 MB."""
_OUR_UNITS = {
    *("", "dimensionless", "ms", "millisecond", "mV", "millivolt", "nA", "nanoampere"),
    *("µm", "um", "micrometer", "Hz", "hertz"),
}


def plain_copy(value: Any, held: HeldFiles, key: str = "") -> Any:
    """Copy a document as JSON's types, but for the samples of a waveform or a tree, which may be many.

    Each recording and morphology is added to `held`. `key` is the name under which the value stands.
    """
    if type(value) in _SCALARS or isinstance(value, TreeSamples):
        return value
    if isinstance(value, Recording | RecordedColumn):
        source, keys = upload_of(value)
        return {"waveform": _hold(source, source.path.name, held), **keys}
    if isinstance(value, Morphology):
        name = _hold(value, value.name, held)
        return {"file": name} if key == "morphology" else name
    if isinstance(value, BaseModel):
        return _copy_object(value.model_dump(exclude_unset=True, exclude_none=True), held, key)
    if key.rpartition(".")[2] == "value" and (is_pair(value) or _holds_a_column(value)):
        return _copy_object({"times": value[0], "values": value[1]}, held, key)
    if isinstance(value, Mapping):
        return _copy_object(value, held, key)
    if isinstance(value, _LISTS):
        return [entry if type(entry) in _SCALARS else plain_copy(entry, held) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, set | frozenset):
        raise InputError(f"{key or 'the document'}: a set has no order; give a list, as sorted() does")
    return plain_copy(_as_array(value, key).tolist(), held) if hasattr(value, "__array__") else value


def to_json(document: Any) -> str:
    """Write out what `plain_copy` returned."""

    def listed(value: Any) -> Any:
        if isinstance(value, TreeSamples):
            return value.model_dump()
        if isinstance(value, np.ndarray):
            return value.tolist()
        raise InputError(f"a document cannot hold a {type(value).__name__}")

    return json.dumps(document, default=listed)


def hold_long_traces(document: Any, held: HeldFiles) -> None:
    """Replace the long traces in what `plain_copy` returned by .npy files, if JSON would be too large."""
    traces = [value for path, value in containers(document) if "vary" not in path and _is_long_trace(value)]
    if sum(len(trace["times"]) for trace in traces) <= _MOST_SAMPLES_IN_JSON:
        return
    for trace in traces:
        file = io.BytesIO()
        np.save(file, np.column_stack([trace.pop("times"), trace.pop("values")]))
        source = RecordingSource(Path("samples.npy"), file.getvalue(), read_trace_file(file.getvalue()))
        trace |= {"waveform": _hold(source, source.path.name, held), "time_column": 0, "column": 1}


def _is_long_trace(value: Any) -> bool:
    if not isinstance(value, dict) or value.keys() - {"interpolation"} != {"times", "values"}:
        return False
    try:
        times, values = np.asarray(value["times"]), np.asarray(value["values"])
    except ValueError:  # ragged lists, which validation will name
        return False
    is_numeric = {times.dtype.kind, values.dtype.kind} <= set("fiu")
    return is_numeric and times.ndim == 1 and times.shape == values.shape and len(times) > _LONG_TRACE


def _as_array(value: Any, key: str) -> Any:
    """Convert to NumPy, without silently losing a mask or a unit of neo, pint or xarray."""
    where = f"{key}: " if key else ""
    unit = str(getattr(value, "units", getattr(value, "unit", ""))).removeprefix("1.0 ")
    if unit not in _OUR_UNITS:
        advice = "give plain numbers. With membrane they are in ms, mV, nA and µm"
        raise InputError(
            f"{where}the numbers carry the unit {quoted(unit)}, which is not converted; {advice}"
        )
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise InputError(f"{where}some entries are masked; leave those samples out")
    return np.asarray(value)


def _copy_object(value: Mapping[Any, Any], held: HeldFiles, key: str) -> dict[Any, Any]:
    if isinstance(recording := value.get("waveform"), Recording | RecordedColumn):
        others = {name: entry for name, entry in value.items() if name != "waveform"}
        return {**plain_copy(recording, held), **plain_copy(others, held)}
    is_sampled = key == "samples" or ("times" in value and "values" in value)
    copy = _copy_swept_values if key == "vary" else _copy_samples if is_sampled else plain_copy
    return {name: copy(entry, held, str(name)) for name, entry in value.items()}


def _copy_samples(value: Any, held: HeldFiles, key: str) -> Any:
    if isinstance(value, RecordedColumn):
        raise InputError(f"{key}: give the column itself as the value, so that its unit is converted")
    return _as_array(value, key) if hasattr(value, "__array__") else plain_copy(value, held, key)


def _copy_swept_values(values: Any, held: HeldFiles, key: str) -> Any:
    """Copy a sweep's values. They are its coordinates, so they keep no arrays."""
    if isinstance(values, _LISTS):
        values = [plain_copy(entry, held, key) for entry in values]
    return json.loads(to_json(plain_copy(values, held)))


def is_held(name: str) -> bool:
    """Tell whether a name stands for an object, and so would find no file later."""
    return re.search(r" \(#[0-9]+\)$", name) is not None


def _hold(file: RecordingSource | Morphology, title: str, held: HeldFiles) -> str:
    """Return the name that stands for an object. Its number keeps it apart from any file of that title."""
    name = next((name for name, other in held.items() if other is file), f"{title} (#{len(held) + 1})")
    held[name] = file
    return name


def _holds_a_column(value: Any) -> bool:
    """Tell whether this is a pair with a recording's column in it, which `_copy_samples` refuses."""
    return isinstance(value, list | tuple) and len(value) == 2 and RecordedColumn in map(type, value)
