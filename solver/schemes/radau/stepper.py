"""Choosing the steps.

A step is good if the error of its polynomial, which is what the outputs read, is within the tolerance. That
error is estimated from one more point: the last inner stage of the step before. The error at a step's end,
which is all that later steps inherit, is far smaller.

Steps end at every switch of an input. After one, u goes as a power of the time since, which no polynomial
follows. But the steps keep the charge right, so an error made at that age has shrunk by about age/lag when
the next output comes, a lag after the switch. The young steps are allowed that much more.
"""

import math
from dataclasses import dataclass

import numpy as np

from solver.arrays import EPSILON, Complexes, Floats
from solver.errors import NotFiniteError, SolveError
from solver.limits import Limits
from solver.schemes.radau.collocation import CONSTANT, FROM_STAGES, STAGES, Step, carried_on, polynomial_error
from solver.schemes.radau.newton import MOST_ROUNDS, NoConvergenceError, StageEquations

_SAFETY = 0.85
_GROWTH = 0.1, 6.0
_BELOW_FAILURE, _RECOVERY = 0.55, 0.1
"""Steps keep below one at which Newton's method failed. That ceiling rises by 10%, then by 20%, and so on."""
_NEWTON_SHARE = 0.01
"""Newton's error is inherited in full, so it gets only this share of the tolerance."""
_FIRST_STEP, _YOUNG = 1e-3, 0.1
"""Shares of the lag from a switch to the next output."""
_SHARE_OF_SIZE, _SHARE_OF_TYPICAL = 0.03, 1e-4
"""The range counts as at least these shares of |u - rest|, and of the response that the inputs promise."""
_LEAST_BREVITY = 0.05
_HUGE, _TINY, _ROUNDING = 1e100, 1e-200, 2e4 * EPSILON
_REVIEW, _HOPELESS = 2000, 30
"""After every so many steps, the run stops if at their pace it would need that many times the limit."""


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The times that a run must respect."""

    switches: Floats
    """They rise from 0 to the end of the run."""
    lags: Floats
    """The time from each switch but the last to the next output."""
    stops: Floats
    """More times at which steps end, though nothing switches. They rise to the end of the run."""
    longest_step: float
    forgives_youth: bool
    """Whether a young step's error fades. It does not if a singular coefficient is only sampled."""
    harmless_time: float
    """Even then it fades before this time, by which the coefficients have had no effect to speak of."""


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """The error that a step may have: a share of the range of u, or `absolute` if that is less."""

    relative: float
    absolute: float = math.inf
    of_memory: float
    """The relative error that the memory's sum of exponentials may have."""
    tightened: float = 1.0
    """The factor by which these are below what the problem asks for. It is above 1 in the estimate's run."""
    newton_share: float = _NEWTON_SHARE
    brief_step: float = math.inf
    """A longer step is allowed less, in proportion: errors shift a spike most while u creeps to threshold."""

    def as_asked(self, range_of_u: float) -> float:
        """Give the share of this range that the problem itself allows."""
        return self.tightened * min(self.relative, self.absolute / range_of_u)


class Stepper:
    """Takes one good step after another. `step` and `values` describe the latest."""

    def __init__(
        self,
        equations: StageEquations,
        schedule: Schedule,
        tolerance: Tolerance,
        weights: Floats,
        limits: Limits,
    ) -> None:
        """The error at each of the mesh's points is multiplied by its number in `weights`."""
        self._weights = weights
        self._equations, self._schedule, self._tolerance = equations, schedule, tolerance
        self._rest, self._limits, self._t_end = equations.rest, limits, float(schedule.switches[-1])
        self.step = Step(-1.0, 0.0)
        self.values: Floats = np.tile(equations.initial, (STAGES + 1, 1))
        """The unknowns [6, unknown] at the step's start and at its stages."""
        self.count = 0
        self.unresolved_fraction = 0.0
        """The largest error, against the range, of a step that floating point could not make shorter."""
        self._least_range = _SHARE_OF_TYPICAL * equations.typical_response(self._t_end)
        self._low, self._high = math.inf, -math.inf
        self._span = self._stop = 0
        self._is_fresh = True
        """Whether the next step is to ignore the polynomial before it, as it must after a switch."""
        self._width = self._first_width = _FIRST_STEP * float(schedule.lags[0])
        self._u: Floats = np.zeros((STAGES, len(weights)))
        self._error = self._excess = self._reviewed = 0.0
        self._ceiling, self._rise = math.inf, 1.0
        self._is_growing, self._size = False, math.inf

    def advance(self) -> None:
        """Take the next step, or raise `SolveError` with the time and the cause."""
        start, rejections, cause = self.step.end, 0, None
        shortest = max(64 * EPSILON * start, self._t_end / _HUGE)
        while True:
            step = self._proposal(start, shortest)
            try:
                u, error, allowed = self._attempt(step)
            except (NoConvergenceError, NotFiniteError) as failure:
                cause, growth = failure, 0.25 if rejections else 0.5
                self._ceiling, self._rise = _BELOW_FAILURE * step.width, 1.0
            else:
                excess = error / allowed
                growth = self._growth(step, excess, rejections)
                if excess <= 1 or self._is_forced(step, shortest, error):
                    break
            if step.width <= 2 * shortest:
                raise self._failure(cause)
            rejections += 1
            self._is_fresh |= rejections >= 2
            self._width = step.width * growth
        values = self._equations.accept(u)
        self._note_range(step)
        before = np.dot(FROM_STAGES, values) if self._is_fresh else self.values[-1]
        self.values = np.concatenate([before[None], values])
        self._u, self._error, self._excess = u, error, 0.0 if self._is_fresh else excess
        self._plan_next(step, growth)
        self.step, self.count = step, self.count + 1
        if self.count % _REVIEW == 0 or self.count >= self._limits.max_steps:
            self._review()

    @property
    def usual_error(self) -> float:
        """The error that a step may have by now, against the range of u."""
        return min(
            self._tolerance.relative, self._tolerance.absolute / (self._range(math.inf, -math.inf) or 1)
        )

    def _proposal(self, start: float, shortest: float) -> Step:
        """Cut the wanted step so that it meets the next switch or stop, and leaves no sliver before it."""
        width = max(min(self._width, self._schedule.longest_step), shortest)
        if start >= self._schedule.stops[self._stop]:
            self._stop += 1
        stop = float(min(self._schedule.switches[self._span + 1], self._schedule.stops[self._stop]))
        if stop - start <= 1.1 * width:
            return Step(start, stop)
        return Step(start, start + min(width, (stop - start) / 2))

    def _attempt(self, step: Step) -> tuple[Floats, float, float]:
        """Solve a step. Give its u, its estimated error and the error that it may have."""
        equations, tolerance = self._equations, self._tolerance
        brevity = min(max(tolerance.brief_step / step.width, _LEAST_BREVITY), 1.0)
        share = brevity * tolerance.newton_share
        equations.begin(step)
        u = equations.solve(self._guess(step), lambda low, high: share * self._allowed(low, high))
        error = polynomial_error(
            self._u, u, 0.0 if self._is_fresh else self.step.width / step.width, self._weights
        )
        allowed = brevity * self._allowed(equations.low, equations.high)
        if self._schedule.forgives_youth:
            allowed *= max(1.0, 1 / self._maturity(step))
        elif step.end < self._schedule.harmless_time:
            allowed *= (self._schedule.harmless_time / step.end) ** 2
        elif step.start == self._schedule.switches[self._span]:
            allowed *= _NEWTON_SHARE  # what it misses of a singularity is inherited in full too
        return u, error, allowed

    def _guess(self, step: Step) -> Complexes:
        """Carry the last polynomial on, unless that would magnify its error beyond the range of u."""
        if not self._is_fresh:
            magnified = 300 * self._error * (1 + step.width / self.step.width) ** 6
            if magnified < self._high - self._low:
                return carried_on(self.values, step.width / self.step.width)
        return self.values[-1, :, None] * CONSTANT

    def _range(self, low: float, high: float) -> float:
        low, high = low if low < self._low else self._low, high if high > self._high else self._high
        above, below = _SHARE_OF_SIZE * (high - self._rest), _SHARE_OF_SIZE * (self._rest - low)
        return max(high - low, above, below, self._least_range)

    def _allowed(self, low: float, high: float) -> float:
        wanted = min(self._tolerance.relative * self._range(low, high), self._tolerance.absolute)
        return max(wanted, _ROUNDING * high, -_ROUNDING * low, _TINY)

    def _maturity(self, step: Step) -> float:
        """Give the step's age since the last switch, against the age up to which it counts as young."""
        schedule = self._schedule
        return float((step.end - schedule.switches[self._span]) / (_YOUNG * schedule.lags[self._span]))

    def _growth(self, step: Step, excess: float, rejections: int) -> float:
        """Give the factor for the next width. A rising error is taken to go on rising (Gustafsson)."""
        excess, order = max(excess, 1e-10), 4 if self._is_fresh else 6
        growth = _SAFETY * excess ** (-1 / order)
        if excess > 1:
            growth = min(growth, 0.5) if rejections or self._is_fresh else growth
        elif self._excess and not self._is_fresh:
            growth *= min(1.0, step.width / self.step.width * (max(self._excess, 0.01) / excess) ** (1 / 6))
        is_strained = rejections or self._equations.rounds > MOST_ROUNDS // 2
        return float(min(max(growth, _GROWTH[0]), 1.0 if is_strained else _GROWTH[1]))

    def _is_forced(self, step: Step, shortest: float, error: float) -> bool:
        """Accept a step right at a switch that cannot be made shorter, and count its error."""
        if step.width > 2 * shortest or step.start - self._schedule.switches[self._span] > 1e3 * shortest:
            return False
        share = error / self._range(self._equations.low, self._equations.high)
        self.unresolved_fraction = max(self.unresolved_fraction, share * min(1, self._fading(step)))
        return True

    def _fading(self, step: Step) -> float:
        return self._maturity(step) if self._schedule.forgives_youth else 1.0

    def _note_range(self, step: Step) -> None:
        """Widen the range of u. A young step's is left out, since no output may ever see it."""
        low, high = self._equations.low, self._equations.high
        size = max(high, -low)
        self._is_growing, self._size = size > self._size, size
        if size > _HUGE:
            raise NotFiniteError(f"the solution blows up: |u| passes {_HUGE:g} at t = {step.end:.6g}")
        if self._maturity(step) >= 1:
            self._low, self._high = min(low, self._low), max(high, self._high)

    def _plan_next(self, step: Step, growth: float) -> None:
        self._rise += _RECOVERY
        self._ceiling *= self._rise
        schedule, wanted = self._schedule, min(step.width * growth, self._ceiling)
        if step.start == schedule.switches[self._span]:
            self._first_width = wanted  # switches tend to be alike
        self._width, self._is_fresh = wanted, step.end == schedule.switches[self._span + 1]
        if self._is_fresh and step.end < self._t_end:
            self._span += 1
            lag = float(schedule.lags[self._span])
            self._width = min(max(self._first_width, _FIRST_STEP * lag), lag)

    def _review(self) -> None:
        """Stop at the limit of steps, or as soon as it is plain that the run would pass it."""
        now, most = self.step.end, self._limits.max_steps
        needed = _REVIEW * (self._t_end - now) / (now - self._reviewed)
        if now < self._t_end and (self.count >= most or needed > _HOPELESS * most):
            raise SolveError(
                f"the run needs too many steps: {self.count:,} have reached only t = {now:.6g} of "
                f"{self._t_end:.6g}, and {self._limits.quote('max_steps')}. u or an input changes very "
                "quickly there. Shorten the run, smooth what jumps, or raise time_tolerance"
            )
        self._reviewed = now

    def _failure(self, cause: SolveError | None) -> SolveError:
        now, size = self.step.end, self._size
        if self._is_growing and not (isinstance(cause, NotFiniteError) and "NaN" in str(cause)):
            return NotFiniteError(
                f"the solution blows up at t = {now:.6g}: |u| has reached {size:.3g}, and its slope has no "
                "bound. End the run before then"
            )
        if isinstance(cause, NotFiniteError):
            return NotFiniteError(f"the run cannot go past t = {now:.6g}: {cause}")
        return SolveError(
            f"the run cannot go past t = {now:.6g}: {cause or 'u changes too abruptly'}, however short the "
            "step. The reaction may be singular there, or jump back and forth"
        )
