"""What the figures share: style, heading, notes and legends. Users' text enters a figure only here."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from fracable.text import plain, with_unit

T = TypeVar("T")

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1b2733", "#8c8c8c")
DASHES = ("-", "--", ":")
MOST_LINES = len(COLOURS) * len(DASHES)
MUTED = "#586776"
ORDER_SYMBOLS = {"alpha": "α", "alpha1": "α₁", "alpha2": "α₂", "alpha3": "α₃"}

STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.6,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "svg.hashsalt": "fracable",
}

_WIDTH = 9.0
_MARGIN = 0.15
_MOST_WARNINGS = 3
_LONGEST_NAME = 40
_ROUNDING = 1e-9


def spread(entries: Sequence[T], most: int) -> list[T]:
    """Pick at most `most` entries, spread evenly, with the last."""
    picks = np.linspace(len(entries) - 1, 0, min(most, len(entries)))[::-1]
    return [entries[round(pick)] for pick in picks]


def line_style(index: int, dashes: int = 1) -> dict[str, Any]:
    """Return the colour and dash of a line. With `dashes` above 1, that many in a row share a colour."""
    dash, colour = divmod(index, len(COLOURS)) if dashes == 1 else divmod(index, dashes)[::-1]
    return {"color": COLOURS[colour], "linestyle": DASHES[dash]}


def sheet(
    figure: Figure, height: float, *, title: str, facts: Sequence[str], warnings: Sequence[str]
) -> None:
    """Lay out an empty figure with `height` inches for axes, between a heading and the warnings."""
    notes = [f"Warning: {plain(warning, 260)}" for warning in warnings[:_MOST_WARNINGS]]
    if len(warnings) > _MOST_WARNINGS:
        notes.append(f"The result holds {len(warnings) - _MOST_WARNINGS} more.")
    above = [
        *_lines([plain(title, 150)], size=13, weight="bold"),
        *_lines(_joined(facts), size=9, color=MUTED),
    ]
    below = _lines(notes, size=8, color="#8a5a00")
    top, bottom = (_MARGIN + sum(map(_height, lines)) for lines in (above, below))
    total = top + height + bottom
    figure.set_size_inches(_WIDTH, total)
    area = (_MARGIN / _WIDTH, bottom / total, 1 - 2 * _MARGIN / _WIDTH, height / total)
    figure.set_layout_engine("constrained", rect=area, h_pad=0.08)
    for lines, level in ((above, total - _MARGIN), (below, bottom)):
        for line in lines:
            figure.text(area[0], level / total, va="top", parse_math=False, **line)
            level -= _height(line)


def _joined(facts: Sequence[str]) -> list[str]:
    """Put as many whole facts on each line as fit."""
    lines: list[str] = []
    for fact in facts:
        if lines and len(_wrapped(longer := f"{lines[-1]}  ·  {fact}", FontProperties(size=9))) == 1:
            lines[-1] = longer
        else:
            lines.append(fact)
    return lines


def _lines(
    paragraphs: Sequence[str], *, size: float, weight: str = "normal", color: str = "black"
) -> list[dict[str, Any]]:
    """Return arguments of `Figure.text`. Lines are broken here, because the layout needs their height."""
    font = FontProperties(size=size, weight=weight)
    return [{"s": line, "font": font, "color": color} for text in paragraphs for line in _wrapped(text, font)]


def _wrapped(text: str, font: FontProperties) -> list[str]:
    letters, room = len(text) + 1, 72 * (_WIDTH - 3 * _MARGIN)
    while True:
        lines = textwrap.wrap(text, letters)
        widths = (text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines)
        widest = max(widths, default=0)
        if widest <= room:
            return lines
        letters = int(letters * room / widest)


def _height(line: Mapping[str, Any]) -> float:
    return 1.45 * float(line["font"].get_size()) / 72


def visible_range(lowest: float, highest: float) -> tuple[float, float]:
    """Widen a range whose ends differ by rounding alone, which would otherwise fill the picture."""
    size = max(abs(lowest), abs(highest))
    margin = (0.01 * size or 1.0) if highest - lowest <= _ROUNDING * size else 0.0
    return lowest - margin, highest + margin


def label_axes(axes: Axes, across: str, up: str, units: Mapping[str, str], *, grid: bool = True) -> None:
    axes.set(xlabel=with_unit(across, units.get(across)), ylabel=with_unit(up, units.get(up)))
    axes.grid(grid)
    axes.margins(x=0)
    if up == "u" and np.isfinite(axes.dataLim.intervaly).all():
        axes.update_datalim([(0, u) for u in visible_range(*axes.dataLim.intervaly)], updatex=False)


def set_title(axes: Axes, title: str) -> None:
    axes.set_title(plain(title, _LONGEST_NAME), loc="left", parse_math=False)


def legend_beside(
    axes: Axes, lines: Sequence[Line2D], names: Sequence[str], most: int = _LONGEST_NAME
) -> None:
    # The names go in afterwards, as matplotlib drops one that starts with an underscore.
    legend = axes.legend(
        lines, ["name"] * len(lines), loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=plain(name, most), parse_math=False)
