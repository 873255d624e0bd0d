"""The sections of a problem document. Each checks what it can see by itself."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    TypeAdapter,
    model_validator,
)

from solver.document.base import Model, invalid, refuse
from solver.document.fields import (
    Cells,
    Constant,
    FractionalOrder,
    Name,
    NonNegative,
    Positive,
    Steps,
    as_list,
    lower_case,
)
from solver.document.signals import SignalField

MOST_POINTS = 1000


def few_points(value: Any) -> Any:
    """Refuse too long a list at once, because pydantic would first report each of its bad entries."""
    points = as_list(value)
    if isinstance(points, list | tuple) and len(points) > MOST_POINTS:
        raise invalid(f"has {len(points):,} entries; the limit is {MOST_POINTS:,}")
    return points


class Equation(Model):
    """u_t = k1 D^(1-alpha1) Lap(u) - k2 D^(1-alpha2) (u - rest) + f, with Riemann-Liouville derivatives."""

    alpha1: FractionalOrder
    alpha2: FractionalOrder
    k1: Positive | None = None
    """Default 1. Leave it out with `membrane`."""
    k2: NonNegative | None = None
    """Default 1. Leave it out with `membrane`."""
    rest: Constant = 0.0


class Membrane(Model):
    """A passive cylinder. It sets k1 and k2, and the units: µm, ms, mV and nA."""

    diameter_um: Positive
    ra_ohm_cm: Positive
    rm_ohm_cm2: Positive
    cm_uf_cm2: Positive

    @property
    def time_constant(self) -> float:
        """The time constant tau, in ms."""
        return self.rm_ohm_cm2 * self.cm_uf_cm2 * 1e-3

    @property
    def space_constant(self) -> float:
        """The space constant lambda, in µm."""
        return math.sqrt(1e4 * self.rm_ohm_cm2 * self.diameter_um / (4 * self.ra_ohm_cm))

    @property
    def strength_per_nanoamp(self) -> float:
        """The strength of the point source that injects 1 nA, in mV µm/ms."""
        return 1e5 / math.pi / self.diameter_um / self.cm_uf_cm2

    @model_validator(mode="after")
    def _check(self) -> Self:
        derived = (self.time_constant, self.space_constant, self.strength_per_nanoamp)
        if not all(1e-50 < value < 1e50 for value in derived):
            raise invalid("these values give a time or space constant that is out of range")
        return self


def _increasing(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 < ends[1] - ends[0] < math.inf:
        raise invalid("should be [start, end], with start below end")
    return ends


Interval = Annotated[tuple[Constant, Constant], AfterValidator(_increasing)]


class Domain(Model):
    x: Interval
    y: Interval | None = None
    """The extent along y. Giving it makes the problem 2D."""
    t_end: Positive


class Grid(Model):
    nx: Cells | None = None
    """The number of cells along x. There is one more node than there are cells."""
    ny: Cells | None = None
    nt: Steps
    """The number of steps. The levels are the times k t_end / nt, for k = 0 to nt."""


class Side(Model):
    """The condition on one side of the domain. `value` is u (dirichlet), the outward slope du/dn (neumann),
    du/dn + coefficient (u - rest) (robin), or the current that flows in (flux).
    """

    type: Annotated[Literal["dirichlet", "neumann", "robin", "flux"], BeforeValidator(lower_case)]
    value: SignalField | None = None
    """Default: `rest` for dirichlet, else 0."""
    coefficient: NonNegative | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.type == "robin" and self.coefficient is None:
            refuse([(("coefficient",), "a robin side needs a coefficient")])
        if self.type != "robin" and self.coefficient is not None:
            refuse([(("coefficient",), f"only a robin side has a coefficient, and this one is {self.type}")])
        return self


class Boundary(Model):
    """A side left out is dirichlet at `rest`, or sealed with `membrane`."""

    left: Side | None = None
    right: Side | None = None
    bottom: Side | None = None
    top: Side | None = None


class PointSource(Model):
    """An input at one place, which adds value(t) delta(x - x0) to the source. It is in nA with `membrane`."""

    x: Constant
    value: SignalField


class Probe(Model):
    name: Name
    x: Constant
    y: Constant | None = None


_TIME_LIST = TypeAdapter(
    Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=100_000, fail_fast=True)]
)


def _times(value: Any) -> tuple[float, ...] | Literal["all"]:
    if not isinstance(value, str):
        return _TIME_LIST.validate_python(as_list(value))
    if lower_case(value) != "all":
        raise invalid('should be a list of times, or "all"')
    return "all"


Times = Annotated[
    tuple[float, ...] | Literal["all"],
    PlainValidator(_times, list[float | str] | float | Literal["all"]),
    SerializeAsAny(),
]


class Output(Model):
    times: Times | None = None
    """Times of the stored frames. Default: every level up to nt = 100, else 101 levels spread evenly."""
    probes: Annotated[tuple[Probe, ...], BeforeValidator(few_points, list[Probe] | Probe)] = ()
    """Points that are recorded at every level."""
