"""The membrane's constants from place to place."""

from collections.abc import Iterator

import numpy as np

from solver.arrays import Floats, Indices, Numbers
from solver.inputs.formula import Coordinates, Formula, locate
from solver.problem import REGION_KEYS, Fault, Path, ProblemDocument, dotted, type_numbers

_RANGE = 1e-50, 1e50
_KEYS = np.arange(len(REGION_KEYS))[:, None]
_UNITS = np.array([[1e-2], [1e-5], [1e-2]])


class Regions:
    """A tree's base constants, and the regions that override them.

    For each key, a place follows one rule: number 0 is the base, and number k is that of region k - 1.
    """

    def __init__(self, problem: ProblemDocument) -> None:
        assert problem.membrane is not None
        self.regions = problem.membrane.regions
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

    @property
    def borders(self) -> Floats:
        """The distances at which a region starts or ends."""
        return np.unique([end for region in self.regions for end in (region.from_um, region.to_um) if end])

    @property
    def shape(self) -> object:
        """Everything but the `factors`. If it is equal, so are `rules` and `profiles`."""
        extents = [
            (
                region.types,
                region.from_um,
                region.to_um,
                [getattr(region, name) is None for name in REGION_KEYS],
            )
            for region in self.regions
        ]
        return extents, self.formulas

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
        """Give the factors on resistivity (MΩ µm), capacitance (nF/µm²) and leak (µS/µm²) for each rule."""
        return np.asarray(_UNITS * specific(self.factors[_KEYS, rules]))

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
        """Yield a fault for each key whose value at one of these places is not a positive number."""
        for key, profile in enumerate(profiles):
            values = profile * self.factors[key, rules[key]]
            is_good = ((values > _RANGE[0]) & (values < _RANGE[1])) | (rules[key] == 0)
            if not is_good.all():
                first = np.unravel_index(is_good.argmin(), values.shape)
                wanted = "in a sensible range" if 0 < values[first] < np.inf else "finite and greater than 0"
                yield (
                    _path(key, int(rules[key, first[1]])),
                    f"should be {wanted}, but is {values[first]:.6g} at {locate(places, first)}",
                )


def specific(values: Floats) -> Floats:
    """Turn the values [key, ...] into resistivity, capacitance and leak, leaving their units aside."""
    ra, rm, cm, area_factor = values
    return np.array([ra, cm * area_factor, area_factor / rm])


def _path(key: int, rule: int) -> Path:
    return "membrane", "regions", rule - 1, REGION_KEYS[key]
