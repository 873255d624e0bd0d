"""Writing the table of a convergence study."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fracable.results import layout
from fracable.results.models import Row

if TYPE_CHECKING:
    from fracable.results.dimensioned import DimensionedFile

COUNTS = ("nx", "ny", "nt")
ORDERS = ("space_order", "time_order")


def store_rows(file: "DimensionedFile", rows: Sequence[Row], unit: str | None) -> None:
    file.dimension("grid", range(len(rows)))
    for name in COUNTS:
        if name in rows[0].grid:
            file.store(name, ["grid"], [row.grid[name] for row in rows])
    layout.store_norms(file, ["grid"], [row.errors for row in rows], unit)
    for name in ORDERS:
        orders = [getattr(row, name) for row in rows]
        file.store(name, ["grid"], [math.nan if order is None else order for order in orders])
    file.store("grid_seconds", ["grid"], [row.seconds for row in rows])
