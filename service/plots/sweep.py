"""The figure of a sweep: the members' traces laid over each other, or without probes their last frames."""

import json
import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from service.plots import look
from service.plots.traces import plot_trace
from worker.results import SweepFile
from worker.results.reader import SweepMember
from worker.results.slicing import Slab

_PANELS = 3
_PROFILE_POINTS = 2000
_PANEL_HEIGHT = 2.6
_LEGEND_LINE_HEIGHT = 0.19
_SYMBOLS = {"equation.alpha1": "α₁", "equation.alpha2": "α₂", "equation.k1": "k₁", "equation.k2": "k₂"}


def draw_sweep(file: SweepFile) -> Figure:
    members = list(file.members())
    succeeded = [member for member in members if not member.failure]
    drawn = look.spread(succeeded, look.MOST_LINES)
    probes = look.spread(range(len(file.probe_names)), _PANELS)
    rows = max(len(probes), 1)
    facts = _facts(file, members, len(drawn))
    if len(probes) < len(file.probe_names):
        facts.append(f"{len(probes)} of {len(file.probe_names):,} probes")
    height = max(rows * _PANEL_HEIGHT, (len(drawn) + 2) * _LEGEND_LINE_HEIGHT, 4)
    figure = look.sheet(height, title=file.label or "Sweep", facts=facts, warnings=file.warnings)
    panels = list(figure.subplots(rows, 1, squeeze=False, sharex=True)[:, 0])
    dashes = _dashes(file) if len(drawn) == len(members) else 1
    styles = [look.line_style(index, dashes) for index in range(len(drawn))]
    for axes, probe in zip(panels, probes, strict=False):
        for member, style in zip(drawn, styles, strict=True):
            plot_trace(axes, member, probe, style)
        look.label_axes(axes, "t", "u", file.units)
        look.set_title(axes, file.probe_names[probe])
        axes.label_outer()
    if not probes:
        _last_frames(file, panels[0], drawn, styles)
    look.legend_beside(panels[0], [Line2D([], [], **style) for style in styles], list(map(_name, drawn)))
    return figure


def _facts(file: SweepFile, members: list[SweepMember], drawn: int) -> list[str]:
    facts = [f"{len(members):,} member{'s' * (len(members) > 1)}"]
    if failed := sum(1 for member in members if member.failure):
        facts.append(f"{failed:,} failed")
    if drawn < len(members) - failed:
        facts.append(f"{drawn} drawn")
    for title, norms in (
        ("largest max error", [member.errors for member in members]),
        ("largest estimated error", [member.error_estimate for member in members]),
    ):
        if any(norms):
            largest = max(norm.max for norm in norms if norm)
            facts.append(f"{title} {look.quantity(largest, file.units.get('u'), 2)}")
    return facts


def _dashes(file: SweepFile) -> int:
    """Where there are enough of each, dashes tell the last key's values apart, and colours the others'."""
    *others, last = map(len, file.vary.values())
    return last if others and last <= len(look.DASHES) and np.prod(others) <= len(look.COLOURS) else 1


def _name(member: SweepMember) -> str:
    return ", ".join(f"{_short(key)} = {_text(value)}" for key, value in member.values.items())


def _short(key: str) -> str:
    return _SYMBOLS.get(key) or re.sub(r"^(equation|membrane|parameters|grid)\.", "", key)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _last_frames(
    file: SweepFile, axes: Axes, members: list[SweepMember], styles: list[dict[str, Any]]
) -> None:
    title = "Last frame"
    for member, style in zip(members, styles, strict=True):
        (*_, x), [u] = Slab(member, np.array([len(member.t) - 1]), 1).thinned(_PROFILE_POINTS)
        if u.ndim == 2:
            title, u = "Last frame, highest value along y", u.max(axis=0)
        axes.plot(x, u, **style)
    look.label_axes(axes, "x", "u", file.units)
    look.set_title(axes, title)
