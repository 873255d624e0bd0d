"""What the result of every kind of study can do: describe, plot, convert and save itself."""

import importlib
import io
import os
import tempfile
import textwrap
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import IO, TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from pydantic import BaseModel

from fracable.errors import FracableWarning, InputError
from fracable.results import ResultFile, Selection
from fracable.text import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("h5", "json", "csv", "png", "svg", "pdf")
EVERYTHING = Selection()

_REPR_LINES = 10
_REPR_WIDTH = 110
_VARIABLE_ATTRIBUTES = ("units", "long_name", "axis")

File = TypeVar("File", bound=ResultFile)


def format_of(path: str | os.PathLike[str]) -> str:
    """Return the one of `FORMATS` that a file's name asks for."""
    ending = Path(path).suffix.lower().removeprefix(".")
    format = "h5" if ending == "hdf5" else ending
    if format not in FORMATS:
        *others, last = (f".{name}" for name in FORMATS)
        raise InputError(f"{path} should end in {', '.join(others)} or {last}")
    return format


class StudyResult(ABC, Generic[File]):
    """The result of a study. It is the same whether it ran here, ran on a service or comes from a file.

    The result class of a kind

    1. sets `view_model`, and `file_class` if it reads its file through a subclass of `ResultFile`;
    2. implements `_view`, `_csv`, `_draw` and `_facts`, which read `self._file`;
    3. adds the attributes that its users want.
    """

    view_model: ClassVar[type[BaseModel]]
    """The model of the result's JSON."""
    file_class: ClassVar[type[ResultFile]] = ResultFile

    kind: str
    label: str | None
    units: dict[str, str]
    """The units of `t`, `x` and `u`. Empty for a problem without `membrane`."""
    warnings: list[str]
    seconds: float
    """The time spent solving."""

    _is_on_disk = False

    def __init__(self, file: ResultFile) -> None:
        self._opened: Any = file.read_as(self.file_class)
        self.kind, self.label, self.units = file.kind, file.label, file.units
        self.warnings, self.seconds = file.warnings, file.seconds

    @property
    def _file(self) -> File:
        file: File = self._opened
        return file

    @abstractmethod
    def _view(self, selection: Selection) -> BaseModel:
        """Return an instance of `view_model`."""

    @abstractmethod
    def _csv(self) -> Iterator[bytes]:
        """Yield the table in chunks of UTF-8, or raise `InputError` if there is none."""

    @abstractmethod
    def _draw(self, figure: "Figure") -> None:
        """Draw on an empty figure. Import matplotlib here, and no sooner."""

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """Return the few lines of the `repr`, each under a short name."""

    def _parameters_csv(self) -> bytes:
        """Return the table of the numbers that were fitted, or raise `InputError` if there are none."""
        raise InputError(f"only a fit has a table of parameters, and this is a {self.kind}; get probes.csv")

    def plot(self) -> "Figure":
        """Draw the result, and return the matplotlib figure.

        Example:
            >>> result.plot().axes[0].set_title("Before the drug")
            >>> matplotlib.pyplot.show()
        """
        from fracable.plots.rendering import show

        return show(self._draw)

    def to_xarray(self) -> Any:
        """Return the variables of the HDF5 file as an `xarray.Dataset` in memory.

        Example:
            >>> result.to_xarray().probes.sel(probe="soma").max()
        """
        return _to_dataset(self._file)

    def to_dataframe(self) -> Any:
        """Return the result's table as a `pandas.DataFrame`.

        Example:
            >>> result.to_dataframe().plot(x="t")
        """
        return frame_of_csv(b"".join(self._csv()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file, which appears whole or not at all.

        Args:
            path: Its ending picks the format: .h5, .json, .csv, .png, .svg or .pdf.
                Only HDF5 holds everything, and only HDF5 can be opened again.

        Example:
            >>> result.save("out.h5")
        """
        format, target = format_of(path), Path(path).expanduser().resolve()
        if not target.parent.is_dir():
            raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".fracable-") as folder:
            draft = Path(folder, target.name)
            with draft.open("w+b") as file:
                self._export(format, file)
            draft.replace(target)

    def warn(self, stacklevel: int = 1) -> None:
        """Raise each of `warnings` as a `FracableWarning`. The verbs have done so already."""
        for text in self.warnings:
            warnings.warn(text, FracableWarning, stacklevel=stacklevel + 1)

    def close(self) -> None:
        """Let go of the file. Only a very large result keeps one open."""
        if self._is_on_disk:
            self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        stored = io.BytesIO()
        self._export("h5", stored)
        return self._from_bytes, (stored.getvalue(),)

    @classmethod
    def _from_bytes(cls, data: bytes) -> Self:
        return cls(ResultFile.open(io.BytesIO(data)))

    def __repr__(self) -> str:
        facts = list(self._facts().items())[: _REPR_LINES - 2]
        if self.warnings:
            count = len(self.warnings)
            facts.append(("warning" if count == 1 else f"{count} warnings", self.warnings[0]))
        width = max((len(plain(name, 30)) for name, _ in facts), default=0)
        lines = [
            f"  {plain(name, 30):{width}}  {textwrap.shorten(plain(text, 1000), _REPR_WIDTH - width - 4)}"
            for name, text in facts
        ]
        title = type(self).__name__ + (f": {plain(self.label, 80)}" if self.label else "")
        return "\n".join([title, *lines])

    def _json(self, selection: Selection) -> bytes:
        model = self._view(selection)
        return model.__pydantic_serializer__.to_json(model)

    def _picture(self, format: str) -> bytes:
        from fracable.plots.rendering import render

        return render(self._draw, format)

    def _export(self, format: str, target: IO[bytes]) -> None:
        if format == "h5":
            self._file.copy_to(target)
        elif format == "csv":
            target.writelines(self._csv())
        else:
            target.write(self._json(EVERYTHING) if format == "json" else self._picture(format))


def optional_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"this needs {name}; install it with: pip install 'fracable[{name}]'") from error


def _to_dataset(file: ResultFile) -> Any:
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


def frame_of_csv(table: bytes) -> Any:
    """Return a `pandas.DataFrame` whose numbers are exactly those of the text."""
    pandas = optional_module("pandas")
    # From 3.1 on, pandas reads every digit by itself, and warns of this option.
    is_exact = tuple(map(int, pandas.__version__.split(".")[:2])) >= (3, 1)
    return pandas.read_csv(io.BytesIO(table), **({} if is_exact else {"float_precision": "round_trip"}))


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
