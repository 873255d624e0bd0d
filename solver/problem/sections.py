"""The sections of a problem document. Each checks what it can see by itself."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PlainValidator,
    SerializeAsAny,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    model_serializer,
    model_validator,
)

from solver.problem.base import Model, also_refusing, current_scope, invalid, refuse
from solver.problem.fields import (
    EVALUATED,
    Cells,
    Constant,
    FractionalOrder,
    Name,
    NonNegative,
    Positive,
    Steps,
    at_most,
    constant,
    has_variables,
    is_default,
    lower_case,
    number_or_expression,
)
from solver.problem.morphology import LocationField
from solver.problem.signals import SignalField

MOST_POINTS = 1000
MOST_CLAMPS = 100
_MOST_ORDERS = 100
_MOST_TIMES = 100_000
_MOST_FREQUENCIES = 10_000

ORDERS = ("alpha1", "alpha2", "alpha3")


def _not_given() -> float:
    return math.nan


def _is_zero(value: Any) -> bool:
    try:
        return constant(value) == 0
    except ValueError:
        return False


def _coefficient(number: Any) -> PlainValidator:
    """Take an expression that has variables as it is, and anything else as this kind of number."""
    adapter = TypeAdapter(number, config=ConfigDict(defer_build=True))

    def validate(value: Any) -> float | str:
        return value if has_variables(value) else adapter.validate_python(value)  # type: ignore[no-any-return]

    return PlainValidator(validate, number)


class WeightedOrder(Model):
    """One term of a derivative of several orders."""

    order: FractionalOrder
    weight: NonNegative


def _density(value: Any) -> float | str:
    if "order" in current_scope().parameters:
        raise invalid("is an expression of order, which is also one of your parameters; rename that one")
    return number_or_expression(value, variables=("order",))


class OrderDensity(Model):
    """A derivative of distributed order."""

    density: Annotated[float | str, PlainValidator(_density, float | str)]
    """The weight of each order from 0 to 1, as an expression of `order`."""


_WEIGHTED_ORDERS = TypeAdapter(
    Annotated[tuple[WeightedOrder, ...], Field(min_length=1)], config=ConfigDict(defer_build=True)
)


def _memory(value: Any) -> tuple[WeightedOrder, ...] | OrderDensity:
    if isinstance(value, OrderDensity) or (isinstance(value, dict) and "density" in value):
        return OrderDensity.model_validate(value)
    terms = _WEIGHTED_ORDERS.validate_python(at_most(_MOST_ORDERS)(value))
    if not any(term.weight for term in terms):
        raise invalid("needs a weight above 0")
    return terms


MemoryField = Annotated[
    tuple[WeightedOrder, ...] | OrderDensity,
    PlainValidator(_memory, list[WeightedOrder] | WeightedOrder | OrderDensity),
    SerializeAsAny(),
]


class Equation(Model):
    """u_t = D^(1-alpha1) div(k1 grad u - velocity u) - D^(1-alpha2) k2 (u - rest) + D^(1-alpha3) f.

    D is the Riemann-Liouville derivative in time.
    """

    alpha: FractionalOrder | None = None
    """Sets all three orders. That is the Caputo form, and a membrane with a constant-phase capacitance."""
    alpha1: FractionalOrder = Field(default_factory=_not_given)
    """The order of diffusion. Required without `alpha`."""
    alpha2: FractionalOrder = Field(default_factory=_not_given)
    """The order of the leak. Required without `alpha`, unless `k2` is 0."""
    alpha3: FractionalOrder = 1.0
    """The order of the input."""
    memory: MemoryField | None = None
    """In place of `alpha`: a Caputo derivative of several orders, or of a density over the orders."""
    tempering: NonNegative = Field(0.0, exclude_if=is_default)
    """A rate r, beside `alpha` or `memory`. The memory fades after a time of 1/r."""
    k1: Annotated[float | str, _coefficient(Positive)] | None = None
    """Default 1. In 1D it may be an expression of x and t. Leave it out with `membrane`."""
    k2: Annotated[float | str, _coefficient(NonNegative)] | None = None
    """Default 1. In 1D it may be an expression of x and t. With `membrane`, leave it out or give 0."""
    velocity: Annotated[float | str, _coefficient(Constant)] | None = None
    """The drift towards larger x, in 1D: a number, or an expression of x and t."""
    rest: Constant = 0.0
    """The value that the leak pulls u towards."""

    @property
    def has_equal_orders(self) -> bool:
        """Whether the memory is that of the capacitance alone, so that every current counts alike."""
        return self.alpha1 == self.alpha2 == self.alpha3

    def key_of(self, order: str) -> str:
        """Give the key under which the document sets one of the three orders."""
        return "memory" if self.memory else order if self.alpha is None else "alpha"

    @model_validator(mode="wrap")
    @classmethod
    def _require_orders(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        needed: tuple[str, ...] = ()
        if isinstance(data, dict) and data.get("alpha") is None and data.get("memory") is None:
            needed = ORDERS[:1] if _is_zero(data.get("k2")) else ORDERS[:2]
        cause = "is required, unless alpha sets all three orders"
        with also_refusing((((name,), cause) for name in needed if name not in data), "missing"):
            return validate(data)

    @model_validator(mode="after")
    def _fill_orders(self) -> Self:
        if self.alpha is not None and self.memory is not None:
            refuse([(("memory",), "stands in place of alpha; give one or the other")])
        if self.alpha is not None or self.memory is not None:
            key = self.key_of("alpha1")
            cause = f"{key} sets all three orders; give either {key}, or alpha1, alpha2 and alpha3"
            refuse(((name,), cause) for name in ORDERS if name in self.model_fields_set)
            terms = self.memory if isinstance(self.memory, tuple) else ()
            highest = max((term.order for term in terms if term.weight), default=self.alpha or 1.0)
            vars(self).update(dict.fromkeys(ORDERS, highest))
            return self
        if self.tempering:
            refuse([(("tempering",), "goes with alpha or memory, not with three separate orders")])
        if math.isnan(self.alpha2):
            vars(self)["alpha2"] = self.alpha1
        return self

    @model_serializer(mode="wrap")
    def _dump_as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out orders that were filled in, so that they follow a sweep, and a doubtful `rest`."""
        filled = {*ORDERS, "rest"} - self.model_fields_set
        return {key: value for key, value in dump(self).items() if key not in filled}


def _increasing(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 < ends[1] - ends[0] < math.inf:
        raise invalid("should be [start, end], with start below end")
    return ends


Interval = Annotated[tuple[Constant, Constant], AfterValidator(_increasing)]


class Domain(Model):
    x: Interval | None = None
    """The extent along x. Required without `morphology`."""
    y: Interval | None = None
    """The extent along y. Giving it makes the problem 2D."""
    t_end: Positive
    symmetry: Annotated[Literal["cylindrical", "spherical"], BeforeValidator(lower_case)] | None = None
    """Makes x the radius, in 1D. A centre at x = 0 takes no side."""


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

    x: Constant | None = None
    at: LocationField | None = None
    """The place on a tree, instead of `x`."""
    value: SignalField = 0.0
    """Required without `amount`."""
    amount: Constant = Field(0.0, exclude_if=is_default)
    """What is released at t = 0: it adds amount delta(x - x0) to the initial data. In pC with `membrane`."""


FilterHz = Annotated[float, Field(ge=1e-3, le=1e9), EVALUATED]


class Pipette(Model):
    """A current clamp as a rig has it. What its amplifier shows stands among the probes, under its name."""

    name: Name
    x: Constant | None = None
    at: LocationField | None = None
    """The place on a tree, instead of `x`."""
    value: SignalField
    """The current, in nA."""
    series_mohm: NonNegative
    """The resistance between the pipette and the cell, in MΩ."""
    capacitance_pf: NonNegative = 0.0
    """The pipette's capacitance to ground that is not neutralized, in pF."""
    bridge_mohm: NonNegative = 0.0
    """The bridge balance. The amplifier subtracts this times the current."""
    filter_hz: FilterHz | None = None
    """The frequency at which the amplifier's four-pole Bessel filter is 3 dB down."""

    @property
    def capacitance_nf(self) -> float:
        return 1e-3 * self.capacitance_pf


class Clamp(Model):
    """A voltage clamp, which injects (value - u) / series_mohm. The result has its current, in nA."""

    name: Name
    x: Constant | None = None
    at: LocationField | None = None
    """The place on a tree, instead of `x`."""
    series_mohm: Positive
    """The series resistance, in MΩ."""
    value: SignalField
    """The command potential, in mV."""
    filter_hz: FilterHz | None = None
    """The frequency at which a four-pole Bessel filter on the current is 3 dB down."""


class Probe(Model):
    """A place at which u is recorded at every level."""

    name: Name
    x: Constant | None = None
    y: Constant | None = None
    at: LocationField | None = None
    """The place on a tree, instead of `x`."""
    radius: Positive | None = None
    """Records the mean of u within this distance of `x`, in 1D. A symmetry weights it by volume."""
    filter_hz: FilterHz | None = None
    """The frequency at which a four-pole Bessel filter on the trace is 3 dB down."""


_TIME_LIST = TypeAdapter(
    Annotated[tuple[NonNegative, ...], Field(min_length=1, fail_fast=True)],
    config=ConfigDict(defer_build=True),
)


def _times(value: Any) -> tuple[float, ...] | Literal["all"]:
    if not isinstance(value, str):
        return _TIME_LIST.validate_python(at_most(_MOST_TIMES)(value))
    if lower_case(value) != "all":
        raise invalid('should be a list of times, or "all"')
    return "all"


Times = Annotated[
    tuple[float, ...] | Literal["all"],
    PlainValidator(_times, list[float | str] | float | Literal["all"]),
    SerializeAsAny(),
]


Frequencies = Annotated[
    tuple[NonNegative, ...],
    Field(min_length=1, fail_fast=True),
    BeforeValidator(at_most(_MOST_FREQUENCIES), list[float | str] | float),
]


class Output(Model):
    times: Times | None = None
    """Times of the stored frames. Default: at most 101 levels, spread evenly; on a tree, none."""
    probes: Annotated[tuple[Probe, ...], BeforeValidator(at_most(MOST_POINTS), list[Probe] | Probe)] = ()
    """Points that are recorded at every level."""
    spike_threshold_mv: Constant | None = None
    """A spike is a rise through this voltage. Default: 0, if there are channels or synapses."""
    frequencies: Frequencies | None = None
    """Gives the impedance from the one point source to each probe. In Hz, or cycles per unit of time."""
    impedance_map: bool = Field(False, exclude_if=is_default)
    """On a tree, also gives the input impedance at every sample, and the transfer from it to the source."""
