"""The space side of a fit. Sweeps that differ only in the course of their stimuli share one solution."""

import pickle
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from solver.arrays import Complexes
from solver.domains.contract import Discretization
from solver.fitting.readout import Gains
from solver.problem import Samples
from solver.schemes.contour.forcing import ForcedResponse, Forcing
from solver.validation import Problem

_SILENCE = Samples.model_validate({"times": [0], "values": [0]})
_KEPT_AT_A_POINT = 4


class _KnownGains(NamedTuple):
    inputs: bytes
    cell: Problem
    gains: Gains


class Responses:
    """Solves for the gains at every probe and clamp, and remembers them for the latest `points`."""

    def __init__(self, points: int) -> None:
        self._at: Callable[[tuple[float, ...]], deque[_KnownGains]] = lru_cache(maxsize=points)(
            lambda _: deque(maxlen=_KEPT_AT_A_POINT)
        )

    def gains(
        self,
        point: tuple[float, ...],
        problem: Problem,
        space: Discretization[Any],
        forcing: Forcing,
        s: Complexes,
    ) -> Gains:
        if any(len(path) == 1 for path in forcing.paths):  # initial data and sources make large loads
            return _solved(problem, space, forcing, s)
        # Only a mesh knows what its loads hold, so they are compared as bytes.
        inputs, cell = pickle.dumps((forcing.paths, forcing.loads, s)), _without_stimuli(problem)
        known = self._at(point)
        for solution in known:
            if solution.inputs == inputs and solution.cell == cell:
                return solution.gains
        known.append(_KnownGains(inputs, cell, _solved(problem, space, forcing, s)))
        return known[-1].gains


def _solved(problem: Problem, space: Discretization[Any], forcing: Forcing, s: Complexes) -> Gains:
    return list(map(ForcedResponse(problem, space, forcing, s).at_probes, range(len(forcing.loads))))


def _without_stimuli(problem: Problem) -> Problem:
    """Keep only what a response depends on. A region's expression may read the parameters."""
    regions = problem.membrane.regions if problem.membrane else ()
    reads_parameters = any(isinstance(value, str) for region in regions for value in vars(region).values())
    silent = problem.with_signals(dict.fromkeys(problem.signals(), _SILENCE))
    return silent if reads_parameters else silent.model_copy(update={"parameters": {}})
