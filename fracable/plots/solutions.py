"""What a solve and the members of a sweep show alike: their traces."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fracable.results import Solution
from fracable.results.thinning import peak_indices

_MOST_POINTS = 4000


def plot_trace(axes: Axes, solution: Solution, probe: int, pen: dict[str, Any]) -> Line2D:
    [trace] = solution.traces(slice(probe, probe + 1))
    kept = peak_indices([trace], len(trace), _MOST_POINTS)
    [line] = axes.plot(solution.probe_t[kept], trace[kept], **pen)
    return line
