"""The figures of `characterize`: one for each cell, and an overview of the table."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fracable.plots import style
from fracable.plots.fit import thinned_line
from fracable.results.cells_file import (
    PROPERTIES,
    SPECIFIC_PROPERTIES,
    CellsFile,
    CellTrace,
    CharacterizedCell,
)
from fracable.results.fit_file import described
from fracable.text import counted, plain, with_unit

_QUANTITIES = PROPERTIES | SPECIFIC_PROPERTIES
_IN_OVERVIEW = ("input_resistance_mohm", "capacitance_pf", "tau_ms", "alpha")
_VERDICT_LOOKS = {"fractional": (1, "D"), "classical": (0, "o"), "inconclusive": (7, "s")}
"""For each verdict, the index of its colour and its marker."""
_MOST_NAMED = 60
_NUMBERS_IN_ROW = 3
_NUMBERS_ROW_HEIGHT = 0.42
_FEW_SAMPLES = 15
_ZOOM_SHARE = 0.1
"""The close-up spans this share of the window, or less if the response is that quick."""


def draw_cell(file: CellsFile, index: int, figure: Figure) -> None:
    """Draw data and model over the residuals, whole and close to the onset, below the cell's numbers."""
    cell, traces = file.cells[index], file.traces(index)
    if cell.error:
        style.sheet(
            figure,
            0.1,
            title=cell.name,
            facts=[plain(f"No result: {cell.error}", 600)],
            warnings=cell.warnings,
        )
        return
    rows = -(-len(cell.properties) // _NUMBERS_IN_ROW)
    heights = [_NUMBERS_ROW_HEIGHT * rows, 2.7, 1.1]
    style.sheet(figure, sum(heights) + 0.9, title=cell.name, facts=_facts(cell), warnings=cell.warnings)
    grid = figure.add_gridspec(3, 2, height_ratios=heights, width_ratios=[2.2, 1])
    _write_numbers(figure.add_subplot(grid[0, :]), cell, rows)

    shown = style.spread(traces, len(style.COLOURS))
    is_current = cell.unit == "nA"
    factor, unit = (1000, "pA") if is_current else (1, "mV")
    for column, span in enumerate([(-np.inf, np.inf), _close_up(shown[0])]):
        curves = figure.add_subplot(grid[1, column])
        residuals = figure.add_subplot(grid[2, column], sharex=curves)
        lines = _plot_traces(curves, residuals, shown, span, factor)
        residuals.set_xlabel("Time (ms)")
        if column:
            curves.set_title("Onset", loc="left", size=9, color=style.MUTED)
            continue
        curves.set_ylabel(with_unit("Current" if is_current else "Voltage", unit))
        residuals.set_ylabel(with_unit("Residual", unit))
        figure.align_ylabels([curves, residuals])
        _legend_above(curves, lines, [*(trace.name for trace in shown), "model"])


def _facts(cell: CharacterizedCell) -> list[str]:
    is_current_clamp = cell.chosen("clamp") == "current"
    rest = f"{'baseline' if is_current_clamp else 'held at'} {cell.chosen('rest_mv'):.1f} mV".replace(
        "-", "−"
    )
    facts = [f"{cell.chosen('clamp').capitalize()} clamp", rest]
    if holding := cell.chosen("holding_na"):
        facts.append(f"holding current {1000 * holding:.3g} pA".replace("-", "−"))
    if corner := cell.chosen("filter_hz"):
        facts.append(f"filter {corner / 1000:g} kHz")
    if bridge := cell.chosen("bridge_mohm"):
        facts.append(f"bridge {bridge:.3g} MΩ")
    return [*facts, f"verdict: {cell.verdict}", "95% intervals in brackets"]


def _write_numbers(axes: Axes, cell: CharacterizedCell, rows: int) -> None:
    axes.set_axis_off()
    for place, (name, number) in enumerate(cell.properties.items()):
        row, column = divmod(place, _NUMBERS_IN_ROW)
        corner, title = (
            (column / _NUMBERS_IN_ROW, 1 - row / rows),
            with_unit(*_QUANTITIES.get(name, (name, None))),
        )
        for text, drop, colour, size in ((title, 0, style.MUTED, 8.5), (described(number), 12, "black", 9.5)):
            axes.annotate(
                text.replace("-", "−"),
                corner,
                (0, -drop),
                "axes fraction",
                "offset points",
                va="top",
                in_layout=False,
                color=colour,
                size=size,
            )


def _close_up(trace: CellTrace) -> tuple[float, float]:
    """Return the times around the model's first move, until most of that move is done."""
    moved = np.abs(trace.model - trace.model[0])
    onset, peak = (int((moved > share * moved.max()).argmax()) for share in (0.02, 0.8))
    # A clamp's current, or the response to a short pulse, peaks at once and then decays.
    done = (
        peak + 2 * int((moved[peak:] < 0.3 * moved.max()).argmax()) if peak - onset < _FEW_SAMPLES else peak
    )
    last = min(len(trace.t) - 1, max(onset + 4 * _FEW_SAMPLES, done))
    length = min(trace.t[last] - trace.t[onset], _ZOOM_SHARE * float(np.ptp(trace.t)))
    return trace.t[onset] - 0.15 * length, trace.t[onset] + length


def _plot_traces(
    curves: Axes, residuals: Axes, traces: Sequence[CellTrace], span: tuple[float, float], factor: float
) -> list[Line2D]:
    lines = []
    for trace, colour in zip(traces, style.COLOURS, strict=False):
        within = slice(*np.searchsorted(trace.t, span))
        times, data, model = trace.t[within], factor * trace.data[within], factor * trace.model[within]
        lines += curves.plot(*thinned_line(times, data), color=colour, linewidth=1.1, alpha=0.75)
        (modelled,) = curves.plot(*thinned_line(times, model), color="black", linewidth=0.8, zorder=3)
        residuals.plot(*thinned_line(times, data - model), color=colour, linewidth=0.7, alpha=0.65)
    residuals.axhline(0, color="black", linewidth=0.8, zorder=3)
    curves.tick_params(labelbottom=False)
    for axes in (curves, residuals):
        axes.margins(x=0.01)
    return [*lines, modelled]


def _legend_above(axes: Axes, lines: Sequence[Line2D], names: Sequence[str]) -> None:
    texts = [plain(name, 44).replace(" -", " −") for name in names]
    columns = max(1, min(len(texts), 100 // (8 + max(map(len, texts)))))
    legend = axes.legend(
        lines,
        ["name"] * len(lines),
        ncols=columns,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0.2,
        handlelength=1.3,
        columnspacing=1.2,
    )
    for text, name in zip(legend.get_texts(), texts, strict=True):
        text.set(text=name, parse_math=False)


def draw_overview(file: CellsFile, figure: Figure) -> None:
    """Draw each cell's main properties and their intervals, a cell to a line."""
    cells = file.cells
    counts = Counter(cell.verdict or "without a result" for cell in cells)
    facts = [counted(len(cells), "cell"), *(f"{count:,} {name}" for name, count in counts.items())]
    height = 1.1 + 0.22 * min(len(cells), _MOST_NAMED)
    style.sheet(
        figure,
        height,
        title=file.label or "Cells",
        facts=[*facts, "bars are 95% intervals"],
        warnings=file.warnings,
    )
    panels = figure.subplots(1, len(_IN_OVERVIEW), sharey=True)
    for axes, name in zip(panels, _IN_OVERVIEW, strict=True):
        _plot_property(axes, cells, name)
    panels[0].set_ylim(len(cells) - 0.4, -0.6)
    if len(cells) <= _MOST_NAMED:
        panels[0].set_yticks(range(len(cells)), [plain(cell.name, 28) for cell in cells], parse_math=False)
    else:
        panels[0].set_ylabel("Cell")
    marks = {
        verdict: Line2D([], [], color=style.COLOURS[colour], marker=marker, linestyle="", markersize=4.5)
        for verdict, (colour, marker) in _VERDICT_LOOKS.items()
        if verdict in counts
    }
    if marks:
        style.legend_beside(panels[-1], list(marks.values()), list(marks))


def _plot_property(axes: Axes, cells: Sequence[CharacterizedCell], name: str) -> None:
    """Draw one property of every cell. An interval that is open, or very long, runs off the panel."""
    found = [(row, cell, cell.properties[name]) for row, cell in enumerate(cells) if name in cell.properties]
    largest = max((number.value for *_, number in found), default=1)
    reach = max((min(number.high or np.inf, 1.5 * largest) for *_, number in found), default=1)
    left, right = 0.0, 1.05 * reach
    if name == "alpha":
        left, right = min([0.55, *(number.value for *_, number in found)]) - 0.05, 1.02
    for row, cell, number in found:
        colour, marker = _VERDICT_LOOKS[cell.verdict or "inconclusive"]
        ends = [left if number.low is None else number.low, right if number.high is None else number.high]
        axes.plot(ends, [row, row], color=style.COLOURS[colour], linewidth=1.2)
        axes.plot(number.value, row, marker, color=style.COLOURS[colour], markersize=4.5)
    axes.set(xlim=(left, right), xlabel=with_unit(*PROPERTIES[name]))
    axes.grid(True)
    axes.tick_params(left=False)
