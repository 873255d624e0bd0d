"""The figure of a convergence study: errors on log-log axes, with the observed orders."""

import itertools
import math
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracable.plots import style
from fracable.results import ConvergenceFile, Row
from fracable.text import with_unit
from solver import Norms

_HEIGHT = 3.8
_MOST_TICKS = 8


@dataclass(frozen=True)
class _Refinement:
    title: str
    noun: str
    counts: tuple[str, ...]
    order: str

    def order_in(self, row: Row) -> float | None:
        order: float | None = getattr(row, self.order)
        return order

    def changing(self, rows: list[Row]) -> list[str]:
        return [name for name in self.counts if len({row.grid.get(name) for row in rows}) > 1]


_SPACE = _Refinement("Space", "cells", ("nx", "ny"), "space_order")
_TIME = _Refinement("Time", "steps", ("nt",), "time_order")


def draw_convergence(file: ConvergenceFile, figure: Figure) -> None:
    rows = file.rows()
    shown = [each for each in (_SPACE, _TIME) if any(each.order_in(row) is not None for row in rows)]
    reference = "the exact solution" if file.reference == "exact" else "the finest grid"
    facts = [f"errors against {reference}", *(["the numbers are observed orders"] if shown else [])]
    style.sheet(figure, _HEIGHT, title=file.label or "Convergence study", facts=facts, warnings=file.warnings)
    shown = shown or [_TIME if _TIME.changing(rows) and not _SPACE.changing(rows) else _SPACE]
    for axes, refinement in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        _plot_errors(axes, rows, refinement)
        axes.set_ylabel(with_unit("error", file.units.get("u")))


def _plot_errors(axes: Axes, rows: list[Row], refinement: _Refinement) -> None:
    name = [*refinement.changing(rows), *refinement.counts][0]
    measured: list[tuple[Row, Norms]] = [(row, row.errors) for row in rows if row.errors]
    counts = [row.grid[name] for row, _ in measured]
    axes.plot(counts, [errors.max for _, errors in measured], "o-", color=style.COLOURS[0], label="max")
    axes.plot(counts, [errors.l2 for _, errors in measured], "s--", color=style.COLOURS[1], label="L2", ms=5)
    axes.set(xscale="log", xlabel=f"{refinement.noun} {name}")
    if any(errors.max > 0 for _, errors in measured):
        axes.set_yscale("log", nonpositive="mask")
    ticks = style.spread(sorted(set(counts)), _MOST_TICKS)
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.grid(True)
    axes.legend(loc="upper right")
    style.set_title(axes, refinement.title)
    for (coarse, before), (fine, after) in itertools.pairwise(measured):
        if (order := refinement.order_in(fine)) is not None:
            middle = (math.sqrt(coarse.grid[name] * fine.grid[name]), before.max**0.5 * after.max**0.5)
            axes.annotate(f"{order:.2f}", middle, (4, 4), textcoords="offset points", color=style.COLOURS[0])
