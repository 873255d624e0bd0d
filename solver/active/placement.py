"""Where each channel is, and how dense."""

from collections.abc import Collection, Iterator

import numpy as np

from solver.arrays import Floats, Indices, Numbers
from solver.errors import SolveError
from solver.expressions.tree import call, name, number
from solver.inputs.formula import Coordinates, Formula, locate
from solver.problem import Channel, ProblemDocument, dotted, type_numbers

_PER_SQUARE_MICRON = 1e-2
"""One S/cm² in µS/µm²."""
_OPEN_SHARE = 0.25
"""The squid's membrane peaks at about this share of its channels' whole conductance."""


def density_formula(problem: ProblemDocument, index: int) -> Formula:
    """Give one channel's density in S/cm²."""
    density = problem.channels[index].density_s_cm2
    assert density is not None
    return Formula.of(problem, dotted(("membrane", "channels", index, "density_s_cm2")), density)


def is_placed(channel: Channel, distances: Floats, types: Indices | None) -> Numbers:
    """Tell which of these places have the channel."""
    is_inside = (distances >= (channel.from_um or 0)) & (distances < (channel.to_um or np.inf))
    return (
        is_inside & np.isin(types, type_numbers(channel.types))
        if channel.types and types is not None
        else is_inside
    )


def densities(problem: ProblemDocument, index: int, places: Coordinates, types: Indices | None) -> Floats:
    """Give one channel's conductance in µS/µm² at these places, which is 0 where it is not placed."""
    distances = places["distance"] if problem.domain.x is None else places["x"] - problem.domain.x[0]
    formula = density_formula(problem, index)
    values = np.where(is_placed(problem.channels[index], distances, types), formula.unchecked(places), 0.0)
    for at in np.argwhere(~((values >= 0) & (values < 1e50)))[:1]:
        cause = f"is {values[tuple(at)]:.6g} at {locate(places, tuple(at))}"
        raise SolveError(f"{formula.name} should be finite and not negative, but {cause}")
    return _PER_SQUARE_MICRON * values


def firing_conductances(problem: ProblemDocument, places: Coordinates, types: Indices | None) -> Floats:
    """Give about the conductance in µS/µm² that is open in a spike. Its length constant sizes the cells."""
    each = [densities(problem, index, places, types) for index in range(len(problem.channels))]
    return np.asarray(_OPEN_SHARE * np.sum(each, axis=0))


def channel_profiles(problem: ProblemDocument) -> list[Formula]:
    """List the functions of the place that a mesh must follow: densities that vary, and channels' borders."""
    variable, origin = ("distance", 0.0) if problem.domain.x is None else ("x", problem.domain.x[0])
    profiles = []
    for index, channel in enumerate(problem.channels):
        density = density_formula(problem, index)
        profiles += [density] if density.tree.names else []
        for border in filter(None, (channel.from_um, channel.to_um)):
            profiles.append(Formula(density.name, call(">", name(variable), number(origin + border))))
    return profiles


def placement_warnings(problem: ProblemDocument, present: Collection[int]) -> Iterator[str]:
    """Warn of each channel that is not among those `present` on a mesh, unless its density was set to 0."""
    for index in range(len(problem.channels)):
        if index not in present and not density_formula(problem, index).is_zero:
            yield f"membrane.channels[{index}] lies on no part of this cell, so it changes nothing"
