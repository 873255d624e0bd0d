"""What a problem puts on its cable, and where the cable must therefore be cut, however large the cells.

`Regions` gives the membrane's constants from place to place. `Layout` cuts at their borders, at electrodes,
and wherever an expression jumps or peaks. `faults` checks a problem against its geometry beforehand.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from solver.arrays import Floats, Indices, Numbers, chunks
from solver.domains.tree.line import Line, line_of
from solver.domains.tree.places import PlaceError
from solver.domains.tree.places import locate as find_place
from solver.domains.tree.skeleton import SOMA
from solver.errors import SolveError
from solver.expressions.tree import call, number
from solver.inputs.breakpoints import find_breakpoints
from solver.inputs.formula import Coordinates, Formula, locate
from solver.inputs.pieces import FRACTIONS, MOST_CUTS, WEIGHTS, inner_fractions, merged, resolving_cuts
from solver.problem import REGION_KEYS, SAG_RANGE, Fault, Path, ProblemDocument, dotted, type_numbers

_RANGE = 1e-50, 1e50
_KEYS = np.arange(len(REGION_KEYS))[:, None]
_UNITS = np.array([[1e-2], [1e-5], [1e-2], [1e-2]])
_SAG = REGION_KEYS.index("sag_ratio")
_OF_REGIONS = "distance", "diameter"
_ALONG_A_CONE = np.array([[1e-3], [0.5], [1 - 1e-3]])

PIECES_AT_ONCE = 2**13
"""Pieces are worked on in blocks of this many, whose arrays fit in the processor's cache."""
_STEEPEST_TAPER = 0.25
"""The largest logarithm of the ratio of a piece's two radii. Gauss's rule is then good to ten digits."""


class Regions:
    """A tree's base constants, and the regions that override them.

    The keys are those of `REGION_KEYS`: ra, rm, cm, the area factor and the sag ratio. For each key, a place
    follows one rule: number 0 is the base, and number k is that of region k - 1. A value is a factor, which
    is a number, times a profile, which is 1 unless the value is an expression of the place. A mesh holds only
    profiles, so it serves any factors.
    """

    def __init__(self, problem: ProblemDocument) -> None:
        assert problem.membrane is not None
        self.regions = problem.membrane.regions
        self._units = _UNITS if problem.leaks else _UNITS * [[1], [1], [0], [0]]
        self.factors = np.ones((len(REGION_KEYS), len(self.regions) + 1))
        """The value [key, rule], or 1 where it varies with the place."""
        self.formulas: dict[tuple[int, int], Formula] = {}
        """The values that vary with the place, by key and rule."""
        for key, name in enumerate(REGION_KEYS):
            self.factors[key, 0] = getattr(problem.membrane, name, 1.0)
            for rule, region in enumerate(self.regions, start=1):
                if (value := getattr(region, name)) is not None:
                    formula = Formula.of(problem, dotted(_path(key, rule)), value)
                    if formula.tree.value is None:
                        self.formulas[key, rule] = formula
                    else:
                        self.factors[key, rule] = formula.tree.value
        self._base: Floats = self._units * specific(self.factors[:, :1])

    @property
    def terms(self) -> int:
        """How many of capacitance, leak and sag vary apart from each other. The rest follow the last."""
        return 1 + bool(self.regions) + any(region.sag_ratio is not None for region in self.regions)

    @property
    def borders(self) -> Floats:
        """The distances at which a region starts or ends."""
        return np.unique([end for region in self.regions for end in (region.from_um, region.to_um) if end])

    @property
    def shape(self) -> Hashable:
        """Everything but the `factors`. If it is equal, so are `rules` and `profiles`."""
        extents = [
            (
                region.types,
                region.from_um,
                region.to_um,
                *(getattr(region, name) is None for name in REGION_KEYS),
            )
            for region in self.regions
        ]
        return *extents, *self.formulas.items(), self.terms

    def members(self, types: Indices, distances: Floats) -> Iterator[Numbers]:
        """Yield, for each region, which of these places it takes in."""
        for region in self.regions:
            is_inside = (distances >= (region.from_um or 0)) & (distances < (region.to_um or np.inf))
            yield is_inside & np.isin(types, type_numbers(region.types)) if region.types else is_inside

    def rules(self, types: Indices, distances: Floats) -> Indices:
        """Give the rule [key, place] that holds at each of these places."""
        rules = np.zeros((len(REGION_KEYS), len(types)), np.intp)
        for rule, is_inside in enumerate(self.members(types, distances), start=1):
            for key, name in enumerate(REGION_KEYS):
                if getattr(self.regions[rule - 1], name) is not None:
                    rules[key, is_inside] = rule
        return rules

    def specific(self, rules: Indices) -> Floats:
        """Give the factors on resistivity (MΩ µm), capacitance (nF/µm²), leak and sag (µS/µm²), by rule."""
        if not self.regions and rules.shape[1] == 1:
            return self._base
        return np.asarray(self._units * specific(self.factors[_KEYS, rules]))

    def profiles(self, rules: Indices, places: Coordinates) -> Floats:
        """Give what multiplies `factors`, as [key, point, k], at places [point, k] with rules [key, k]."""
        profiles = np.ones((len(REGION_KEYS), *places["distance"].shape))
        for (key, rule), formula in self.formulas.items():
            here = rules[key] == rule
            profiles[key][:, here] = formula.unchecked(
                {name: values[:, here] for name, values in places.items()}
            )
        return profiles

    def faults(self, rules: Indices, places: Coordinates, profiles: Floats) -> Iterator[Fault]:
        """Yield a fault for each key whose value at one of these places is out of its range."""
        for key, profile in enumerate(profiles):
            values = profile * self.factors[key, rules[key]]
            low, high = SAG_RANGE if key == _SAG else _RANGE
            is_good = ((values >= low) & (values <= high)) | (rules[key] == 0)
            if not is_good.all():
                first = np.unravel_index(is_good.argmin(), values.shape)
                wanted = "in a sensible range" if 0 < values[first] < np.inf else "finite and greater than 0"
                wanted = f"from {low:g} to {high:g}" if key == _SAG else wanted
                yield (
                    _path(key, int(rules[key, first[1]])),
                    f"should be {wanted}, but is {values[first]:.6g} at {locate(places, first)}",
                )


def specific(values: Floats) -> Floats:
    """Turn the values [key, ...] into resistivity, capacitance, leak and sag, leaving their units aside."""
    ra, rm, cm, area_factor, sag_ratio = values
    return np.array([ra, cm * area_factor, area_factor / rm, sag_ratio * area_factor / rm])


def _path(key: int, rule: int) -> Path:
    return "membrane", "regions", rule - 1, REGION_KEYS[key]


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
            if key != _SAG:  # which may be 0
                self._follow(replace(formula, tree=call("/", number(1), formula.tree)), key, rule)
        for formula in inputs:
            self._follow(formula)

    def rules(self, edges: Floats) -> Indices:
        """Give the rules [key, interval] just after each edge. With no regions, one column serves all."""
        if not self.regions.regions:
            return np.zeros((len(self.regions.factors), 1), np.intp)
        return self.regions.rules(*self._parts(edges))

    def profiles(self, edges: Floats, fractions: Floats) -> Floats:
        """Give the regions' profiles [key, point, piece] at these fractions [point, 1] of each piece."""
        if not self.regions.formulas:
            return np.ones((len(self.regions.factors), 1, 1))
        return self._checked_profiles(self.rules(edges), self.line.inside(edges, fractions, _OF_REGIONS))

    def weights(self, edges: Floats) -> tuple[Floats, ...]:
        """Give the resistance, capacitance, leak and sag [point, piece] that each Gauss point stands for.

        They count the geometry and the regions' profiles, but not their factors, which a fit may change.
        """
        near, far, resistance, area = self.line.measure(edges)
        radii = near + FRACTIONS * (far - near)
        narrowness = WEIGHTS / radii**2
        resistances = narrowness * (resistance / narrowness.sum(axis=0))
        areas = WEIGHTS * radii * (2 * area / (near + far))
        if not self.regions.formulas:
            return resistances, areas, areas, areas
        resistivity, capacitance, leak, sag = specific(self.profiles(edges, FRACTIONS))
        return resistivity * resistances, capacitance * areas, leak * areas, sag * areas

    @cached_property
    def products(self) -> Floats:
        """Each piece's axial resistance times its capacitance, its leak and its sag, as [kind, piece].

        Like `weights`, they leave out the regions' factors. So without profiles, one kind serves all.
        """
        products = np.empty((1, len(self.edges) - 1))
        for some in chunks(products.size, PIECES_AT_ONCE):
            _, _, resistances, areas = self.line.measure(self.edges[some.start : some.stop + 1])
            products[0, some] = resistances * areas
        if not self.regions.formulas:
            return products
        profiles = specific(self.profiles(self.edges, np.array([[0.5]])))[:, 0]
        return np.asarray(products * profiles[0] * profiles[1:])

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
        if not self.regions.regions:
            return rules, np.ones(rules.shape)
        places = {name: self.line.at_samples[name][None, :1] for name in _OF_REGIONS}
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
        self._cut(_breakpoints(self.line, formula))
        applies: Numbers | slice = slice(None) if key is None else self.rules(self.edges)[key] == rule
        starts, ends = self.edges[:-1][applies], self.edges[1:][applies]

        def read(lows: Floats, positions: Floats) -> Floats:
            cones, names = self.line.cones_after(lows), formula.tree.names
            return formula.unchecked({name: self.line.read(name, cones, positions) for name in names})

        cuts, missed = resolving_cuts(read, starts, ends, self.line.cable.rounding)
        self._cut(cuts)
        self.missed[formula.name] = max(missed, self.missed.get(formula.name, 0.0))


def _taper_cuts(line: Line) -> Floats:
    """Cut each steep cone into pieces whose radii are in the same ratio."""
    tapers = np.log(line.far_radii / line.near_radii)
    steep = np.flatnonzero(abs(tapers) >= _STEEPEST_TAPER)
    which, fractions = inner_fractions((abs(tapers[steep]) / _STEEPEST_TAPER).astype(np.intp) + 1)
    cones = steep[which]
    shares = np.expm1(fractions * tapers[cones]) / np.expm1(tapers[cones])
    return line.positions_on(cones, shares)


def _breakpoints(line: Line, formula: Formula) -> Floats:
    """Find the positions at which the expression's form says that it switches, or may hide a narrow peak."""
    found = [np.zeros(0)]
    for name in sorted(formula.tree.names):
        low, high = line.at_samples[name].min(), line.at_samples[name].max()
        if low < high:
            levels = find_breakpoints(formula, name, (low, high))
            found.append(line.crossings(name, np.union1d(levels.switches, levels.centres), most=MOST_CUTS))
    return np.concatenate(found)


def faults(problem: ProblemDocument) -> Iterator[Fault]:
    """Yield the path and the cause of each fault, for a problem whose samples have been read."""
    morphology, membrane = problem.morphology, problem.membrane
    assert morphology is not None
    assert morphology.samples is not None
    assert membrane is not None
    line = line_of(morphology)
    if line.cable.faults:
        yield from ((("morphology", *path), cause) for path, cause in line.cable.faults)
        return
    found: set[object] = set()
    for path, entry in problem.placed().items():
        assert entry.at is not None
        try:
            if entry.at not in found:
                find_place(line, entry.at, morphology.samples)
            found.add(entry.at)
        except PlaceError as error:
            yield (*path, "at"), str(error)
    if membrane.shunt_ns and line.cable.soma_form == "none":
        yield ("membrane", "shunt_ns"), "is a leak at the soma, and this morphology has no soma"
    if any(isinstance(value, str) for region in membrane.regions for _, value in region):
        yield from _region_faults(line, Regions(problem))


def _region_faults(line: Line, regions: Regions) -> Iterator[Fault]:
    """Read the regions' values at a few points of each cone. The solve checks those that it uses too."""
    edges = np.union1d(line.edges, line.crossings("distance", regions.borders))
    places, types = line.inside(edges, _ALONG_A_CONE, _OF_REGIONS), line.types[line.cones_after(edges[:-1])]
    if line.cable.sphere:
        types = np.append(SOMA, types)
        places = {
            name: np.insert(values, 0, line.at_samples[name][0], axis=1) for name, values in places.items()
        }
    rules = regions.rules(types, places["distance"][1])
    yield from regions.faults(rules, places, regions.profiles(rules, places))
