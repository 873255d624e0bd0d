"""Results as the objects of xarray and pandas, which are optional."""

import importlib
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

from fracable.results.reader import ResultFile

_VARIABLE_ATTRIBUTES = ("units", "long_name", "axis")


def optional_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"this needs {name}; install it with: pip install 'fracable[{name}]'") from error


def to_dataset(file: ResultFile) -> Any:
    """Return what `xarray.open_dataset` would read, with no need for a netCDF engine."""
    xarray = optional_module("xarray")
    variables, coordinates = {}, set()
    for name in file.variable_names():
        dataset = file.dataset(name)
        dimensions = [name] if dataset.is_scale else [scales[0].name.lstrip("/") for scales in dataset.dims]
        attributes = {key: _text(dataset.attrs[key]) for key in _VARIABLE_ATTRIBUTES if key in dataset.attrs}
        values = file.read(name).astype(str) if dataset.dtype.kind == "O" else file.read(name)
        variables[name] = dimensions, values, attributes
        coordinates.update(_text(dataset.attrs.get("coordinates", b"")).split())
    return xarray.Dataset(variables, attrs=dict(file.handle.attrs)).set_coords(sorted(coordinates))


def _text(word: bytes | str) -> str:
    return word.decode() if isinstance(word, bytes) else word


def to_frame(columns: Iterable[tuple[str, Any]], units: Mapping[str, str]) -> Any:
    """Return a `pandas.DataFrame`. A column whose name is taken gets an underscore behind."""
    named: dict[str, Any] = {}
    for name, values in columns:
        while name in named:
            name += "_"
        named[name] = values
    frame = optional_module("pandas").DataFrame(named)
    frame.attrs["units"] = dict(units)
    return frame
