"""Synapses and voltage-gated channels, as a document gives them."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from solver.arrays import Floats
from solver.expressions import parse_valid
from solver.problem.base import Model, current_scope, invalid, refuse
from solver.problem.fields import (
    Constant,
    Name,
    NonNegative,
    Positive,
    Steps,
    array,
    at_most,
    lower_case,
    number_or_expression,
    plain,
)
from solver.problem.morphology import LocationField, SampleTypes
from solver.problem.signals import SignalField

MOST_SYNAPSES = 100_000
MOST_EVENTS = 1_000_000
MOST_CHANNELS = 100
_MOST_GATES = 8
_PLACE_NAMES = {"x", "y", "z", "distance", "diameter"}

# Hodgkin and Huxley's squid axon (J. Physiol. 117, 1952) at 6.3 °C, with rest at -65 mV.
_MODELS: dict[str, dict[str, Any]] = {
    "hh_na": {
        "density_s_cm2": 0.12,
        "reversal_mv": 50,
        "gates": [
            {"power": 3, "opening": "0.1*(u + 40)/(1 - exp(-(u + 40)/10))", "closing": "4*exp(-(u + 65)/18)"},
            {"opening": "0.07*exp(-(u + 65)/20)", "closing": "1/(1 + exp(-(u + 35)/10))"},
        ],
    },
    "hh_k": {
        "density_s_cm2": 0.036,
        "reversal_mv": -77,
        "gates": [
            {
                "power": 4,
                "opening": "0.01*(u + 55)/(1 - exp(-(u + 55)/10))",
                "closing": "0.125*exp(-(u + 65)/80)",
            }
        ],
    },
}


def _not_negative(value: float | str) -> float | str:
    if isinstance(value, float) and value < 0:
        raise invalid("should not be negative")
    return value


def _of_voltage(value: Any) -> float | str:
    """Take a number, or an expression of u. Thousands of synapses may share one, which is checked once."""
    scope = current_scope()
    if isinstance(value, str) and value in scope.of_voltage:
        return value
    checked = number_or_expression(value, "a number or an expression of u", variables=("u",))
    if isinstance(checked, str):
        if "u" in scope.parameters and "u" in parse_valid(checked).names:
            raise invalid("u is the voltage here, but parameters has a u too; rename that parameter")
        scope.of_voltage.add(checked)
    return _not_negative(checked)


def _of_place(value: Any) -> float | str:
    names = tuple(name for name in current_scope().variables if name != "t")
    return _not_negative(number_or_expression(value, variables=names))


def _event_times(value: Any) -> Floats:
    times = array(value)
    if times.ndim != 1:
        raise invalid("should be a flat list of times")
    if len(times) and times.min() < 0:
        refuse([((int(times.argmin()),), "should not be negative: the run starts at 0")])
    return times


OfVoltage = Annotated[float | str, PlainValidator(_of_voltage, float | str)]
OfPlace = Annotated[float | str, PlainValidator(_of_place, float | str)]
EventTimes = Annotated[
    Floats, PlainValidator(_event_times, list[float] | float), PlainSerializer(plain, when_used="json")
]


class Gate(Model):
    """A fraction x that obeys x' = opening (1 - x) - closing x, or x' = (steady - x)/tau_ms.

    Give one of the two pairs, as numbers or as expressions of the voltage u in mV.
    """

    power: Annotated[Steps, Field(le=16)] = 1
    """The power of x in the channel's conductance."""
    opening: OfVoltage | None = None
    """The rate that papers call alpha, in 1/ms."""
    closing: OfVoltage | None = None
    """The rate that papers call beta, in 1/ms."""
    steady: OfVoltage | None = None
    tau_ms: OfVoltage | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in ("opening", "closing", "steady", "tau_ms") if getattr(self, key) is not None]
        if given not in (["opening", "closing"], ["steady", "tau_ms"]):
            has = f", but this gate has {' and '.join(given)}" if given else ""
            raise invalid(f"give opening and closing, or else steady and tau_ms{has}")
        if self.tau_ms == 0:
            refuse([(("tau_ms",), "should be greater than 0; for a gate that follows u at once, give 1e-6")])
        if isinstance(self.steady, float) and self.steady > 1:
            refuse([(("steady",), "is a fraction, and should be from 0 to 1")])
        return self


class Channel(Model):
    """A conductance of the membrane. Its current is the density, times each gate to its power, times
    (reversal_mv - u).
    """

    name: Name | None = None
    model: Annotated[Literal["hh_na", "hh_k"] | None, BeforeValidator(lower_case)] = None
    """One of the squid's two channels, at 6.3 °C. It fills in the keys that are left out."""
    density_s_cm2: OfPlace | None = None
    """In S/cm²: a number, or an expression of the place, such as of `distance` on a tree."""
    reversal_mv: Constant | None = None
    gates: Annotated[tuple[Gate, ...], BeforeValidator(at_most(_MOST_GATES), list[Gate] | Gate)] | None = None
    """With an empty list, the channel is always open."""
    types: SampleTypes | None = None
    """The types of sample that have it. Default: all."""
    from_um: NonNegative | None = None
    """The distance at which it starts. Default: 0."""
    to_um: Positive | None = None
    """The distance at which it ends. Default: at the tips."""

    @model_validator(mode="wrap")
    @classmethod
    def _fill_in_model(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if isinstance(data, dict) and isinstance(model := lower_case(data.get("model")), str):
            data = _MODELS.get(model, {}) | {key: value for key, value in data.items() if value is not None}
        return validate(data)

    @model_validator(mode="after")
    def _check(self) -> Self:
        lacking = [key for key in ("density_s_cm2", "reversal_mv", "gates") if getattr(self, key) is None]
        refuse((((key,), "is required, unless model is given") for key in lacking), "missing")
        if self.types == ():
            refuse([(("types",), "is empty, so the channel is nowhere; leave it out to take every type")])
        if self.to_um is not None and self.to_um <= (self.from_um or 0):
            refuse([(("to_um",), f"should be above from_um, {self.from_um:.15g}")])
        return self


class Synapse(Model):
    """A conductance at one place. Its current is the conductance, times block, times (reversal_mv - u).

    Give `times`, `peak_ns` and `decay_ms`, or else `value`.
    """

    name: Name | None = None
    """If it has one, the result has its current, in nA."""
    x: Constant | None = None
    at: LocationField | None = None
    """The place on a tree, instead of `x`."""
    reversal_mv: Constant
    times: EventTimes | None = None
    """Each time starts a difference of two exponentials, and these add up."""
    peak_ns: NonNegative | None = None
    """The peak that one event alone would reach, in nS."""
    rise_ms: NonNegative | None = None
    """With 0, the default, an event is one exponential. With `decay_ms` it is an alpha function."""
    decay_ms: Positive | None = None
    value: SignalField | None = None
    """The conductance in nS as any signal, in place of the four keys above."""
    block: OfVoltage | None = None
    """A factor that depends on the voltage u, as magnesium's does in an NMDA receptor."""

    @property
    def kind(self) -> object:
        """All but its name, its events and their size. Synapses of one kind add up to one conductance."""
        return self.x, self.at, self.reversal_mv, self.rise_ms, self.decay_ms, self.block

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.value is None:
            lacking = [key for key in ("times", "peak_ns", "decay_ms") if getattr(self, key) is None]
            if lacking:
                refuse((((key,), "is required, unless value is given") for key in lacking), "missing")
            return self
        spare = [key for key in ("times", "peak_ns", "rise_ms", "decay_ms") if getattr(self, key) is not None]
        refuse(((key,), "value is the whole conductance; give one or the other") for key in spare)
        if isinstance(self.value, str) and (parse_valid(self.value).names & _PLACE_NAMES) - {
            *current_scope().parameters
        }:
            refuse([(("value",), "should be an expression of t alone")])
        if isinstance(self.value, float) and self.value < 0:
            refuse([(("value",), "is a conductance, and should not be negative")])
        return self
