"""Splitting an input into profiles in space, each multiplied by a function of time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Generic, TypeVar

import numpy as np

from solver.arrays import Floats
from solver.errors import NotFiniteError
from solver.expressions import Node, separate
from solver.expressions.separation import as_delayed, in_own_time
from solver.inputs.breakpoints import Breakpoints, anchored, find_breakpoints
from solver.inputs.compression import choose_panels, compress, time_breakpoints
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.panels import Panels, Span, resolve
from solver.inputs.piecewise import Piecewise
from solver.inputs.samples import sampled
from solver.inputs.series import POWERS
from solver.problem import Samples
from solver.progress import Progress
from solver.reuse import reused

LoadT = TypeVar("LoadT")

_TOLERANCE = 1e-11
_MOST_SPLITS = 2**17
_MANY_COURSES = 8
_NARROWEST_DELAYED = 1e-4
"""Against the run. Rounding would stretch a narrower panel too much when it is moved."""
_SAMPLED_LAGS = np.linspace(0, 1, 5) ** np.arange(POWERS)[:, None]
_HARMLESS_FRACTION = 1e-6


@dataclass(frozen=True)
class Sampler(Generic[LoadT]):
    """The places at which a mesh wants an input to be read, and what it makes of the values there."""

    places: Coordinates
    """Arrays that broadcast to [row, column]."""
    to_load: Callable[[Floats], LoadT]
    """Turns profiles [term, row, column] into the mesh's load."""
    read: Callable[[], Floats] | None = None
    """Gives what `to_load` needs of a formula without t, where its values at `places` will not do."""


@dataclass(frozen=True)
class TimeCourse:
    """The functions of time that multiply some profiles."""

    signal: Piecewise
    unresolved_fraction: float = 0.0
    """The fraction of the input that the polynomials do not capture."""
    warning: str | None = None
    may_hide_pulses: bool = False
    """Whether some switches were not followed, so that the size of what is missed is not known."""


@dataclass(frozen=True)
class Split(Generic[LoadT]):
    """A part of an input: the load of some profiles, which is None if they are 0, and their time course."""

    load: LoadT | None
    course: TimeCourse


class Splitter:
    """Splits the inputs of one run. It works out each time course once, however many meshes ask for it."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self.impulse = reused(
            ("impulse", span), lambda: TimeCourse(Piecewise.constant(0, span.t_end, impulse=1))
        )
        """The time course of initial data, which act as delta(t)."""
        self._courses: dict[Formula, TimeCourse] = {}
        self._in_own_time = cache(in_own_time)
        self._shapes: dict[tuple[Node, float], TimeCourse | None] = {}
        self._sampled: dict[tuple[int, int, str, float], tuple[Samples, TimeCourse]] = {}

    def split(
        self, formula: Formula, sampler_of: Callable[[Formula], Sampler[LoadT]], progress: Progress
    ) -> list[Split[LoadT]]:
        """Split an expression into products where algebra can, and split the remainder numerically."""
        if formula.is_zero:
            return []
        terms, mixed = separate(formula.tree)
        splits = []
        try:
            for term in terms:
                profile = replace(formula, tree=term.space)
                sampler = sampler_of(profile)
                profiles = (sampler.read() if sampler.read else profile(sampler.places))[None]
                course = self._course(replace(formula, tree=term.time))
                if (
                    course.warning
                    and (len(terms) > 1 or mixed)
                    and formula.tree.names <= {*sampler.places, "t"}
                ):
                    course = _within(formula, course, float(abs(profiles).max()), sampler.places, self._span)
                splits.append(_loaded(sampler, profiles, course))
        except NotFiniteError:
            # A factor may overflow where the whole does not. If the whole does too, this says where and when.
            splits, mixed = [], formula.tree
        if mixed is not None:
            remainder = replace(formula, tree=mixed)
            splits.append(_compressed(remainder, sampler_of(remainder), self._span, progress))
        return splits

    def split_samples(self, samples: Samples, offset: float, sampler: Sampler[LoadT]) -> Split[LoadT]:
        """Treat a sampled waveform, less `offset`, as an input that is uniform in space."""
        # Equal columns are one object. The entry holds them, so that no other object gets their ids.
        key = id(samples.times), id(samples.values), samples.interpolation, offset
        if key not in self._sampled:
            t_end = self._span.t_end
            self._sampled[key] = reused(
                ("samples", t_end, key), lambda: (samples, TimeCourse(sampled(samples, t_end, offset)))
            )
        uniform = np.ones((1, *np.broadcast(*sampler.places.values()).shape))
        return _loaded(sampler, uniform, self._sampled[key][1])

    def _course(self, formula: Formula) -> TimeCourse:
        if formula not in self._courses:
            self._courses[formula] = reused(
                ("course", self._span, formula),
                lambda: self._delayed(formula) or _time_course(formula, self._span),
            )
        return self._courses[formula]

    def _delayed(self, formula: Formula) -> TimeCourse | None:
        """Among many inputs, resolve a shape once for all that differ only in onset, size and time scale."""
        found = as_delayed(formula.tree) if len(self._courses) >= _MANY_COURSES else None
        if found is None:
            return None
        (size, shape, onset), t_end = found, self._span.t_end
        shape, rate = self._in_own_time(shape)
        if not (0 < onset < t_end and math.isfinite(size) and 1e-100 < rate * t_end < 1e100):
            return None
        length = 2.0 ** math.ceil(math.log2(1.001 * rate * t_end))  # so that near rates ask for the same
        if (shape, length) not in self._shapes:
            self._shapes[shape, length] = _movable(Formula(formula.name, shape), length)
        if (shared := self._shapes[shape, length]) is None:
            return None
        signal = replace(shared.signal, edges=shared.signal.edges / rate)
        # The tolerance goes with the shape's mean size, which must not come from after the end of the run.
        sizes = abs(signal.coefficients[:, :, 0] @ _SAMPLED_LAGS[: signal.powers]).max(axis=1)
        if sizes[signal.edges[:-1] < t_end - onset].max() < sizes.max() / 4:
            return None
        return replace(shared, signal=signal.delayed(onset, size, t_end))


def _movable(shape: Formula, length: float) -> TimeCourse | None:
    """Resolve a shape from 0 to `length`, unless it is too rough to be moved to another onset."""
    try:
        course = _time_course(shape, Span(t_end=length, first_output=1e-9 * length))  # one may follow at once
    except NotFiniteError:  # perhaps only after the end of the run
        return None
    return None if course.warning or course.signal.widths.min() <= _NARROWEST_DELAYED * length else course


def _loaded(sampler: Sampler[LoadT], profiles: Floats, course: TimeCourse) -> Split[LoadT]:
    return Split(sampler.to_load(profiles) if profiles.any() else None, course)


def _within(whole: Formula, course: TimeCourse, height: float, places: Coordinates, span: Span) -> TimeCourse:
    """Judge what one term misses against the whole input. Terms that cancel leave only noise to be missed.

    `height` is the largest value of the term's profile. The whole is sampled between its switches.
    """
    edges = np.union1d(
        np.linspace(0, span.t_end, 33), find_breakpoints(whole, "t", (0, span.t_end)).switches[:99]
    )
    few = {
        name: values[:: 1 + len(values) // 16, :: 1 + values.shape[1] // 61]
        for name, values in places.items()
    }
    values = whole.unchecked({**few, "t": (edges[:-1] + 0.381966 * np.diff(edges))[:, None, None]})
    mass = np.diff(edges) @ np.nan_to_num(abs(values), posinf=0).mean(axis=(1, 2))
    signal = course.signal
    bound = height * (signal.widths @ abs(signal.coefficients).sum(axis=(1, 2)) + abs(signal.impulse).sum())
    if course.may_hide_pulses or course.unresolved_fraction * bound >= _HARMLESS_FRACTION * mass:
        return course
    return TimeCourse(signal, float(course.unresolved_fraction * bound / mass))


def _time_course(formula: Formula, span: Span) -> TimeCourse:
    breakpoints = find_breakpoints(formula, "t", (0, span.t_end))
    formula = _exact_at_poles(formula, breakpoints, span)

    def function(times: Floats) -> Floats:
        return formula({"t": times})[:, None]

    if breakpoints.exhaustive and formula.tree.text in formula.tree.steps:
        # It is constant between its switches, so one value from each panel is all there is to know.
        edges = np.concatenate([[0.0], breakpoints.switches, [span.t_end]])
        return TimeCourse(Piecewise(edges, function((edges[:-1] + edges[1:]) / 2)[:, None], np.zeros(1)))
    panels = resolve(
        formula.name, function, breakpoints, span, tolerance=_TOLERANCE, most_splits=_MOST_SPLITS
    )
    needed, onset = panels.needed, panels.onset
    series = panels.series[:, : needed.shape[1]] * needed[:, :, None]
    impulse = onset.weights @ function(onset.times) if len(onset.times) else np.zeros(1)
    missed = panels.unresolved_fraction if breakpoints.complete else 1.0
    warning = _warning(formula, breakpoints, panels)
    return TimeCourse(panels.piecewise(series, impulse), missed, warning, not breakpoints.complete)


def _compressed(formula: Formula, sampler: Sampler[LoadT], span: Span, progress: Progress) -> Split[LoadT]:
    breakpoints = time_breakpoints(formula, sampler.places, span.t_end)
    formula = _exact_at_poles(formula, breakpoints, span)
    panels = choose_panels(formula, sampler.places, breakpoints, span)
    progress(0.6)
    profiles, signal = compress(formula, sampler.places, panels, progress.part(0.6, 1))
    course = TimeCourse(signal, panels.unresolved_fraction, _warning(formula, breakpoints, panels))
    return _loaded(sampler, profiles, course)


def _exact_at_poles(formula: Formula, breakpoints: Breakpoints, span: Span) -> Formula:
    if not breakpoints.may_be_unbounded:
        return formula
    return anchored(formula, "t", np.concatenate([breakpoints.switches, [span.t_end], breakpoints.centres]))


def _warning(formula: Formula, breakpoints: Breakpoints, panels: Panels) -> str | None:
    missed = panels.unresolved_fraction
    if not breakpoints.complete:
        return (
            f"{formula.name} switches too often, or at too many nodes in turn, to follow each switch. Its "
            f"samples are off by about {missed:.1g} of the whole, and a pulse shorter than t_end/1000 "
            "may be missed altogether"
        )
    if missed <= _HARMLESS_FRACTION:
        return None
    return (
        f"{formula.name} is not resolved in time, worst near t = {panels.worst_time:.6g}: about "
        f"{missed:.1g} of it is missed. It is singular, noisy, or too fast for the length of the run"
    )
