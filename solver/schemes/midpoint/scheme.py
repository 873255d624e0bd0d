"""The paper's scheme, stepped mode by mode.

    B (u^{k+1} - u^k) / tau = k1 tau^-b1 sum_l w1_l A u^{k-l} - k2 tau^-b2 sum_l w2_l B u^{k-l} + B f^{k+1/2}

The unknown is B (u - u0), boundary nodes included. What u0 and the sides add is known, and joins the source.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver.arrays import Floats, Indices
from solver.domains.contract import Discretization
from solver.domains.rectangle.discretization import Rectangle
from solver.inputs.formula import Formula
from solver.problem import Fault, ProblemDocument
from solver.progress import Progress
from solver.schemes.contour.scheme import Contour
from solver.schemes.contract import Scheme
from solver.schemes.midpoint.checks import frames_between_levels, instability, missing_features
from solver.schemes.midpoint.history import BLOCK, HistorySums
from solver.schemes.midpoint.sides import Sides


class Midpoint(Scheme):
    """The explicit scheme of Ding, Li and Yi, which is second order in time."""

    takes_steps = True

    faults = staticmethod(missing_features)

    @staticmethod
    def grid_faults(problem: ProblemDocument) -> Iterator[Fault]:
        yield from frames_between_levels(problem)
        if not problem.allow_unstable and (cause := instability(problem)):
            yield ("grid", "nt"), f'{cause}. "allow_unstable": true runs it as it is'

    def start(self, space: Discretization[Any], progress: Progress) -> "MidpointRun":
        return MidpointRun(self.problem)

    def check(self) -> Contour:
        return Contour(self.problem, self.frame_times, self.limits)

    def explain_overflow(self) -> str:
        return instability(self.problem) or super().explain_overflow()


class MidpointRun:
    """Steps through the levels in blocks, as far as the frames that are asked for.

    The paper's differences in space are a part of its scheme, so the run makes its own mesh from `grid`.
    """

    unresolved_fraction = 0.0
    loads: Sequence[Any] = ()

    def __init__(self, problem: ProblemDocument) -> None:
        rectangle = Rectangle(problem)
        self.space: Discretization[Any] = rectangle
        self.briefest_lag, self.steps = problem.levels.step, problem.grid.nt
        self._problem, self._mesh, self._levels = problem, rectangle.mesh, problem.levels
        self._alphas = (problem.equation.alpha1, problem.equation.alpha2)
        self._initial = rectangle.initial_on_nodes()
        self._source = Formula.of(problem, "source", problem.source)
        self._sides = Sides(problem, self._mesh)
        self._probes = rectangle.probes
        self._traces = np.zeros((len(self._probes), problem.grid.nt + 1))
        self._blocks = self._march()
        self._numbers: Indices = np.zeros(1, np.intp)
        self._frames = self._initial[None]

        self.warnings = [cause] if (cause := instability(problem)) else []
        if (self._initial != problem.equation.rest).any():
            self.warnings.append(
                "initial is not at rest, so midpoint's order in time is about 1 + alpha, and not 2; "
                '"scheme": "contour" keeps its accuracy'
            )

    def frames(self, times: Floats, progress: Progress) -> Floats:
        wanted = self._levels.numbers(times).astype(np.intp)
        frames = np.empty((len(times), *self._mesh.shape))
        start = self._numbers[0]
        while True:
            here = slice(*np.searchsorted(wanted, [self._numbers[0], self._numbers[-1] + 1]))
            frames[here] = self._frames[wanted[here] - self._numbers[0]]
            if here.stop == len(wanted):
                return frames
            progress((self._numbers[0] - start) / (wanted[-1] - start))
            self._numbers, self._frames = next(self._blocks)

    def traces(self, progress: Progress) -> Floats:
        self.frames(np.array([self._levels.t_end]), progress)
        return self._traces

    def _march(self) -> Iterator[tuple[Indices, Floats]]:
        """Yield the numbers of the levels in each block, from level 1 on, with their frames."""
        mesh, nt, tau = self._mesh, self._levels.nt, self._levels.step
        orders = [1 - alpha for alpha in self._alphas]
        diffusion = self._problem.k1 * tau ** self._alphas[0]
        rates = np.array([diffusion * mesh.eigenvalues, np.full_like(mesh.eigenvalues, self._problem.k2)])
        rates[1] *= tau ** self._alphas[1]
        sums = HistorySums(orders, nt, len(mesh.eigenvalues))
        rim = np.ones(mesh.shape, bool)
        rim[mesh.y.free, mesh.x.free] = False
        rim_sums = HistorySums(orders[:1], nt, int(rim.sum()))
        state = np.zeros_like(mesh.eigenvalues)
        for start in range(0, nt, BLOCK):
            numbers = np.arange(start, min(start + BLOCK, nt) + 1)
            steps = len(numbers) - 1
            forcing = self._forcing(numbers) - np.einsum("om,okm->km", rates, sums.past()[:, :steps])
            sides = self._sides.at(np.maximum(numbers, 1))
            moved = np.where(numbers[:, None] > 0, sides[:, rim] - self._initial[rim], 0)
            summed = rim_sums.past()[0, :steps] + rim_sums.present[0, :steps, :steps] @ moved[:-1]
            if summed.any():
                lifted = self._lift(rim, summed)
                through_sides = mesh.analyse(mesh.laplacian(lifted))
                forcing += diffusion * (through_sides + mesh.eigenvalues * mesh.analyse(mesh.average(lifted)))

            states = np.vstack([state, forcing])
            for k in range(steps):
                pull = sums.present[:, k, : k + 1] @ states[: k + 1]
                pull *= rates
                states[k + 1] += states[k] - pull[0] - pull[1]
            state = states[-1]
            if steps == BLOCK:
                sums.push(states[:-1])
                rim_sums.push(moved[:-1])

            on_rim = mesh.analyse(mesh.average(self._lift(rim, moved[1:]))) if moved.any() else 0.0
            frames = mesh.synthesise(states[1:] - on_rim) + self._initial
            frames[:, rim] = sides[1:, rim]
            if len(self._probes):
                self._traces[:, numbers[1:]] = self._probes.read(frames).T
            yield numbers[1:], frames

    def _forcing(self, numbers: Indices) -> Floats:
        """Give what the source and the initial data add in each step between these levels, [step, mode]."""
        mesh, problem = self._mesh, self._problem
        middles = (numbers[:-1] + 0.5) * self._levels.step
        rows = mesh.average(self._source.at_times(middles, mesh.coordinates)) * self._levels.step
        departure = self._initial - problem.equation.rest
        if departure.any():
            # D^b u0 = u0 t^-b / Gamma(1 - b), which is integrated exactly.
            pulls = (problem.k1 * mesh.laplacian(departure), -problem.k2 * mesh.average(departure))
            for alpha, pull in zip(self._alphas, pulls, strict=True):
                rows += np.multiply.outer(
                    np.diff(self._levels.times(numbers) ** alpha) / math.gamma(1 + alpha), pull
                )
        return mesh.analyse(rows)

    def _lift(self, rim: NDArray[np.bool_], values: Floats) -> Floats:
        """Make frames that are 0 but for these values on the rim."""
        frames = np.zeros((len(values), *self._mesh.shape))
        frames[:, rim] = values
        return frames
