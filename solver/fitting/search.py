"""One start of a fit. Starts share nothing, so they give the same ends in any order and on any worker."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from solver.arrays import Floats
from solver.errors import SolveError
from solver.fitting.descent import Optimum, descend
from solver.fitting.free import starting_point
from solver.fitting.model import Effort, FitModel
from solver.fitting.task import FitTask, Observation
from solver.progress import SILENT, Progress
from solver.threads import using_threads

_LONGEST_WHOLE_TRACE = 30_000
_THINNED_SAMPLES = 10_000
_RETREATS = 8
_FAR_OUT = 2.0


@dataclass(frozen=True, kw_only=True)
class StartOutcome:
    """Where one start ended, or why it could not begin."""

    optimum: Optimum | None = None
    classical: Optimum | None = None
    """The end of the descent with every free order at 1."""
    evaluations: int = 0
    failure: str | None = None

    def document(self) -> dict[str, Any]:
        """Return the outcome as plain JSON values."""
        return {
            name: {**vars(value), "point": value.point.tolist()} if isinstance(value, Optimum) else value
            for name, value in vars(self).items()
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        optima: dict[str, Any] = {
            name: Optimum(**{**value, "point": np.array(value["point"])})
            for name, value in document.items()
            if isinstance(value, dict)
        }
        return cls(**document | optima)


def is_long(observation: Observation) -> bool:
    """Tell whether the starts see only some of its samples. The last descent sees them all."""
    return len(observation.times) > _LONGEST_WHOLE_TRACE


def run_start(
    task: FitTask, index: int, *, progress: Progress = SILENT, threads: int | None = None
) -> StartOutcome:
    """Descend from one of the task's starting points. `progress` may raise to stop it."""
    effort = Effort(progress, len(task.free))
    observations = [
        each.thinned(_THINNED_SAMPLES) if is_long(each) else each for each in task.observations if each.weight
    ]
    start = starting_point(task.free, index, task.starts, task.seed)
    with using_threads(threads), np.errstate(all="ignore"):
        try:
            model = FitModel(task, observations, effort)
            # If the solver fails at a drawn point, go part of the way back to the user's own.
            nearer = (start / 2**retreat for retreat in range(_RETREATS if index else 0))
            start = next(filter(model.can_solve, nearer), start)
            optimum = descend(model, start)
        except SolveError as error:
            return StartOutcome(failure=str(error), evaluations=effort.evaluations)
        # A classical fit that is stuck would be rejected wrongly. So it does not rely on an optimum that
        # lies far out, where a constant such as Rm may have lost its effect.
        origins = [optimum.point, *([start] if abs(optimum.point - start).max() > _FAR_OUT else [])]
        classicals = [descend_classically(model, origin) for origin in origins if task.is_order.any()]
    classical = min(filter(None, classicals), key=lambda end: end.cost, default=None)
    return StartOutcome(optimum=optimum, classical=classical, evaluations=effort.evaluations)


def descend_classically(model: FitModel, point: Floats) -> Optimum | None:
    """Fit again from a point, with every free order at 1. Give None if the solver fails there."""
    try:
        return descend(model, model.task.classical(point), model.task.is_order)
    except SolveError:
        return None
