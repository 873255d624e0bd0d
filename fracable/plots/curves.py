"""The panels that a solve and a sweep share: traces, currents, a Bode plot, and impedance by distance."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from fracable.plots import style
from fracable.results import Solution
from fracable.results.outputs import FREQUENCIES, IMPEDANCE_MAP, LEVELS, QUANTITIES, variables_along
from fracable.results.slicing import peak_indices
from fracable.results.solutions import SolutionsFile
from fracable.text import with_unit
from solver.arrays import Floats

TRACES = variables_along(LEVELS)
BODE = variables_along(FREQUENCIES)
MAP = IMPEDANCE_MAP.variable

SPIKE_ROW = 0.035
"""The share of a panel's height that one row of spike marks takes."""

_MOST_POINTS = 4000
_MOST_MARKED_POINTS = 25


def plot_curve(axes: Axes, solution: Solution, variable: str, row: int, pen: dict[str, Any]) -> Line2D:
    if variable == MAP:
        return plot_by_distance(axes, solution, row, 0, pen)
    [curve] = solution.curves(variable, slice(row, row + 1))
    if variable in TRACES:
        kept = peak_indices([curve], len(curve), _MOST_POINTS)
        return axes.plot(solution.probe_t[kept], curve[kept], **pen)[0]
    rising = np.argsort(solution.frequencies)
    frequencies, curve = solution.frequencies[rising], curve[rising]
    marker = "o" if len(curve) <= _MOST_MARKED_POINTS else ""
    if QUANTITIES[variable].unit == "degrees":  # no line across the jump from -180 to 180
        jumps = np.flatnonzero(abs(np.diff(curve)) > 180) + 1
        frequencies, curve = (
            np.insert(frequencies, jumps, frequencies[jumps]),
            np.insert(curve, jumps, np.nan),
        )
    return axes.plot(frequencies, curve, marker=marker, markersize=3.5, clip_on=not marker, **pen)[0]


def plot_by_distance(axes: Axes, solution: Solution, row: int, frequency: int, pen: dict[str, Any]) -> Line2D:
    """Draw a dot for each sample of one row of the impedance map, at the frequency that has this index."""
    magnitudes = solution.curves(MAP, slice(row, row + 1), slice(frequency, frequency + 1)).ravel()
    kept = slice(0, len(magnitudes), 1 + len(magnitudes) // _MOST_POINTS)
    dots: dict[str, Any] = pen | {
        "linestyle": "",
        "marker": ".",
        "markersize": 2.5 if len(magnitudes) > 200 else 6,
    }
    return axes.plot(solution.x[kept], magnitudes[kept], **dots)[0]


def mark_spikes(axes: Axes, times: Floats, rank: int, colour: str) -> None:
    """Draw a row of ticks over a panel of traces, under `rank` other rows."""
    heights = np.full(len(times), 0.98 - SPIKE_ROW * rank)
    axes.plot(times, heights, "|", color=colour, markersize=5, transform=axes.get_xaxis_transform())


def label_curves(axes: Axes, file: SolutionsFile, variable: str) -> None:
    """Give a panel its scales and labels, once its curves are drawn."""
    if variable in TRACES:
        style.label_axes(axes, "t", "u", file.units)
    elif variable == MAP:
        axes.set_xlabel(with_unit("distance", file.units.get("x")))
        axes.grid(True)
        _logarithmic_if_wide(axes)
    else:
        _bode_scales(axes, variable)
        axes.set_xlabel(with_unit("frequency", file.unit_of("frequency")))
        axes.grid(True)
    axes.set_ylabel(with_unit(QUANTITIES[variable].symbol, file.unit_of(variable)))


def _bode_scales(axes: Axes, variable: str) -> None:
    lowest_positive = axes.dataLim.minposx
    if axes.dataLim.x0 > 0:
        axes.set_xscale("log")
    elif np.isfinite(lowest_positive):  # 0 Hz has no place on a logarithmic axis
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(lowest_positive)), linscale=0.5)
    axes.margins(x=0)
    if np.isfinite(lowest_positive):
        _number_plainly(axes.xaxis, axes.dataLim.x1 / lowest_positive)
    if QUANTITIES[variable].unit == "degrees":
        if axes.dataLim.height > 90:
            axes.yaxis.set_major_locator(MaxNLocator(8, steps=[3, 4.5, 9]))
    else:
        _logarithmic_if_wide(axes)


def _logarithmic_if_wide(axes: Axes) -> None:
    if axes.dataLim.y1 > 10 * axes.dataLim.minposy:
        axes.set_yscale("log", nonpositive="mask")
        _number_plainly(axes.yaxis, axes.dataLim.y1 / axes.dataLim.minposy)


def _number_plainly(axis: Axis, ratio: float) -> None:
    """Label a logarithmic axis with plain numbers, since a short one may hold no power of ten."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
    if ratio < 100 and axis.get_scale() == "log":
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if ratio >= 10 else MaxNLocator(5, steps=[1, 2, 5]))


def shows_time(file: SolutionsFile, solutions: Iterable[Solution]) -> bool:
    """Tell whether to draw what happens in time. A problem that asks only for impedance stays at rest."""
    if not (file.holds(BODE[0]) or file.holds(MAP)) or file.holds("currents"):
        return True
    rows = (slice(row, row + 1) for row in range(len(file.probe_names)))
    solutions = list(solutions)
    traces = (solution.curves("probes", row) for row in rows for solution in solutions)
    return any(trace.size and np.ptp(trace) > 0 for trace in traces)
