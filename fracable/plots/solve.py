"""The figure of a solve: the probes' traces, and a space-time map with profiles (1D) or snapshots (2D)."""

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
from fracable.plots.solutions import plot_trace
from fracable.results import SolveFile
from fracable.results.reader import error_facts
from fracable.results.slicing import Slab
from fracable.text import quantity, with_unit
from solver.arrays import Floats

_MAP_POINTS = 400
_SMOOTH_POINTS = 150
_PROFILES = 6
_SNAPSHOTS = 3
_TRACES = 12
_TRUE_TO_SCALE_UP_TO = 3
_ROW_HEIGHT = 2.9


def draw_solve(file: SolveFile, figure: Figure) -> None:
    problem = file.request(with_inputs=False)["problem"]
    rows = 2 if file.probe_names else 1
    title = file.label or "Solution of the fractional cable equation"
    style.sheet(figure, rows * _ROW_HEIGHT, title=title, facts=_facts(file, problem), warnings=file.warnings)
    grid = figure.add_gridspec(rows, 1)
    if file.solution.y is not None:
        count = min(_SNAPSHOTS, len(file.solution.t))
        _snapshots(file, _side_by_side(grid[0], count), figure)
    elif len(file.solution.t) > 1:
        left, right = _side_by_side(grid[0], 2)
        _space_time(file, left, figure)
        _profiles(file, right)
    else:
        _profiles(file, figure.add_subplot(grid[0]))
    if file.probe_names:
        _probes(file, figure.add_subplot(grid[1]))


def _side_by_side(row: SubplotSpec, count: int) -> list[Axes]:
    return list(row.subgridspec(1, count, wspace=0.06).subplots(squeeze=False)[0])


def _facts(file: SolveFile, problem: dict[str, Any]) -> list[str]:
    solution, equation, unit = file.solution, problem["equation"], file.units.get("u")
    cells = " × ".join(str(len(axis) - 1) for axis in (solution.x, solution.y) if axis is not None)
    facts = [
        f"α₁ = {equation['alpha1']:.4g}, α₂ = {equation['alpha2']:.4g}",
        f"{problem['scheme']}, {cells} cells, nt = {problem['grid']['nt']}",
    ]
    return [*facts, *map(" ".join, error_facts([solution], unit).items())]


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


def _probes(file: SolveFile, axes: Axes) -> None:
    names = file.probe_names
    chosen = style.spread(range(len(names)), _TRACES)
    lines = [
        plot_trace(axes, file.solution, probe, style.line_style(rank)) for rank, probe in enumerate(chosen)
    ]
    style.label_axes(axes, "t", "u", file.units)
    style.set_title(
        axes, "Probes" if len(chosen) == len(names) else f"{len(chosen)} of {len(names):,} probes"
    )
    style.legend_beside(axes, lines, [names[probe] for probe in chosen])
