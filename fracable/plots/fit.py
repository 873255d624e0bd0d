"""The figure of a fit: the numbers, then data and model over the residuals, with the classical fit beside."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fracable.plots import style
from fracable.results.fit_file import FitFile, described
from fracable.results.slicing import peak_indices
from fracable.text import counted, plain, quantity, with_unit
from solver.arrays import Floats
from solver.fitting import FittedNumber, FittedTrace

_CURVES_HEIGHT = 2.6
_RESIDUALS_HEIGHT = 1.3
_LINE_HEIGHT = 0.19
_MOST_NUMBERS = 12
_MOST_POINTS = 3000
_MOST_DOTS = 200
_PAUSE = 50
"""A step in time that is this many times as long as its neighbours is a gap between two windows."""


def draw_fit(file: FitFile, figure: Figure) -> None:
    groups = [group for is_current in (False, True) if (group := _shown(file, is_current=is_current))]
    shown = sum(map(len, groups))
    samples = int(file.whole("trace_samples").sum())
    facts = [
        f"{counted(len(file.sources), 'trace')}, {counted(samples, 'sample')}",
        "95% intervals in brackets",
    ]
    if shown < len(file.sources):
        facts.append(f"{shown} of the traces are drawn")
    free = {path.rpartition(".")[2]: number for path, number in file.parameters.items()}
    numbers = file.parameters | {
        name: each for name, each in file.properties.items() if free.get(name) != each
    }
    lines = 1.5 + min(len(numbers), _MOST_NUMBERS + 1)
    heights = [_LINE_HEIGHT * lines, *[_CURVES_HEIGHT, _RESIDUALS_HEIGHT] * len(groups)]
    style.sheet(
        figure,
        sum(heights) + 0.6 * len(groups),
        title=file.label or "Fit",
        facts=facts,
        warnings=file.warnings,
    )
    grid = figure.subplots(
        len(heights), 2 if file.classical else 1, squeeze=False, height_ratios=heights, sharey="row"
    )

    rms = quantity(float(file.whole("rms")), file.rms_unit, 3)
    _write_numbers(grid[0, 0], f"Best fit: rms {rms}" + f", {file.verdict}" * bool(file.classical), numbers)
    if classical := file.classical:
        verdict = "rejected" if classical.rejected else "not rejected"
        title = f"Classical fit: rms {quantity(classical.rms, file.rms_unit, 3)}, {verdict}"
        _write_numbers(grid[0, 1], title, classical.parameters)
    for row, group in zip(range(1, len(heights), 2), groups, strict=True):
        _plot_group(file, group, grid[row], grid[row + 1])


def _shown(file: FitFile, *, is_current: bool) -> list[int]:
    """Pick the voltages or the currents to draw: the largest, and others spread evenly."""
    indices = [index for index, each in enumerate(file.sources) if (each.clamp is not None) == is_current]
    if len(indices) <= len(style.COLOURS):
        return indices
    largest = max(indices, key=lambda index: float(np.ptp(file.trace(index).model)))
    return sorted({largest, *style.spread(indices, len(style.COLOURS) - 1)})


def _write_numbers(axes: Axes, title: str, numbers: dict[str, FittedNumber]) -> None:
    axes.set_axis_off()
    rows = [
        (
            plain(path.removeprefix("parameters.").removeprefix("membrane.").removeprefix("equation."), 24),
            "1 (fixed)" if number.low == number.high == 1 else described(number),
        )
        for path, number in list(numbers.items())[:_MOST_NUMBERS]
    ]
    if len(numbers) > _MOST_NUMBERS:
        rows.append((f"and {len(numbers) - _MOST_NUMBERS} more", ""))
    indent = 14 + 5.8 * max(len(name) for name, _ in rows)

    def write(text: str, across: float, line: float, **look: Any) -> None:
        place = (across, -72 * _LINE_HEIGHT * line)
        axes.annotate(
            text,
            (0, 1),
            place,
            "axes fraction",
            "offset points",
            va="top",
            parse_math=False,
            in_layout=False,
            **look,
        )

    write(title, 0, 0, weight="bold")
    for line, (name, text) in enumerate(rows):
        write(name, 0, line + 1.3, color=style.MUTED, size=9)
        write(text, indent, line + 1.3, size=9)


def _plot_group(file: FitFile, indices: list[int], above: Sequence[Axes], below: Sequence[Axes]) -> None:
    """Draw traces that share a unit: the best fit on the left, and the classical one on the right."""
    handles = []
    for index, colour in zip(indices, style.COLOURS, strict=False):
        trace = file.trace(index)
        for curves, residuals, model in zip(above, below, (trace.model, trace.classical), strict=False):
            assert model is not None
            measured = _plot_measured(curves, trace, trace.data, colour)
            (modelled,) = curves.plot(*thinned_line(trace.t, model), color="black", linewidth=0.9, zorder=3)
            _plot_measured(residuals, trace, trace.data - model, colour)
        handles.append(measured)
    source = file.sources[indices[0]]
    for curves, residuals in zip(above, below, strict=True):
        residuals.sharex(curves)
        residuals.axhline(0, color="black", linewidth=0.9, zorder=3)
        residuals.set_xlabel(with_unit("t", file.units.get("t")))
        curves.tick_params(labelbottom=False)
        for axes in (curves, residuals):
            axes.grid(True)
            axes.margins(x=0.01)
    above[0].set_ylabel(with_unit("u" if source.clamp is None else "current", source.unit(file.units)))
    below[0].set_ylabel(with_unit("residual", source.unit(file.units)))
    style.legend_beside(
        above[-1], [*handles, modelled], [*(file.sources[index].name for index in indices), "model"], 26
    )


def _plot_measured(axes: Axes, trace: FittedTrace, values: Floats, colour: str) -> Line2D:
    if len(values) <= _MOST_DOTS:
        return axes.plot(trace.t, values, "o", color=colour, markersize=3.5, markeredgewidth=0, alpha=0.8)[0]
    return axes.plot(*thinned_line(trace.t, values), color=colour, linewidth=1.1, alpha=0.65)[0]


def thinned_line(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Thin a curve, and break it between windows."""
    steps = np.diff(times)
    pauses = 1 + np.flatnonzero(
        steps[1:-1]
        > _PAUSE * np.maximum(np.maximum(steps[:-2], steps[2:]), np.median(steps) if len(steps) else 0)
    )
    kept = np.union1d(peak_indices([values], len(values), _MOST_POINTS), [*pauses, *(pauses + 1)]).astype(
        np.intp
    )
    breaks = np.searchsorted(kept, pauses) + 1
    return np.insert(times[kept], breaks, np.nan), np.insert(values[kept], breaks, np.nan)
