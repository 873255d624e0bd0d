"""From an expression to profiles in space, each with its function of time."""

from dataclasses import dataclass, replace

import numpy as np

from solver.arrays import Floats
from solver.errors import NotFiniteError
from solver.expressions import Node, Term, separate
from solver.inputs.breakpoints import Breakpoints, find_breakpoints
from solver.inputs.compression import choose_panels, compress, time_breakpoints
from solver.inputs.formula import Coordinates, Formula
from solver.inputs.panels import Panels, Span, resolve
from solver.inputs.piecewise import Piecewise
from solver.progress import Progress

_TOLERANCE = 1e-11
_MOST_SPLITS = 2**17
_HARMLESS_FRACTION = 1e-6


@dataclass(frozen=True)
class Split:
    profiles: Floats
    """[term, y, x]."""
    signal: Piecewise
    unresolved_fraction: float = 0.0
    """The fraction of the input that its polynomials do not capture."""
    warning: str | None = None


def split(formula: Formula, places: Coordinates, span: Span, progress: Progress) -> list[Split]:
    if formula.is_zero:
        return []
    terms, mixed = separate(formula.tree)
    try:
        splits = [_product(formula, term, places, span) for term in terms]
    except NotFiniteError:
        # A factor may overflow where the whole does not. If the whole does too, this says where and when.
        splits, mixed = [], formula.tree
    if mixed is not None:
        splits.append(_compressed(replace(formula, tree=mixed), places, span, progress))
    return [part for part in splits if part.profiles.any() or part.warning]


def _product(formula: Formula, term: Term, places: Coordinates, span: Span) -> Split:
    profiles = replace(formula, tree=term.space)(places)[None]
    if not term.time.names:
        return Split(profiles, Piecewise.constant(_constant(formula, term.time), span.t_end))
    course = replace(formula, tree=term.time)

    def function(times: Floats) -> Floats:
        return course({"t": times})[:, None]

    breakpoints = find_breakpoints(course, "t", (0, span.t_end))
    panels = resolve(
        formula.name, function, breakpoints, span, tolerance=_TOLERANCE, most_splits=_MOST_SPLITS
    )
    needed, onset = panels.needed, panels.onset
    series = panels.series[:, : needed.shape[1]] * needed[:, :, None]
    impulse = onset.weights @ function(onset.times) if len(onset.times) else np.zeros(1)
    unresolved_fraction = panels.unresolved_fraction if breakpoints.complete else 1.0
    return Split(
        profiles,
        panels.piecewise(series, impulse),
        unresolved_fraction,
        _warning(formula, breakpoints, panels),
    )


def _constant(formula: Formula, tree: Node) -> float:
    return float(replace(formula, tree=tree)({"t": np.zeros(())}))


def _compressed(formula: Formula, places: Coordinates, span: Span, progress: Progress) -> Split:
    breakpoints = time_breakpoints(formula, places, span.t_end)
    panels = choose_panels(formula, places, breakpoints, span)
    progress(0.6)
    profiles, signal = compress(formula, places, panels, progress.part(0.6, 1))
    return Split(profiles, signal, panels.unresolved_fraction, _warning(formula, breakpoints, panels))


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
