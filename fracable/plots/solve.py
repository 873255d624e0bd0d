"""The figure of a solve: its curves, and a space-time map (1D), snapshots (2D) or the cell (a tree)."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from scipy.interpolate import make_interp_spline

from fracable.plots import style
from fracable.plots.curves import BODE, TRACES, label_curves, plot_curve, shows_time
from fracable.plots.tree import draw_cell
from fracable.results import SolveFile
from fracable.results.outputs import QUANTITIES
from fracable.results.slicing import Slab
from fracable.results.solutions import cell_facts, error_facts
from fracable.text import counted, quantity, with_unit
from solver.arrays import Floats

_MAP_POINTS = 400
_SMOOTH_POINTS = 150
_PROFILES = 6
_SNAPSHOTS = 3
_MOST_CURVES = 12
_TRUE_TO_SCALE_UP_TO = 3
_ROW_HEIGHT = 2.9
_TREE_HEIGHT = 4.8


def draw_solve(file: SolveFile, figure: Figure) -> None:
    solution = file.solution
    in_time = shows_time(file, [solution])
    traces = [variable for variable in TRACES if in_time and file.holds(variable)]
    bode = [variable for variable in BODE if file.holds(variable)]
    if solution.tree:
        beside, heights = traces or bode, [_TREE_HEIGHT] + [_ROW_HEIGHT] * bool(traces and bode)
    else:
        beside, heights = [], [_ROW_HEIGHT] * (in_time + len(traces) + bool(bode))
    title = file.label or "Solution of the fractional cable equation"
    style.sheet(figure, sum(heights), title=title, facts=_facts(file), warnings=file.warnings)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    rows = (grid[index] for index in range(len(heights)))
    if solution.tree:
        _cell_beside_curves(file, next(rows), beside, figure)
    elif in_time:
        _frames(file, next(rows), figure)
        for variable in traces:
            _curves(file, variable, figure.add_subplot(next(rows)))
    if bode and beside is not bode:
        for variable, axes in zip(bode, _side_by_side(next(rows), 2), strict=True):
            _curves(file, variable, axes, with_legend=variable == bode[-1])


def _cell_beside_curves(file: SolveFile, row: SubplotSpec, variables: list[str], figure: Figure) -> None:
    grid = row.subgridspec(max(len(variables), 1), 2 if variables else 1, wspace=0.05)
    pens = {file.probe_names[row]: pen for row, pen in _pens(file, "probes").items()}
    draw_cell(file, figure.add_subplot(grid[:, 0]), figure, pens)
    for index, variable in enumerate(variables):
        _curves(file, variable, figure.add_subplot(grid[index, 1]), with_legend=variable != BODE[-1])


def _frames(file: SolveFile, row: SubplotSpec, figure: Figure) -> None:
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
    else:
        cells = " × ".join(str(len(axis) - 1) for axis in (solution.x, solution.y) if axis is not None)
        size = f"{problem['scheme']}, {cells} cells"
    electrodes = [*problem.get("point_sources", ()), *problem.get("clamps", ())]
    return [
        ", ".join(f"{symbol} = {order:.4g}" for symbol, order in orders.items() if order is not None),
        f"{size}, nt = {problem['grid']['nt']}",
        *cell_facts(solution, [electrode.get("x") for electrode in electrodes]).values(),
        *map(" ".join, error_facts([solution], file.units.get("u")).items()),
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
    if len(pens) < len(names):
        title = (
            f"{len(pens)} of {len(names):,} probes"
            if variable == "probes"
            else f"{title}: {len(pens)} of {len(names):,}"
        )
    style.set_title(axes, title)
    if with_legend:
        style.legend_beside(axes, lines, [names[row] for row in pens], 20 if file.solution.tree else 40)
