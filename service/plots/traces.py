"""Drawing a probe's trace, however long it is."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from worker.results import Solution
from worker.results.thinning import peak_indices

_MOST_POINTS = 4000


def plot_trace(axes: Axes, solution: Solution, probe: int, style: dict[str, Any]) -> Line2D:
    [trace] = solution.traces(slice(probe, probe + 1))
    kept = peak_indices([trace], len(trace), _MOST_POINTS)
    [line] = axes.plot(solution.probe_t[kept], trace[kept], **style)
    return line
