"""The passive constants of a cable, a tree or a cell without a reconstruction, in a lab's units."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from solver.problem.active import MOST_CHANNELS, Channel
from solver.problem.base import Model, invalid, refuse
from solver.problem.fields import EVALUATED, NonNegative, Positive, at_most, is_default, number_or_expression
from solver.problem.morphology import SampleTypes

REGION_KEYS = ("ra_ohm_cm", "rm_ohm_cm2", "cm_uf_cm2", "area_factor", "sag_ratio")
"""What a region can set."""
SAG_RANGE = -0.9, 10.0
"""The ratios that a sag may have. At -1 it would cancel the leak."""

SPECIFIC_KEYS = REGION_KEYS[:3]
"""The constants that a membrane needs, unless the problem has a `cell`. They are 0 if it does."""

_MOST_REGIONS = 100
_MOST_MODES = 100
_UNLESS_CELL = Field(default_factory=float, exclude_if=is_default)


def _regional_value(value: Any) -> float | str:
    checked = number_or_expression(value, variables=("distance", "diameter"))
    if isinstance(checked, float) and checked <= 0:
        raise invalid("should be greater than 0")
    return checked


def _regional_sag(value: Any) -> float | str:
    checked = number_or_expression(value, variables=("distance", "diameter"))
    if isinstance(checked, float) and not SAG_RANGE[0] <= checked <= SAG_RANGE[1]:
        raise invalid("should be from {:g} to {:g}".format(*SAG_RANGE))
    return checked


RegionalValue = Annotated[float | str, PlainValidator(_regional_value, float | str)]
RegionalSag = Annotated[float | str, PlainValidator(_regional_sag, float | str)]
SagRatio = Annotated[float, Field(ge=SAG_RANGE[0], le=SAG_RANGE[1]), EVALUATED]


class Region(Model):
    """A part of a tree with constants of its own: numbers, or expressions of `distance` and `diameter`."""

    types: SampleTypes | None = None
    """The types of sample that it takes in. Default: all."""
    from_um: NonNegative | None = None
    """The distance at which it starts. Default: 0."""
    to_um: Positive | None = None
    """The distance at which it ends. Default: at the tips."""
    ra_ohm_cm: RegionalValue | None = None
    rm_ohm_cm2: RegionalValue | None = None
    cm_uf_cm2: RegionalValue | None = None
    area_factor: RegionalValue | None = None
    """A factor on capacitance and leak alike, as for spines."""
    sag_ratio: RegionalSag | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.types == ():
            refuse([(("types",), "is empty, so the region is too; leave it out to take every type")])
        if self.to_um is not None and self.to_um <= (self.from_um or 0):
            refuse([(("to_um",), f"should be above from_um, {self.from_um:.15g}")])
        if all(getattr(self, key) is None for key in REGION_KEYS):
            raise invalid(f"sets nothing; give one or more of {', '.join(REGION_KEYS)}")
        return self


class Membrane(Model):
    """A membrane's constants. It sets k1 and k2, and the units: µm, ms, mV and nA."""

    diameter_um: Positive | None = None
    """The diameter of an unbranched cable. A tree has its own diameters."""
    ra_ohm_cm: Positive = _UNLESS_CELL
    """The axial resistivity, in Ω cm."""
    rm_ohm_cm2: Positive = _UNLESS_CELL
    """The specific membrane resistance, in Ω cm²."""
    cm_uf_cm2: Positive = _UNLESS_CELL
    """The specific membrane capacitance, in µF/cm²."""
    shunt_ns: NonNegative = Field(0.0, exclude_if=is_default)
    """An extra leak at the soma of a tree, in nS."""
    sag_ratio: SagRatio = Field(0.0, exclude_if=is_default)
    """The conductance of a slow current such as Ih, as a multiple of the leak's. Below 0 it amplifies."""
    sag_tau_ms: Positive | None = None
    """The time constant with which the slow current follows the voltage."""
    regions: Annotated[tuple[Region, ...], BeforeValidator(at_most(_MOST_REGIONS), list[Region] | Region)] = (
        Field((), exclude_if=is_default)
    )
    """Parts of a tree with other constants. Later entries win, key by key."""
    channels: Annotated[
        tuple[Channel, ...], BeforeValidator(at_most(MOST_CHANNELS), list[Channel] | Channel)
    ] = Field((), exclude_if=is_default)
    """Voltage-gated channels, which add to the leak."""

    @property
    def time_constant(self) -> float:
        """The time constant tau, in ms. Regions do not change it."""
        return self.rm_ohm_cm2 * self.cm_uf_cm2 * 1e-3

    @property
    def sag_ratios(self) -> list[float | str]:
        """The sag ratios of the membrane and of its regions, other than 0."""
        return [ratio for ratio in (self.sag_ratio, *(each.sag_ratio for each in self.regions)) if ratio]

    @property
    def space_constant(self) -> float:
        """The space constant lambda of an unbranched cable, in µm."""
        return math.sqrt(1e4 * self.rm_ohm_cm2 * self._diameter / (4 * self.ra_ohm_cm))

    @property
    def strength_per_nanoamp(self) -> float:
        """The strength of the point source that injects 1 nA into an unbranched cable, in mV µm/ms."""
        return 1e5 / math.pi / self._diameter / self.cm_uf_cm2

    @property
    def _diameter(self) -> float:
        if self.diameter_um is None:
            raise ValueError("a tree has no single diameter, and so no single space constant or k1")
        return self.diameter_um

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(getattr(self, key) for key in SPECIFIC_KEYS):
            derived: tuple[float, ...] = ()
        elif self.diameter_um is None:
            derived = (self.time_constant, self.rm_ohm_cm2 / self.ra_ohm_cm, self.cm_uf_cm2)
        else:
            derived = (self.time_constant, self.space_constant, self.strength_per_nanoamp)
        if not all(1e-50 < value < 1e50 for value in derived):
            raise invalid("these values give a time or space constant that is out of range")
        if self.sag_ratios and self.sag_tau_ms is None:
            refuse([(("sag_tau_ms",), "is required with sag_ratio")], "missing")
        return self


CellConstant = Annotated[float, Field(gt=1e-30, lt=1e30), EVALUATED]


class Mode(Model):
    """One way in which charge spreads from the soma into the dendrites."""

    rate: CellConstant
    """How fast it spreads. At order 1 and with no sag, the mode's time constant is tau_ms/(1 + rate)."""
    share: NonNegative
    """What the mode adds to the input resistance, as a share of tau_ms over the capacitance."""


class Cell(Model):
    """A cell without a reconstruction, seen from its soma. With no modes it is one compartment."""

    capacitance_pf: CellConstant
    """The capacitance of the whole cell, in pF."""
    tau_ms: CellConstant
    """The membrane's time constant."""
    modes: Annotated[tuple[Mode, ...], BeforeValidator(at_most(_MOST_MODES), list[Mode] | Mode)] = ()
