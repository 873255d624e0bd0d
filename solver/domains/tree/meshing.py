"""Choosing the mesh for the points s at which a tree must respond."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from solver.arrays import Floats
from solver.domains.tree.grading import Grading
from solver.domains.tree.layout import Layout
from solver.domains.tree.mesh import TreeMesh
from solver.domains.tree.quadrature import divided
from solver.domains.tree.regions import specific
from solver.problem import ProblemDocument

USUAL_RESOLUTION = 16

_MOST_FOCI = 5000
# The cells that may be spent away from the foci, beyond one for each piece.
_SPARE_CELLS, _SPARE_CELLS_IF_RELATIVE = 500, 20_000


@dataclass(frozen=True)
class Band:
    """Signals that change at rates from `slowest` to `fastest`, in 1/ms."""

    slowest: float
    fastest: float

    @classmethod
    def around(cls, slowest: float, fastest: float) -> Self:
        """Widen the rates to powers of 2, so that the problems of a fit ask for the same mesh."""
        return cls(2.0 ** math.floor(math.log2(slowest)), 2.0 ** math.ceil(math.log2(fastest)))


@dataclass(frozen=True, kw_only=True)
class Demand:
    """What a mesh has to resolve."""

    sharp: Band | None = None
    """The signals near the electrodes. The default is a decay at the membrane's own time constant."""
    even: Band | None = None
    """The signals everywhere, if any."""
    is_spread: bool = False
    """Whether an input is spread over the tree, so that any joint may have a thin layer at it."""
    is_relative: bool = False
    """Whether a signal counts however faint it has become."""
    thinning: float = 1.0
    """A further factor on the ratio of membrane to axial admittance in the sharp signals."""


class Mesher:
    """Makes and keeps the meshes of one layout. It sizes cells by the constants of its first problem."""

    def __init__(self, layout: Layout, problem: ProblemDocument, electrodes: Floats) -> None:
        """`electrodes` are the positions at which current enters. There is at least one."""
        self.layout, self._problem, self._electrodes = layout, problem, electrodes
        self._gradings: dict[Demand, Grading] = {}
        self._meshes: dict[tuple[Demand, int, int], TreeMesh] = {}
        self.latest: Demand | None = None
        """What the last run in time asked for."""

    def count(self, demand: Demand, resolution: int) -> int:
        """Count the cells, without making them."""
        return int(self._grading(demand).counts(self._density(resolution)).sum())

    def nodes(self, demand: Demand, resolution: int, refinement: int) -> Floats:
        grading = self._grading(demand)
        return grading.nodes(refinement * grading.counts(self._density(resolution)))

    def pieces(self, resolution: int, refinement: int) -> Floats:
        """Give edges for reading an expression. They refine too, so that the estimate sees their error."""
        return divided(self.layout.edges, refinement * math.ceil(resolution / USUAL_RESOLUTION))

    def mesh(self, demand: Demand, resolution: int, refinement: int) -> TreeMesh:
        key = demand, resolution, refinement
        if key not in self._meshes:
            # Those of other resolutions were steps on the way to `tolerance`, and are not wanted again.
            self._meshes = {kept: mesh for kept, mesh in self._meshes.items() if kept[1] == resolution}
            edges = self.pieces(resolution, refinement) if self.layout.has_expressions else self.layout.edges
            self._meshes[key] = TreeMesh(self.layout, self.nodes(*key), edges)
        return self._meshes[key]

    def _density(self, resolution: int) -> float:
        # A frame is read inside the cells, where the error is of order 4. At the nodes it is of order 6.
        has_frames = self._problem.frame_count or self._problem.exact is not None
        return resolution / USUAL_RESOLUTION * (3 if has_frames else 1)

    def _grading(self, demand: Demand) -> Grading:
        if demand not in self._gradings:
            layout = self.layout
            foci = layout.sites if demand.is_spread else self._electrodes
            self._gradings[demand] = Grading(
                layout,
                sharp=self._electrotonic(demand.sharp) * math.sqrt(demand.thinning),
                even=self._electrotonic(demand.even) if demand.even else None,
                most=len(layout.edges) + (_SPARE_CELLS_IF_RELATIVE if demand.is_relative else _SPARE_CELLS),
                is_focus=np.isin(layout.joints, foci)
                | (demand.is_spread and len(layout.joints) <= _MOST_FOCI),
            )
        return self._gradings[demand]

    def _electrotonic(self, band: Band | None) -> Floats:
        """Give each piece's length, in the shortest length constant that a signal of this band has there."""
        equation, (charging, leaking) = self._problem.equation, self._loads
        sigmas = self._tau * np.array([band.slowest, band.fastest]) if band else np.ones(2)
        # If alpha2 is above alpha1, it is the slowest signal that the leak confines most.
        # The weight is at least 1, which is that of the steady state that gives the input resistance.
        of_leak = (sigmas ** (equation.alpha1 - equation.alpha2)).max(initial=1)
        return np.asarray(np.sqrt(charging * sigmas[1] ** equation.alpha1 / self._tau + leaking * of_leak))

    @property
    def _tau(self) -> float:
        assert self._problem.membrane is not None
        return self._problem.membrane.time_constant

    @cached_property
    def _loads(self) -> Floats:
        """Each piece's axial resistance times its capacitance, and times its leak."""
        layout, edges = self.layout, self.layout.edges
        _, _, resistances, areas = layout.line.measure(edges)
        profiles = specific(layout.profiles(edges, (edges[None, :-1] + edges[1:]) / 2))[:, 0]
        constants = layout.regions.specific(layout.rules(edges)) * profiles
        return np.asarray(constants[0] * resistances * areas * constants[1:])
