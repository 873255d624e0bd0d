"""The figure of a sweep: the members' curves laid over each other, or else their last frames."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fracable.plots import style
from fracable.plots.curves import BODE, MAP, TRACES, label_curves, plot_curve, shows_time
from fracable.results import SweepFile
from fracable.results.layout import as_text
from fracable.results.outputs import OUTPUT_OF
from fracable.results.slicing import Slab
from fracable.results.solutions import SweepMember, error_facts
from fracable.results.writers import dimension_names
from fracable.text import plain, with_unit

_PANELS = 3
_MOST_FIRING_LINES = 8
_PROFILE_POINTS = 2000
_LONGEST_NAME = 60
_LONGEST_VALUE = 24
_PANEL_HEIGHT = 2.6
_LEGEND_LINE_HEIGHT = 0.19
_SYMBOLS = {
    f"equation.{key}": symbol for key, symbol in (style.ORDER_SYMBOLS | {"k1": "k₁", "k2": "k₂"}).items()
}


def draw_sweep(file: SweepFile, figure: Figure) -> None:
    members = list(file.members())
    succeeded = [member for member in members if not member.failure]
    drawn = style.spread(succeeded, style.MOST_LINES)
    panels = _choose_panels(file, drawn)
    rows = max(len(panels), 1)
    facts = _facts(file, members, len(drawn))
    for noun, variables in {"probes": ("probes", *BODE), "currents": ("currents",)}.items():
        shown, count = (
            len({row for variable, row in panels if variable in variables}),
            len(file.names_in(variables[0])),
        )
        if shown < count:
            facts.append(f"{shown} of {count:,} {noun}")
    heights = [max(rows * _PANEL_HEIGHT, (len(drawn) + 2) * _LEGEND_LINE_HEIGHT, 4)]
    fires = file.holds("spikes") and np.nanmax(file.whole("spike_count")) > 0
    heights += [_PANEL_HEIGHT] if fires else []
    style.sheet(figure, sum(heights), title=file.label or "Sweep", facts=facts, warnings=file.warnings)
    # The legend hangs on an axes of its own, which is as tall as all the panels together.
    grid = figure.add_gridspec(len(heights), 2, width_ratios=(1000, 1), height_ratios=heights, wspace=0)
    if fires:
        _firing(file, succeeded, *grid[1, 0].subgridspec(1, 2, wspace=0.06).subplots(squeeze=False)[0])
    column = list(grid[0, 0].subgridspec(rows, 1).subplots(squeeze=False)[:, 0])
    margin = figure.add_subplot(grid[0, 1], frame_on=False, xticks=[], yticks=[])
    dashes = _dashes(file) if len(drawn) == len(members) else 1
    styles = [style.line_style(index, dashes) for index in range(len(drawn))]
    for axes, (variable, row) in zip(column, panels, strict=False):
        for member, pen in zip(drawn, styles, strict=True):
            plot_curve(axes, member, variable, row, pen)
        label_curves(axes, file, variable)
        remark = " impedance at the first frequency" if variable == MAP else ""
        style.set_title(axes, file.names_in(variable)[row] + remark)
    for axes, above, below in zip(column, panels, panels[1:], strict=False):
        if OUTPUT_OF[above[0]].axes == OUTPUT_OF[below[0]].axes:
            axes.set_xlabel("")
    if not panels:
        _last_frames(file, column[0], drawn, styles)
    names = [_name(member, file.vary) for member in drawn]
    style.legend_beside(margin, [Line2D([], [], **pen) for pen in styles], names, _LONGEST_NAME)


def _choose_panels(file: SweepFile, members: list[SweepMember]) -> list[tuple[str, int]]:
    """Return the variable and the row that each panel shows. The more variables, the fewer rows of each."""
    variables = [name for name in (*TRACES, *BODE, MAP) if file.holds(name)]
    if not shows_time(file, members):
        variables = [name for name in variables if name not in TRACES]
    each = max(1, (_PANELS + (len(variables) > 1)) // max(len(variables), 1))
    rows = {variable: range(len(file.names_in(variable))) for variable in variables}
    return [
        (name, row) for name in variables for row in (style.spread(rows[name], each) if each > 1 else [0])
    ]


def _facts(file: SweepFile, members: list[SweepMember], drawn: int) -> list[str]:
    facts = [f"{len(members):,} member{'s' * (len(members) > 1)}"]
    if failed := sum(1 for member in members if member.failure):
        facts.append(f"{failed:,} failed")
    if drawn < len(members) - failed:
        facts.append(f"{drawn} drawn")
    return [
        *facts,
        *(f"largest {name} {size}" for name, size in error_facts(members, file.units.get("u")).items()),
    ]


def _dashes(file: SweepFile) -> int:
    """Return how many dashes to use. If there are enough, they tell the last key's values apart."""
    *others, last = map(len, file.vary.values())
    return last if others and last <= len(style.DASHES) and np.prod(others) <= len(style.COLOURS) else 1


def _firing(file: SweepFile, members: list[SweepMember], of_counts: Axes, of_rates: Axes) -> None:
    """Draw the number and the rate of spikes against the key that has the most values.

    There is a line for each setting of the other keys, at the first probe that fires; without other keys, one
    for each probe. The rate is that between the first spike and the last, so it needs two.
    """
    key = max(reversed(file.vary), key=lambda key: len(file.vary[key]))
    values, has_others = file.vary[key], math.prod(map(len, file.vary.values())) > len(file.vary[key])
    is_numeric = all(type(value) in (int, float) for value in values)
    most = np.fmax.reduce(file.whole("spike_count").reshape(-1, len(file.probe_names)))
    probes = [name for name, count in zip(file.probe_names, most, strict=True) if count > 0]
    lines: dict[str, list[tuple[float, int, float]]] = {}
    for member, probe in itertools.product(members, probes[:1] if has_others else probes):
        if (times := (member.spikes or {}).get(probe)) is not None:
            place = member.values[key] if is_numeric else values.index(member.values[key]) + 1
            rate = 1000 * (len(times) - 1) / np.ptp(times) if len(times) > 1 else 0
            name = _name(member, file.vary, without=key) if has_others else probe
            lines.setdefault(name, []).append((place, len(times), rate))
    shown, drawn = style.spread(list(lines), _MOST_FIRING_LINES), []
    for rank, name in enumerate(shown):
        places, counts, rates = np.transpose(sorted(lines[name]))
        pen: dict[str, Any] = style.line_style(rank) | {"marker": "o", "markersize": 3.5}
        of_counts.plot(places, counts, **pen)
        drawn += of_rates.plot(places, rates, **pen)
    where = f" at {probes[0]}" if has_others else ""
    for axes, title, label in (
        (of_counts, f"Spikes{where}", "count"),
        (of_rates, "Rate, first spike to last", "Hz"),
    ):
        axes.set_xlabel(plain(_short_names(file.vary)[key], 40) + " #" * (not is_numeric), parse_math=False)
        axes.set_ylabel(label)
        axes.grid(True)
        style.set_title(axes, title)
    of_counts.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend_beside(of_rates, drawn, shown)


def _short_names(vary: dict[str, list[Any]]) -> dict[str, str]:
    return dict(zip(vary, dimension_names(list(vary), version=1), strict=True)) | _SYMBOLS


def _name(member: SweepMember, vary: dict[str, list[Any]], without: str = "") -> str:
    keys = [key for key in vary if len(vary[key]) > 1 and key != without] or list(vary)
    names = _short_names(vary)
    return ", ".join(_setting(names[key], member.values[key], vary[key]) for key in keys)


def _setting(name: str, value: Any, values: list[Any]) -> str:
    """Write `name = value`. A value that is too long for a legend goes by its place in the list."""
    text = f"{value:.6g}" if isinstance(value, float) else as_text(value)
    return f"{name} = {text}" if len(text) <= _LONGEST_VALUE else f"{name} #{values.index(value) + 1}"


def _last_frames(
    file: SweepFile, axes: Axes, members: list[SweepMember], styles: list[dict[str, Any]]
) -> None:
    title = "Last frame"
    for member, pen in zip(members, styles, strict=True):
        if not len(member.t):
            title = "There are no probes and no frames"
            continue
        if member.tree:
            pen = pen | {"linestyle": "", "marker": ".", "markersize": 2}
        (*_, x), [u] = Slab(member, np.array([len(member.t) - 1]), 1).thinned(_PROFILE_POINTS)
        if u.ndim == 2:
            title, u = "Last frame, highest value along y", u.max(axis=0)
        axes.plot(x, u, **pen)
    style.label_axes(axes, "x", "u", file.units)
    if file.holds("sample"):
        axes.set_xlabel(with_unit("distance", file.units.get("x")))
    style.set_title(axes, title)
