"""A trace file once it is read, and its stored form."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fracable.errors import InputError
from fracable.serialization import Envelope
from solver.arrays import Floats

_STORED = Envelope("upload", version=1)
_MOST_COLUMNS = 2000


def check_width(columns: int) -> None:
    if columns > _MOST_COLUMNS:
        cause = f"the file has {columns:,} columns, and the limit is {_MOST_COLUMNS:,}"
        raise InputError(f"{cause}. If the samples run along a row, transpose it")


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    """Faults are kept, not raised, so that one bad channel does not spoil the others."""

    name: str
    unit: str | None
    values: Floats
    role: str = "values"
    """Or "time" if the file says so, "counter" if it numbers the rows, "text" if it holds no number."""
    gap: str | None = None
    """Where it first lacks a number."""
    reversal: str | None = None
    """Where it first decreases, which a time may not."""

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @cached_property
    def largest(self) -> float:
        return float(np.abs(self.values).max())


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    rows: int
    columns: tuple[Column, ...]
    needs_times: str | None = None
    """Why counting rows with `dt` could misread this file."""

    def keeping(self, indices: Collection[int]) -> Self:
        """A copy in which the other columns are described, but empty."""
        columns = (
            column if index in indices else replace(column, values=np.empty(0))
            for index, column in enumerate(self.columns)
        )
        return replace(self, columns=tuple(columns))

    def document(self) -> dict[str, Any]:
        keys = Column.__dataclass_fields__
        return {
            **vars(self),
            "columns": [{key: getattr(column, key) for key in keys} for column in self.columns],
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        columns = (
            Column(**{**entry, "values": np.asarray(entry["values"])}) for entry in document["columns"]
        )
        return cls(**{**document, "columns": tuple(columns)})


def dump_table(table: Table) -> bytes:
    return _STORED.dump(table.document())


def load_table(data: bytes) -> Table:
    return Table.from_document(_STORED.load(data))
