"""A drawing of the cell, coloured by voltage, with its electrodes and probes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar  # type: ignore[import-untyped]

from fracable.plots import style
from fracable.plots.curves import MAP
from fracable.results import Solution, SolveFile
from fracable.results.slicing import Slab
from fracable.text import quantity, with_unit
from solver import Site, SolvedTree
from solver.arrays import Floats, Indices

_SOMA = 1
_MOST_SEGMENTS = 30_000
_MOST_VECTOR_SEGMENTS = 10_000
_MOST_MARKS = 200
_THINNEST, _THICKEST = 0.7, 4.0
"""The widths of lines, in points. True to scale, most dendrites would be too thin to see."""
_TYPES = {"other": "#b3a27a", "soma": "#1b2733", "axon": "#aab4be", "basal": "#5f7f9c", "apical": "#3d4f61"}
"""The colours by SWC type number, from 0."""
_VOLTAGES = ListedColormap(colormaps["plasma"](np.linspace(0, 0.87, 256)))  # its yellow end is lost on white
_ELECTRODES = {
    "point_source": ("v", "current"),
    "clamp": ("s", "clamp"),
    "pipette": ("^", "pipette"),
    "synapse": (".", "synapse"),
}


def draw_cell(
    file: SolveFile,
    axes: Axes,
    figure: Figure,
    probe_pens: Mapping[str, dict[str, Any]],
    *,
    by_impedance: bool = False,
) -> None:
    """Colour the cell by its impedance map, by the frame that is furthest from rest, or else by type."""
    solution = file.solution
    tree = solution.tree
    assert tree
    plane = _widest_plane(tree)
    points = np.column_stack([getattr(tree, name) for name in plane])
    if by_impedance:
        row = len(file.names_in(MAP)) - 1
        magnitudes = solution.curves(MAP, slice(row, row + 1), slice(1)).ravel()
        lowest, highest = style.visible_range(magnitudes.min(), magnitudes.max())
        scale = (LogNorm if 0 < 10 * lowest < highest else Normalize)(lowest, highest)
        _colour(axes, figure, tree, points, magnitudes, scale, with_unit("|Z|", file.unit_of(MAP)))
        frequency = quantity(solution.frequencies[0], file.unit_of("frequency"))
        style.set_title(axes, f"{file.names_in(MAP)[row].capitalize()} impedance, {frequency}")
    elif len(solution.t):
        t, u = _most_excited_frame(solution, file.request(with_inputs=False)["problem"]["equation"]["rest"])
        scale = Normalize(*style.visible_range(u.min(), u.max()))
        _colour(axes, figure, tree, points, u, scale, with_unit("u", file.units.get("u")))
        style.set_title(axes, f"The cell at t = {quantity(t, file.units.get('t'))}")
    else:
        types = np.where((tree.type > 0) & (tree.type < len(_TYPES)), tree.type, 0).astype(float)
        colours = {"cmap": ListedColormap(list(_TYPES.values())), "norm": Normalize(-0.5, len(_TYPES) - 0.5)}
        _draw_branches(axes, tree, points, types, colours)
        style.set_title(axes, "The cell")
        hint = "output.times would colour it by voltage"
        axes.text(1, -0.04, hint, transform=axes.transAxes, ha="right", size=8, color=style.MUTED)
    _mark_sites(axes, solution.sites, plane, probe_pens)
    _frame_with_scale_bar(axes, points, float(tree.radius.max()))


def _colour(
    axes: Axes, figure: Figure, tree: SolvedTree, points: Floats, values: Floats, scale: Normalize, label: str
) -> None:
    lines = _draw_branches(axes, tree, points, values, {"cmap": _VOLTAGES, "norm": scale})
    bar = axes.inset_axes((0.42, -0.04, 0.55, 0.025))
    figure.colorbar(lines, cax=bar, orientation="horizontal", label=label)
    if not isinstance(scale, LogNorm):
        bar.locator_params(nbins=4)


def _widest_plane(tree: SolvedTree) -> tuple[str, ...]:
    """Return x and y, as the microscope saw them, unless the cell is nearly edge-on in that plane."""
    extents = {name: float(np.ptp(getattr(tree, name))) for name in "xyz"}
    thinnest = min("xy", key=extents.__getitem__)
    return tuple("xy" if extents[thinnest] >= extents["z"] / 3 else "xyz".replace(thinnest, ""))


def _most_excited_frame(solution: Solution, rest: float) -> tuple[float, Floats]:
    (t, _), frames = Slab(solution, np.arange(len(solution.t)), 1).with_fewer_frames(4)
    index = int(abs(frames - rest).max(axis=1).argmax())
    return float(t[index]), frames[index]


def _segments(tree: SolvedTree) -> tuple[Indices, Indices]:
    """Return the rows at both ends of each segment. In a very large tree, a segment spans several samples."""
    by_id = np.argsort(tree.id)
    rows = np.arange(len(tree.id))
    parents = np.where(tree.parent < 0, rows, by_id[np.searchsorted(tree.id[by_id], tree.parent)])
    kept = (rows % math.ceil(len(rows) / _MOST_SEGMENTS) == 0) | (parents == rows)
    nearest_kept = np.where(kept, rows, parents)
    while not kept[nearest_kept].all():
        nearest_kept = nearest_kept[nearest_kept]
    ends = np.flatnonzero(kept & (parents != rows))
    return nearest_kept[parents[ends]], ends


def _draw_branches(
    axes: Axes, tree: SolvedTree, points: Floats, values: Floats, colours: dict[str, Any]
) -> LineCollection:
    starts, ends = _segments(tree)
    widths = np.clip(1.6 * tree.radius[ends], _THINNEST, _THICKEST)
    segments: Any = np.stack([points[starts], points[ends]], axis=1)
    lines = LineCollection(segments, array=values[ends], linewidths=widths, capstyle="round", **colours)
    lines.set_rasterized(len(ends) > _MOST_VECTOR_SEGMENTS)
    axes.add_collection(lines)
    soma = np.flatnonzero(tree.type == _SOMA)[:_MOST_MARKS]
    soma = soma[:1] if len(soma) == 3 and np.ptp(tree.radius[soma]) == 0 else soma  # three points, one sphere
    sizes = 2 * tree.radius[soma]
    placement: dict[str, Any] = {"units": "xy", "offsets": points[soma], "offset_transform": axes.transData}
    axes.add_collection(
        EllipseCollection(sizes, sizes, 0, array=values[soma], zorder=3, **placement, **colours),
        autolim=False,
    )
    return lines


def _mark_sites(
    axes: Axes, sites: list[Site], plane: tuple[str, ...], probe_pens: Mapping[str, dict[str, Any]]
) -> None:
    legend: dict[str, Line2D] = {}
    shown = [site for site in sites if site.role != "probe" or site.name in probe_pens]
    synapses = [site for site in shown if site.role == "synapse"]
    others = [site for site in shown if site.role != "synapse"]  # which many synapses must not crowd out
    for site in (*style.spread(synapses, _MOST_MARKS), *style.spread(others, _MOST_MARKS)):
        across, up = (getattr(site, name) for name in plane)
        if site.role in ("probe", "pipette") and site.name in probe_pens:
            ring = probe_pens[site.name]["color"]
            axes.plot(across, up, "o", ms=11, mfc="none", mec=ring, mew=1.8, zorder=4, clip_on=False)
        if site.role != "probe":
            marker, name = _ELECTRODES[site.role]
            [legend[name]] = axes.plot(across, up, marker, ms=5.5, mfc="white", mec="black", zorder=5)
    if legend:
        axes.legend(
            legend.values(),
            legend,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            borderpad=0.1,
            handletextpad=0,
            columnspacing=0.5,
            borderaxespad=0.3,
        )


def _frame_with_scale_bar(axes: Axes, points: Floats, largest_radius: float) -> None:
    lowest, highest = points.min(axis=0) - largest_radius, points.max(axis=0) + largest_radius
    axes.update_datalim([lowest, highest])
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.set_axis_off()
    room = float((highest - lowest).max()) / 4
    decade = 10 ** math.floor(math.log10(room))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= room)
    place: dict[str, Any] = {"bbox_to_anchor": (0.02, -0.015), "bbox_transform": axes.transAxes}
    axes.add_artist(
        AnchoredSizeBar(
            axes.transData, length, f"{length:g} µm", "upper left", sep=4, frameon=False, borderpad=0, **place
        )
    )
