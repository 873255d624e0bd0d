"""The figure of a solve: its curves, and a space-time map (1D), snapshots (2D) or the cell (a tree)."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from scipy.interpolate import make_interp_spline

from fracable.plots import style
from fracable.plots.curves import (
    BODE,
    MAP,
    SPIKE_ROW,
    TRACES,
    label_curves,
    mark_spikes,
    plot_by_distance,
    plot_curve,
    shows_time,
)
from fracable.plots.tree import draw_cell
from fracable.results import SolveFile
from fracable.results.outputs import QUANTITIES
from fracable.results.slicing import Slab
from fracable.results.solutions import cell_facts, error_facts
from fracable.text import counted, plain, quantity, with_unit
from solver.arrays import Floats

_MAP_POINTS = 400
_SMOOTH_POINTS = 150
_PROFILES = 6
_SNAPSHOTS = 3
_MAP_FREQUENCIES = 4
_MOST_CURVES = 12
_TRUE_TO_SCALE_UP_TO = 3
_ROW_HEIGHT = 2.9
_TREE_HEIGHT = 4.8


def draw_solve(file: SolveFile, figure: Figure) -> None:
    solution = file.solution
    in_time = shows_time(file, [solution])
    traces = [variable for variable in TRACES if in_time and file.holds(variable)]
    bode = [variable for variable in BODE if file.holds(variable)]
    rows: list[tuple[float, Callable[[SubplotSpec], None]]] = []
    if solution.tree and (traces or bode or len(solution.t) or not file.holds(MAP)):
        rows.append((_TREE_HEIGHT, partial(_cell_beside_curves, file, traces or bode, figure)))
        bode = bode if traces else []
    elif in_time and not solution.tree:
        if len(solution.t) and len(solution.x) > 1:
            rows.append((_ROW_HEIGHT, partial(_frames, file, figure)))
        rows += [(_ROW_HEIGHT, partial(_curves_in_a_row, file, [variable], figure)) for variable in traces]
    if bode:
        rows.append((_ROW_HEIGHT, partial(_curves_in_a_row, file, bode, figure)))
    if file.holds(MAP):
        rows.append((_TREE_HEIGHT, partial(_impedance_map, file, figure)))
    heights = [height for height, _ in rows] or [_ROW_HEIGHT]
    title = file.label or "Solution of the fractional cable equation"
    style.sheet(figure, sum(heights), title=title, facts=_facts(file), warnings=file.warnings)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    for index, (_, draw) in enumerate(rows):
        draw(grid[index])


def _curves_in_a_row(file: SolveFile, variables: list[str], figure: Figure, row: SubplotSpec) -> None:
    panels = _side_by_side(row, len(variables)) if variables[1:] else [figure.add_subplot(row)]
    for variable, axes in zip(variables, panels, strict=True):
        _curves(file, variable, axes, with_legend=variable == variables[-1])


def _impedance_map(file: SolveFile, figure: Figure, row: SubplotSpec) -> None:
    """Draw the cell at the first frequency, beside the impedance by distance at a few."""
    solution, names = file.solution, file.names_in(MAP)
    grid = row.subgridspec(len(names), 2, wspace=0.05)
    draw_cell(file, figure.add_subplot(grid[:, 0]), figure, {}, by_impedance=True)
    chosen = style.spread(range(len(solution.frequencies)), _MAP_FREQUENCIES)
    for index, name in enumerate(names):
        axes = figure.add_subplot(grid[index, 1])
        dots = [
            plot_by_distance(axes, solution, index, each, style.line_style(rank))
            for rank, each in enumerate(chosen)
        ]
        label_curves(axes, file, MAP)
        style.set_title(axes, f"{name.capitalize()} impedance")
        if not index:
            labels = [quantity(solution.frequencies[each], file.unit_of("frequency")) for each in chosen]
            style.legend_beside(axes, [Line2D([], [], color=dot.get_color()) for dot in dots], labels)


def _cell_beside_curves(file: SolveFile, variables: list[str], figure: Figure, row: SubplotSpec) -> None:
    grid = row.subgridspec(max(len(variables), 1), 2 if variables else 1, wspace=0.05)
    pens = {file.probe_names[row]: pen for row, pen in _pens(file, "probes").items()}
    draw_cell(file, figure.add_subplot(grid[:, 0]), figure, pens)
    for index, variable in enumerate(variables):
        _curves(file, variable, figure.add_subplot(grid[index, 1]), with_legend=variable != BODE[-1])


def _frames(file: SolveFile, figure: Figure, row: SubplotSpec) -> None:
    if file.solution.y is not None:
        _snapshots(file, _side_by_side(row, min(_SNAPSHOTS, len(file.solution.t))), figure)
    elif len(file.solution.t) > 1:
        left, right = _side_by_side(row, 2)
        _space_time(file, left, figure)
        _profiles(file, right)
    else:
        _profiles(file, figure.add_subplot(row))


def _side_by_side(row: SubplotSpec, count: int) -> list[Axes]:
    return list(row.subgridspec(1, count, wspace=0.06).subplots(squeeze=False)[0])


def _facts(file: SolveFile) -> list[str]:
    problem, solution = file.request(with_inputs=False)["problem"], file.solution
    orders = {symbol: problem["equation"].get(key) for key, symbol in style.ORDER_SYMBOLS.items()}
    if orders["α₃"] == 1:
        del orders["α₃"]
    if solution.tree:
        size = counted(len(solution.x), "sample")
    elif problem.get("cell"):
        size = "a cell without a reconstruction"
    else:
        cells = " × ".join(str(len(axis) - 1) for axis in (solution.x, solution.y) if axis is not None)
        size = f"{cells} cells"
    if solution.steps not in (None, problem["grid"]["nt"]):
        size = f"{solution.scheme} in {solution.steps:,} steps, {size}"
    elif not solution.tree:
        size = f"{solution.scheme}, {size}"
    return [
        ", ".join(f"{symbol} = {order:.4g}" for symbol, order in orders.items() if order is not None),
        f"{size}, nt = {problem['grid']['nt']}",
        *cell_facts(solution, problem).values(),
        *_spike_facts(solution.spikes),
        *map(" ".join, error_facts([solution], file.units.get("u")).items()),
    ]


def _spike_facts(spikes: dict[str, Floats] | None) -> list[str]:
    if not spikes:
        return []
    name = max(spikes, key=lambda name: len(spikes[name]))
    return [
        f"{counted(len(spikes[name]), 'spike')} at {plain(name, 30)}" if len(spikes[name]) else "no spikes"
    ]


def _frame(file: SolveFile, index: int, points: int) -> tuple[list[Floats], Floats]:
    """Return a frame's axes (y in 2D, then x) and its values."""
    axes, values = Slab(file.solution, np.array([index]), 1).thinned(points)
    return axes[1:], values[0]


def _time_of(file: SolveFile, index: int) -> str:
    return quantity(file.solution.t[index], file.units.get("t"))


def _colour_scale(*blocks: Floats) -> Normalize:
    return Normalize(*style.visible_range(min(map(np.min, blocks)), max(map(np.max, blocks))))


def _map(axes: Axes, across: Floats, up: Floats, values: Floats, scale: Normalize) -> QuadMesh:
    axes.spines[:].set_visible(True)
    axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    fine_across, fine_up = _subdivided(across), _subdivided(up)
    rows = make_interp_spline(up, values, k=1)(fine_up)
    smooth = make_interp_spline(across, rows, k=1, axis=1)(fine_across)
    return axes.pcolormesh(
        fine_across, fine_up, smooth, norm=scale, cmap="viridis", shading="nearest", rasterized=True
    )


def _subdivided(nodes: Floats) -> Floats:
    """Return the nodes, and enough points between them that a coarse grid is not drawn as blocks."""
    parts = math.ceil(_SMOOTH_POINTS / len(nodes))
    return np.interp(np.arange((len(nodes) - 1) * parts + 1) / parts, np.arange(len(nodes)), nodes)


def _space_time(file: SolveFile, axes: Axes, figure: Figure) -> None:
    (t, x), u = Slab(file.solution, np.arange(len(file.solution.t)), 1).thinned(_MAP_POINTS)
    mesh = _map(axes, t, x, u.T, _colour_scale(u))
    style.label_axes(axes, "t", "x", file.units, grid=False)
    style.set_title(axes, "Space and time")
    figure.colorbar(mesh, ax=axes, label=with_unit("u", file.units.get("u")), pad=0.02)


def _profiles(file: SolveFile, axes: Axes) -> None:
    frames = style.spread(range(len(file.solution.t)), _PROFILES)
    shades = colormaps["plasma"](np.linspace(0, 0.85, len(frames)))
    lines = []
    for index, shade in zip(frames, shades, strict=True):
        [x], u = _frame(file, index, 5 * _MAP_POINTS)
        lines += axes.plot(x, u, color=shade)
    style.label_axes(axes, "x", "u", file.units)
    style.set_title(axes, "Profiles")
    style.legend_beside(axes, lines, [f"t = {_time_of(file, index)}" for index in frames])


def _snapshots(file: SolveFile, panels: list[Axes], figure: Figure) -> None:
    indices = range(len(file.solution.t))
    if len(indices) > len(panels) and np.ptp(_frame(file, 0, _MAP_POINTS)[1]) == 0:
        chosen = style.spread(indices, len(panels) + 1)[1:]  # a uniform start shows nothing
    else:
        chosen = style.spread(indices, len(panels))
    frames = [_frame(file, index, _MAP_POINTS) for index in chosen]
    scale = _colour_scale(*(u for _, u in frames))
    for axes, index, ((y, x), u) in zip(panels, chosen, frames, strict=True):
        mesh = _map(axes, x, y, u, scale)
        style.label_axes(axes, "x", "y", file.units, grid=False)
        style.set_title(axes, f"t = {_time_of(file, index)}")
        if 1 / _TRUE_TO_SCALE_UP_TO <= np.ptp(x) / np.ptp(y) <= _TRUE_TO_SCALE_UP_TO:
            axes.set_aspect("equal")
    for axes in panels[1:]:
        axes.set(ylabel="", yticklabels=[])
    bar = panels[-1].inset_axes((1.06, 0, 0.05, 1))
    figure.colorbar(mesh, cax=bar, label=with_unit("u", file.units.get("u")))


def _pens(file: SolveFile, variable: str) -> dict[int, dict[str, Any]]:
    """Choose the rows of a variable to draw, and the line of each."""
    chosen = style.spread(range(len(file.names_in(variable))), _MOST_CURVES)
    return {row: style.line_style(rank) for rank, row in enumerate(chosen)}


def _curves(file: SolveFile, variable: str, axes: Axes, *, with_legend: bool = True) -> None:
    names, pens, title = file.names_in(variable), _pens(file, variable), QUANTITIES[variable].title
    lines = [plot_curve(axes, file.solution, variable, row, pen) for row, pen in pens.items()]
    label_curves(axes, file, variable)
    spikes = file.solution.spikes if variable == "probes" else None
    fired = [row for row in pens if spikes and len(spikes.get(names[row], ()))]
    if spikes and fired:
        lowest, highest = axes.get_ylim()
        axes.set_ylim(lowest, lowest + (highest - lowest) / (1 - SPIKE_ROW * len(fired)))
        for rank, row in enumerate(fired):
            mark_spikes(axes, spikes[names[row]], rank, pens[row]["color"])
    if len(pens) < len(names):
        title = (
            f"{len(pens)} of {len(names):,} probes"
            if variable == "probes"
            else f"{title}: {len(pens)} of {len(names):,}"
        )
    style.set_title(axes, title)
    if with_legend:
        style.legend_beside(axes, lines, [names[row] for row in pens], 20 if file.solution.tree else 40)
