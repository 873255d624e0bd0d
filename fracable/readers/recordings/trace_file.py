"""The contents of a trace file once it is read, and the form in which an upload stores them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from fracable.errors import InputError
from fracable.serialization import Envelope
from solver.arrays import Floats

_STORED = Envelope("upload", version=1)
_MOST_COLUMNS = 2000

Role = Literal["time", "values", "counter", "text"]
"""A counter only numbers the rows, and a text column holds no number at all."""


def check_width(columns: int) -> None:
    if columns > _MOST_COLUMNS:
        cause = f"the file has {columns:,} columns, and the limit is {_MOST_COLUMNS:,}"
        raise InputError(f"{cause}. If the samples run along a row, transpose it")


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    """One column of a trace file. Its faults are raised only when it is used, so they spoil no other."""

    name: str
    unit: str | None
    values: Floats
    role: Role = "values"
    gap: str | None = None
    """A message that says where the column first lacks a number."""
    reversal: str | None = None
    """A message that says where the column first decreases, which a time may not do."""

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @cached_property
    def largest(self) -> float:
        return float(np.abs(self.values).max())


@dataclass(frozen=True, kw_only=True, eq=False)
class TraceFile:
    """The columns of a trace file."""

    rows: int
    columns: tuple[Column, ...]
    needs_times: str | None = None
    """Why this file could be misread if `dt` took the place of a time column."""

    def keeping(self, indices: Collection[int]) -> Self:
        """Return a copy in which only these columns keep their numbers."""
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


def dump_trace_file(file: TraceFile) -> bytes:
    return _STORED.dump(file.document())


def load_trace_file(data: bytes) -> TraceFile:
    return TraceFile.from_document(_STORED.load(data))
