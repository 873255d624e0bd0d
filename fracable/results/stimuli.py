"""A problem's stimuli as short traces, to draw under the response."""

import numpy as np

from fracable.results.models import StimulusView
from fracable.results.thinning import peak_indices
from solver import Problem, Samples
from solver.problem import dotted

_MOST_STIMULI = 16
_EVEN_TIMES = 50_001
_DEFAULT_POINTS = 2000


def stimulus_views(problem: Problem, most: int | None) -> list[StimulusView]:
    """Return the first few electrodes' values over time, and those of the sides that change in time."""
    views: list[StimulusView] = []
    even = np.linspace(0, problem.domain.t_end, _EVEN_TIMES)
    for path, signal in sorted(problem.signals().items(), key=lambda entry: entry[0][0] == "boundary"):
        t = even
        if isinstance(signal, Samples):  # a brief pulse may lie between the even times
            t = np.union1d(even, signal.times[(signal.times > 0) & (signal.times < even[-1])])
        values = problem.signal_at(path, t)
        if values is None or not (finite := np.isfinite(values)).any():
            continue
        t, values = t[finite], values[finite]
        if path[0] == "boundary" and np.ptp(values) == 0:
            continue
        # Within a flat stretch only its ends matter, which keeps the edges of a step upright.
        changes = values[1:] != values[:-1]
        corners = np.concatenate([[True], changes[1:] | changes[:-1], [True]])[: len(t)]
        t, values = t[corners], values[corners]
        kept = peak_indices([values], len(t), min(most or _DEFAULT_POINTS, _EVEN_TIMES))
        views.append(
            StimulusView(
                path=dotted(path[:-1]),
                unit=problem.unit_of(path),
                t=t[kept].tolist(),
                values=values[kept].tolist(),
            )
        )
        if len(views) == _MOST_STIMULI:
            break
    return views
