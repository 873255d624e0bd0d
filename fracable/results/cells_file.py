"""The result file of `characterize`: a table along `cell`, and all the traces end to end along `sample`."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from fracable.results.reader import ResultFile
from solver.arrays import Floats
from solver.fitting import FittedNumber

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile


class Quantity(NamedTuple):
    """How a paper would name a property."""

    title: str
    unit: str | None


PROPERTIES = {
    "input_resistance_mohm": Quantity("Input resistance", "MΩ"),
    "tau_ms": Quantity("Time constant", "ms"),
    "capacitance_pf": Quantity("Capacitance", "pF"),
    "series_mohm": Quantity("Rs less the bridge", "MΩ"),
    "sag_ratio": Quantity("Sag ratio", None),
    "alpha": Quantity("Order α", None),
}
"""What every cell has."""
SPECIFIC_PROPERTIES = {
    "rm_ohm_cm2": Quantity("Membrane resistance", "Ω cm²"),
    "cm_uf_cm2": Quantity("Membrane capacitance", "µF/cm²"),
    "ra_ohm_cm": Quantity("Axial resistivity", "Ω cm"),
}
"""What a cell with a morphology has besides."""
ENDS = ("value", "low", "high")

_TEXTS = ("verdict", "reason", "error")
_CURVES = ("t", "data", "model")


@dataclass(frozen=True, kw_only=True)
class Choice:
    """One thing that was decided for a cell, and why."""

    recording: int | None
    """The place of the recording that it concerns, or None for the whole cell."""
    key: str
    value: Any
    reason: str


@dataclass(frozen=True, kw_only=True)
class LeftOut:
    """A sweep that was not fitted, and why."""

    recording: int
    sweep: int
    reason: str


@dataclass(frozen=True, kw_only=True)
class CharacterizedCell:
    """One row of the table: what was found for a cell, or else its `error`."""

    name: str
    error: str | None = None
    properties: dict[str, FittedNumber] = field(default_factory=dict)
    """Each with its 95% interval."""
    verdict: Literal["fractional", "classical", "inconclusive"] | None = None
    reason: str | None = None
    """Why the verdict is what it is, and what would settle it."""
    warnings: list[str] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    request: dict[str, Any] | None = None
    """The request of the fit, to refine by hand."""

    def chosen(self, key: str) -> Any:
        """Return the value of the first choice with this key, such as "clamp" or "sweeps", or None."""
        return next((choice.value for choice in self.choices if choice.key == key), None)

    @property
    def unit(self) -> str:
        """The unit of its traces."""
        return "nA" if self.chosen("clamp") == "voltage" else "mV"


@dataclass(frozen=True, kw_only=True, eq=False)
class CellTrace:
    """One fitted trace of a cell. Times are in ms, and values in mV, or under voltage clamp in nA."""

    name: str
    t: Floats
    data: Floats
    model: Floats

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean((self.data - self.model) ** 2)))


def cell_document(cell: CharacterizedCell) -> dict[str, Any]:
    return asdict(cell)


def cell_from_document(document: dict[str, Any]) -> CharacterizedCell:
    rebuilt: dict[str, Any] = {
        "properties": {name: FittedNumber(**ends) for name, ends in document["properties"].items()},
        "choices": [Choice(**each) for each in document["choices"]],
        "left_out": [LeftOut(**each) for each in document["left_out"]],
    }
    return CharacterizedCell(**document | rebuilt)


def property_names(cells: Sequence[CharacterizedCell]) -> list[str]:
    """Return the columns of the table: what every cell has, and then what only some have."""
    return list(dict.fromkeys([*PROPERTIES, *(name for cell in cells for name in cell.properties)]))


def store_cells(
    file: "DimensionedFile",
    cells: Sequence[CharacterizedCell],
    lengths: Sequence[Sequence[tuple[str, int]]],
    traces_of: Callable[[int], Sequence[CellTrace]],
) -> None:
    """Write the table. `lengths` has each cell's traces by name and size, which are then fetched in turn."""
    names = property_names(cells)
    file.dimension("cell", [cell.name for cell in cells])
    file.dimension("property", names)
    for end in ENDS:
        numbers = (getattr(cell.properties.get(name), end, None) for cell in cells for name in names)
        file.store(end, ["cell", "property"], [math.nan if each is None else float(each) for each in numbers])
    for key in _TEXTS:
        file.store(key, ["cell"], [getattr(cell, key) or "" for cell in cells])
    details = ("warnings", "choices", "left_out", "request")
    documents = map(cell_document, cells)
    file.store("details", ["cell"], [json.dumps({key: each[key] for key in details}) for each in documents])

    listed = [(index, name, size) for index, own in enumerate(lengths) for name, size in own]
    if not listed:
        return
    owners, titles, sizes = zip(*listed, strict=True)
    file.dimension("trace", titles)
    file.store("trace_cell", ["trace"], owners)
    file.store("trace_samples", ["trace"], sizes, sample_dimension="sample")
    file.dimension("sample", np.arange(sum(sizes)))
    variables = {
        name: file.reserve(name, ["sample"], units="ms" if name == "t" else None) for name in _CURVES
    }
    start = 0
    for trace in (trace for index in range(len(cells)) for trace in traces_of(index)):
        for name, variable in variables.items():
            variable.write([start], getattr(trace, name))
        start += len(trace.t)


class CellsFile(ResultFile):
    """An open result file of `characterize`."""

    @cached_property
    def cells(self) -> list[CharacterizedCell]:
        return [self._cell(index) for index in range(len(self.whole("cell")))]

    def traces(self, cell: int) -> list[CellTrace]:
        if not self.has("trace"):
            return []
        ends = np.r_[0, np.cumsum(self.whole("trace_samples"))].tolist()
        return [
            CellTrace(
                name=self.whole("trace")[index],
                **{name: self.read(name, (slice(ends[index], ends[index + 1]),)) for name in _CURVES},
            )
            for index in np.flatnonzero(self.whole("trace_cell") == cell).tolist()
        ]

    def _cell(self, index: int) -> CharacterizedCell:
        properties = {
            name: {end: self.number(end, (index, column)) for end in ENDS}
            for column, name in enumerate(self.whole("property"))
            if self.number("value", (index, column)) is not None
        }
        texts = {key: self.whole(key)[index] or None for key in _TEXTS}
        own = {"name": self.whole("cell")[index], "properties": properties}
        return cell_from_document(own | texts | self.json_at("details", (index,)))
