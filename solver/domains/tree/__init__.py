"""Reconstructed neurons: from samples to a tree of cones, and that tree as a `Discretization`.

`skeleton`, `soma` and `cable` turn samples into cones. `line` lays the cones end to end, and `places` finds
an `at` on them. `layout` cuts the cable at forks, electrodes, probes, the borders of regions, and wherever an
expression jumps or is too sharp for a cubic. `mesh` and `cells` apply Galerkin's method, and `circuit` and
`elimination` solve its equations at each s.

Galerkin's method keeps the transform analytic off the negative real axis, as `contour` needs, where a
truncated series in s could add false poles. A mesh cell spans many samples, because files have one every µm
or so. Its basis follows the radii: plain polynomials in the distance would fall to about order 1 on noisy
radii, and would mislead the estimate too. Mesh cells grow away from the electrodes. With frames they are a
third as long, and with `initial` or `source` they are short everywhere. For impedance they resolve the
highest frequency everywhere, so that even a faint transfer has a small relative error.

The estimate's mesh is twice as fine. One twice as coarse would cost less, but it is often too coarse to have
the full order: on random trees its estimates fell short by up to 35 times.

There are two limits. An expression may cut the cable in up to 100,000 places: one that needs more, or is as
singular as `distance^-0.9`, gives a warning, and what is missed is added to the estimate. Impedance is
resolved over about 14,000 length constants of cable, beyond which a far probe's estimate grows.
"""

from solver.domains.tree.cable import Preparation, TreeFigures, TreeSummary, as_solved, build_cable, describe
from solver.domains.tree.layout import faults
from solver.domains.tree.soma import NEAR_SOMA_UM, Sphere, outline_warning

__all__ = [
    "NEAR_SOMA_UM",
    "Preparation",
    "Sphere",
    "TreeFigures",
    "TreeSummary",
    "as_solved",
    "build_cable",
    "describe",
    "faults",
    "outline_warning",
]
