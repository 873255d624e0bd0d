"""What a solve and the members of a sweep show alike: traces and errors."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fracable.plots.style import quantity
from fracable.results import Solution
from fracable.results.thinning import peak_indices

_MOST_POINTS = 4000


def plot_trace(axes: Axes, solution: Solution, probe: int, pen: dict[str, Any]) -> Line2D:
    [trace] = solution.traces(slice(probe, probe + 1))
    kept = peak_indices([trace], len(trace), _MOST_POINTS)
    [line] = axes.plot(solution.probe_t[kept], trace[kept], **pen)
    return line


def error_facts(solutions: Sequence[Solution], unit: str | None) -> list[str]:
    """The largest error and the largest estimate, over frames and probes, where there are any."""
    facts = []
    if errors := [norms.max for solution in solutions if (norms := solution.errors)]:
        facts.append(f"max error {quantity(max(errors), unit)}")
    if estimates := [estimate for solution in solutions if (estimate := solution.error_estimate)]:
        largest = max(value for each in estimates for value in (each.max, *each.probes.values()))
        facts.append(f"estimated error {quantity(largest, unit, 2)}")
    return facts
