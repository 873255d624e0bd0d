"""Checks of what is placed on the domain: point sources, clamps, probes, and the impedance between them."""

from collections.abc import Iterator, Sequence

from solver.arrays import ROUNDING
from solver.problem import Clamp, Fault, Path, PointSource, Probe, ProblemDocument
from solver.problem.required import PLACES_ON_A_TREE


def faults(problem: ProblemDocument) -> Iterator[Fault]:
    planar = problem.dimensions == 2 and not problem.is_tree
    if planar and problem.point_sources:
        advice = "in 2D, use a narrow Gaussian in source, or a flux side"
        yield ("point_sources",), f"point sources are for 1D; {advice}"
    if problem.clamps and problem.membrane is None:
        yield ("clamps",), "a clamp needs the units that membrane gives; without it, use a dirichlet side"
    for path, entry in problem.placed().items():
        yield from _on_tree(path, entry) if problem.is_tree else _on_rectangle(problem, path, entry)
    yield from _repeated_names(("output", "probes"), "probe", problem.output.probes)
    yield from _repeated_names(("clamps",), "clamp", problem.clamps)
    if problem.output.frequencies and planar:
        yield ("output", "frequencies"), "impedance is for 1D and trees; in 2D, drive a flux side with a sine"
    elif problem.output.frequencies:
        yield from _impedance(problem, problem.output.frequencies)


def _on_tree(path: Path, entry: PointSource | Clamp | Probe) -> Iterator[Fault]:
    misplaced = [name for name in ("x", "y") if getattr(entry, name, None) is not None]
    if misplaced:
        yield (*path, misplaced[0]), f"on a tree, give the place as at: {PLACES_ON_A_TREE}"


def _on_rectangle(
    problem: ProblemDocument, path: Path, entry: PointSource | Clamp | Probe
) -> Iterator[Fault]:
    if entry.at is not None:
        yield (*path, "at"), "is a place on a tree; give morphology, or give the place as x"
        return
    places = [("x", entry.x, problem.domain.x)]
    if isinstance(entry, Probe):
        places.append(("y", entry.y, problem.domain.y))
        if entry.y is None and problem.dimensions == 2:
            yield (*path, "y"), "a probe needs y in 2D"
        if entry.y is not None and problem.dimensions == 1:
            yield (*path, "y"), "belongs to a 2D problem; give domain.y, or leave this out"
    for name, place, ends in places:
        if place is not None and ends is not None:
            slack = ROUNDING * (ends[1] - ends[0])
            if not ends[0] - slack <= place <= ends[1] + slack:
                yield (*path, name), f"{place:.15g} is outside the domain, [{ends[0]:.15g}, {ends[1]:.15g}]"


def _repeated_names(path: Path, noun: str, entries: Sequence[Probe | Clamp]) -> Iterator[Fault]:
    names = set()
    for index, entry in enumerate(entries):
        if entry.name in names:
            yield (*path, index, "name"), f"another {noun} is already named {entry.name!r}"
        names.add(entry.name)


def _impedance(problem: ProblemDocument, frequencies: tuple[float, ...]) -> Iterator[Fault]:
    path = ("output", "frequencies")
    if (count := len(problem.point_sources)) != 1:
        yield path, f"impedance needs exactly one point source, where the current enters; there are {count}"
    if not problem.output.probes:
        yield path, "impedance is read at output.probes; put one at the point source for the input impedance"
    if 0 in frequencies and not _settles(problem):
        cause = "a steady current never settles here, so the impedance at frequency 0 is infinite"
        advice = ", or give equation.alpha" if problem.equation.alpha is None and problem.k2 else ""
        yield (*path, frequencies.index(0)), f"{cause}; start above 0{advice}"
    for index, frequency in enumerate(frequencies):
        if frequency and not 1e-60 < frequency < 1e60:
            yield (*path, index), "is out of range; use another unit of time"
            return


def _settles(problem: ProblemDocument) -> bool:
    """Tell whether some way out for the charge keeps up with a steady input: the leak, a side or a clamp."""
    equation = problem.equation
    drained = any(side.type == "dirichlet" or side.coefficient for side in problem.sides.values())
    return bool(
        problem.clamps
        or (problem.k2 > 0 and equation.alpha3 <= equation.alpha2)
        or (drained and equation.alpha3 <= equation.alpha1)
    )
