"""How each kind of input enters the right-hand side of -Lap(U) + kappa U = R, at fourth order."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Floats, chunks
from solver.domains.rectangle.mesh import SIDE_ENDS, Mesh
from solver.inputs.formula import Formula

_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True, kw_only=True)
class Load:
    """The right-hand sides `plain + kappa * reactive` of some terms, each [term, mode]."""

    plain: Floats
    reactive: Floats | None = None
    cap: float | None = None
    """If given, `reactive` is multiplied by kappa / (1 + kappa / cap) instead, which has a bound."""
    is_current: bool
    """A current is divided by the diffusivity d(s). A value or a slope is not."""
    held_side: tuple[str, Floats] | None = None
    """A Dirichlet side, and the values [term, node] that it is held at."""
    kink: tuple[float, Floats] | None = None
    """The place of a point source, and each term's strength."""
    averaged: tuple[Formula, Floats] | None = None
    """An expression that the nodes do not resolve, and the values [y, x] on them that stand for it."""


def volume_load(mesh: Mesh, profiles: Floats) -> Load:
    """Make the load of initial data or of a source, from profiles [term, y, x]."""
    plain = np.empty((len(profiles), len(mesh.eigenvalues)))
    for terms in chunks(len(profiles), _VALUES_AT_ONCE // mesh.size):
        plain[terms] = mesh.analyse(mesh.load(profiles[terms]))
    return Load(plain=plain, is_current=True)


def averaged_load(mesh: Mesh, averages: Floats, along_x: Floats, along_y: Floats) -> Load:
    """Make the load of a source's averages and of its remainders along each axis, all [term, y, x].

    Along one axis, the other's eigenvalue adds to kappa. The cap keeps early times from blowing up.
    """
    plain, reactive = volume_load(mesh, averages).plain, volume_load(mesh, along_x).plain
    if mesh.planar:
        across = volume_load(mesh, along_y).plain
        plain += np.repeat(mesh.y_modes.eigenvalues, len(mesh.x_modes.eigenvalues)) * reactive
        plain += np.tile(mesh.x_modes.eigenvalues, len(mesh.y_modes.eigenvalues)) * across
        reactive += across
    cap = sum(12 / axis.spacing**2 for axis in mesh.axes.values())
    return Load(plain=plain, reactive=reactive, cap=cap, is_current=True)


def point_load(mesh: Mesh, place: float, strengths: Floats) -> Load:
    """Share a point source between two nodes: a/h + kappa h (2a^3 - a)/12, where a = 1 - distance/h."""
    axis, h = mesh.x, mesh.x.spacing
    nearness = np.maximum(1 - abs(np.arange(axis.cells + 1) - axis.in_cells(np.array(place))), 0)
    rows = np.array([nearness / h, h * (2 * nearness**3 - nearness) / 12])
    plain, reactive = mesh.analyse(rows[:, None, :])[:, None, :] * strengths[:, None]
    return Load(plain=plain, reactive=reactive, is_current=True, kink=(place, strengths))


def side_load(mesh: Mesh, side: str, kind: str, profiles: Floats, held: Floats | None = None) -> Load:
    """Make the load of a side's `value`, from profiles [term, node along the side].

    If those are averages, `held` has the values that the nodes of a dirichlet side show.
    """
    fixed, end = SIDE_ENDS[side]
    upright = fixed == "x"
    across, along = (mesh.x, mesh.y) if upright else (mesh.y, mesh.x)
    across_modes, along_modes = (mesh.x_modes, mesh.y_modes) if upright else (mesh.y_modes, mesh.x_modes)
    edge = np.zeros(across.cells + 1)
    edge[end] = 1

    def product(across_rows: Floats, along_rows: Floats) -> Floats:
        normal = across_modes.analyse(across_rows[across.free].copy())
        tangent = along_modes.analyse(along_rows[:, along.free].copy())
        modal = tangent[:, :, None] * normal if upright else normal[:, None] * tangent[:, None, :]
        return modal.reshape(len(profiles), -1)

    if kind == "dirichlet":
        values = profiles * mesh.share_of_corners(side)
        averaged, beside = along.average(values), across.average(edge)
        plain = product(across.second_difference(edge), averaged) + product(
            beside, along.second_difference(values)
        )
        shown = values if held is None else held * mesh.share_of_corners(side)
        return Load(
            plain=plain, reactive=product(-beside, averaged), is_current=False, held_side=(side, shown)
        )

    h = across.spacing
    plain = product(edge, along.tangential_load(profiles) / h - h / 12 * along.second_difference(profiles))
    # B on one pair of sides and C on the other is what keeps fourth order in the corners.
    reactive = product(edge, h / 12 * (along.average(profiles) if upright else along.load(profiles)))
    return Load(plain=plain, reactive=reactive, is_current=kind == "flux")
