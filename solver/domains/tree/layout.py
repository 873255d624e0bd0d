"""Where a problem needs its cable cut, whatever the size of the cells."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from solver.arrays import Floats, Indices, Numbers
from solver.domains.tree import features
from solver.domains.tree.line import Line
from solver.domains.tree.quadrature import inner_fractions, merged
from solver.domains.tree.regions import Regions
from solver.domains.tree.skeleton import SOMA
from solver.errors import SolveError
from solver.expressions.tree import call, number
from solver.inputs.formula import Formula
from solver.problem import dotted

_STEEPEST_TAPER = 0.25
"""The largest logarithm of the ratio of a piece's two radii. Gauss's rule is then good to ten digits."""


class Layout:
    """The cable, cut into spans at its `joints`, and more finely into pieces at its `edges`.

    A span is unbranched and lies in one set of regions. It has no electrode or probe inside it, and no jump
    of an expression. A piece is a part of one cone, on which four Gauss points integrate everything well.
    """

    def __init__(self, line: Line, sites: Floats, regions: Regions, inputs: Sequence[Formula]) -> None:
        """`sites` are positions that must be nodes. `inputs` are the profiles of `initial` and `source`."""
        self.line, self.sites, self.regions = line, sites, regions
        self.has_expressions = bool(inputs or regions.formulas)
        self.missed: dict[str, float] = {}
        """The share of each expression, by its name, that is too sharp or too fine to be followed."""
        ends = [line.edges[[0, -1]], line.branch_starts, line.branch_origins]
        self.joints: Floats = merged(*ends, sites)
        self.edges: Floats = merged(line.edges, _taper_cuts(line), sites)
        if regions.regions:
            self.edges = merged(self.edges, line.crossings("distance", regions.borders))
            self._cut(self.edges[1:-1][np.diff(self.rules(self.edges)).any(axis=0)])
        for (key, rule), formula in regions.formulas.items():
            self._follow(formula, key, rule)
            self._follow(replace(formula, tree=call("/", number(1), formula.tree)), key, rule)
        for formula in inputs:
            self._follow(formula)

    def rules(self, edges: Floats) -> Indices:
        """Give the rules [key, interval] just after each edge. With no regions, one column serves all."""
        if not self.regions.regions:
            return np.zeros((len(self.regions.factors), 1), np.intp)
        return self.regions.rules(*self._parts(edges))

    def profiles(self, edges: Floats, positions: Floats) -> Floats:
        """Give the regions' profiles [key, point, piece] at positions on the pieces between these edges."""
        if not self.regions.formulas:
            return np.ones((len(self.regions.factors), 1, 1))
        cones = self.line.cones_after(edges[:-1])
        places = {name: self.line.read(name, cones, positions) for name in ("distance", "diameter")}
        return self._checked_profiles(self.rules(edges), places)

    def empty_regions(self) -> list[int]:
        """List the regions that take in neither a piece nor the sphere."""
        if not self.regions.regions:
            return []
        types, distances = self._parts(self.edges)
        if self.line.cable.sphere:
            types, distances = np.append(types, SOMA), np.append(distances, 0)
        return [
            index for index, inside in enumerate(self.regions.members(types, distances)) if not inside.any()
        ]

    @cached_property
    def at_sphere(self) -> tuple[Indices, Floats]:
        """Give the rules and the profiles, each [key, 1], of a soma that is a sphere."""
        rules = self.regions.rules(np.array([SOMA]), np.zeros(1))
        places = {name: self.line.at_samples[name][None, :1] for name in ("distance", "diameter")}
        return rules, self._checked_profiles(rules, places)[:, 0]

    def _parts(self, edges: Floats) -> tuple[Indices, Floats]:
        """Give the type and a distance that stand for the cable just after each edge but the last."""
        pieces = self.edges.searchsorted(edges[:-1], side="right")
        cones = self.line.cones_after(edges[:-1])
        middles = (self.edges[pieces - 1] + self.edges[pieces]) / 2
        return self.line.types[cones], self.line.read("distance", cones, middles)

    def _checked_profiles(self, rules: Indices, places: dict[str, Floats]) -> Floats:
        profiles = self.regions.profiles(rules, places)
        for path, cause in self.regions.faults(rules, places, profiles):
            raise SolveError(f"{dotted(path)} {cause}")
        return profiles

    def _cut(self, joints: Floats) -> None:
        self.joints, self.edges = merged(self.joints, joints), merged(self.edges, joints)

    def _follow(self, formula: Formula, key: int | None = None, rule: int = 0) -> None:
        """Cut at the features of an expression, which holds everywhere or else where a key has this rule."""
        self._cut(features.breakpoints(self.line, formula))
        applies: Numbers | slice = slice(None) if key is None else self.rules(self.edges)[key] == rule
        starts, ends = self.edges[:-1][applies], self.edges[1:][applies]
        cuts, missed = features.resolving_cuts(self.line, formula, starts, ends)
        self._cut(cuts)
        self.missed[formula.name] = max(missed, self.missed.get(formula.name, 0.0))


def _taper_cuts(line: Line) -> Floats:
    """Cut each steep cone into pieces whose radii are in the same ratio."""
    near, far = line.at_ends("diameter")
    tapers = np.log(far / near)
    cones, fractions = inner_fractions((abs(tapers) / _STEEPEST_TAPER).astype(np.intp) + 1)
    shares = np.expm1(fractions * tapers[cones]) / np.expm1(tapers[cones])
    return line.positions_on(cones, shares)
