"""The problem document."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
)

from solver.arrays import Floats, Indices
from solver.problem.active import MOST_SYNAPSES, Channel, Synapse
from solver.problem.base import Model, Path, RequestModel, current_scope, invalid
from solver.problem.fields import (
    EVALUATED,
    MATHEMATICAL,
    NumberOrExpression,
    Parameters,
    Positive,
    Text,
    array,
    at_most,
    is_default,
    number_or_expression,
    plain,
)
from solver.problem.levels import Levels
from solver.problem.membrane import Cell, Membrane
from solver.problem.morphology import MorphologySource
from solver.problem.sections import (
    MOST_CLAMPS,
    MOST_POINTS,
    Boundary,
    Clamp,
    Domain,
    Equation,
    Grid,
    Output,
    Pipette,
    PointSource,
    Probe,
    Side,
)
from solver.problem.signals import Samples, Signal

SIDES = ("left", "right", "bottom", "top")
DEFAULT_FRAMES = 101
FIRST_CELLS = 16
"""The number of cells along each axis with which `tolerance` starts."""

Placed = PointSource | Pipette | Clamp | Synapse | Probe

_STEADY = "steady"
_DRIVEN = "point_sources", "pipettes", "clamps", "synapses"
_SIDE_UNITS = {"dirichlet": "mV", "neumann": "mV/µm", "robin": "mV/µm", "flux": "nA"}
_SEALED = Side(type="neumann", value=0.0)


@functools.lru_cache(maxsize=1)
def _clamped_at(rest: float) -> Side:
    return Side(type="dirichlet", value=rest)


def _uniform(coefficient: float | str | None) -> float:
    assert not isinstance(coefficient, str), "one that varies is read through `Coefficients`"
    return 1.0 if coefficient is None else coefficient


def _initial(value: Any) -> float | str | Floats:
    if isinstance(value, list | tuple | np.ndarray):
        return array(value)
    if isinstance(value, str) and value.strip() == _STEADY:
        return _STEADY
    return number_or_expression(value, "a number, an expression or an array")


Initial = Annotated[
    float | str | Floats,
    PlainValidator(_initial, float | str | list[float] | list[list[float]]),
    PlainSerializer(plain, when_used="json"),
]


def _reaction(value: Any) -> float | str:
    scope = current_scope()
    if "u" in scope.parameters and isinstance(value, str):
        raise invalid("u is the solution here, but parameters has a u too; give that parameter another name")
    return number_or_expression(value, variables=("u", *scope.variables))


Reaction = Annotated[float | str, PlainValidator(_reaction, float | str)]
TimeTolerance = Annotated[float, Field(ge=1e-10, le=1e-2), EVALUATED]


class ProblemDocument(RequestModel):
    """The fields of a problem, and what follows from them. `Problem` adds the checks across fields."""

    label: Text | None = None
    equation: Equation
    morphology: MorphologySource | None = None
    cell: Cell | None = None
    """In place of `morphology`: a cell without a reconstruction."""
    membrane: Membrane | None = None
    domain: Domain
    grid: Grid
    parameters: Parameters = Field(default_factory=dict)
    """Named constants for use in expressions. Each may use those before it."""
    initial: Initial | None = None
    """A number, an expression, an array on the nodes, or "steady": the resting state. Default `rest`."""
    source: NumberOrExpression = 0.0
    reaction: Reaction = Field(0.0, exclude_if=is_default)
    """An expression of `u`, the coordinates and `t`. It counts as input, as `source` does."""
    boundary: Boundary = Boundary()
    point_sources: Annotated[
        tuple[PointSource, ...],
        BeforeValidator(at_most(MOST_POINTS), list[PointSource] | PointSource),
    ] = ()
    pipettes: Annotated[
        tuple[Pipette, ...], BeforeValidator(at_most(MOST_CLAMPS), list[Pipette] | Pipette)
    ] = Field((), exclude_if=is_default)
    clamps: Annotated[tuple[Clamp, ...], BeforeValidator(at_most(MOST_CLAMPS), list[Clamp] | Clamp)] = Field(
        (), exclude_if=is_default
    )
    synapses: Annotated[
        tuple[Synapse, ...], BeforeValidator(at_most(MOST_SYNAPSES), list[Synapse] | Synapse)
    ] = Field((), exclude_if=is_default)
    exact: NumberOrExpression | None = None
    """The exact solution, if it is known. Gives `errors`."""
    scheme: str = "contour"
    allow_unstable: bool = False
    """Run `midpoint` outside its stability limit, with a warning."""
    estimate_error: bool = True
    tolerance: Positive | None = None
    """In place of `nx` and `ny`: refine until the error estimate is under this."""
    time_tolerance: TimeTolerance | None = None
    """The error that a step of `radau` may have, as a share of the range of u. Default 1e-6."""
    output: Output = Output()

    def _defaults(self, *, rest_in_doubt: bool) -> dict[str, Any]:
        """Work out the defaults that depend on other fields."""
        # A doubtful `rest` stays unset, so that the worker that gets the problem can still warn of it.
        filled = {} if rest_in_doubt else {"rest": self.equation.rest}
        if self.membrane is None:
            filled |= {key: 1.0 for key in ("k1", "k2") if getattr(self.equation, key) is None}
        equation = self.equation.model_copy(update=filled)
        return {
            "equation": equation,
            "initial": equation.rest if self.initial is None else self.initial,
            "boundary": self.boundary.model_copy(update=self.sides),
        }

    @property
    def is_tree(self) -> bool:
        return self.morphology is not None

    @property
    def has_sides(self) -> bool:
        """Whether the domain is an interval or a rectangle, and not a neuron."""
        return self.morphology is None and self.cell is None

    @property
    def time_constant(self) -> float:
        """The membrane's time constant tau in ms, or 1 in a problem without units."""
        return self.cell.tau_ms if self.cell else self.membrane.time_constant if self.membrane else 1.0

    @property
    def dimensions(self) -> int:
        """2 on a rectangle, and 1 on an interval or a tree."""
        return 1 if self.domain.y is None else 2

    @property
    def is_general(self) -> bool:
        """Whether an interval has more than sine transforms can solve, or a probe that takes a mean."""
        equation, radii = self.equation, (probe.radius for probe in self.output.probes)
        varies = isinstance(equation.k1, str) or isinstance(equation.k2, str)
        return varies or equation.velocity is not None or self.domain.symmetry is not None or any(radii)

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.membrane.channels if self.membrane else ()

    @property
    def is_active(self) -> bool:
        """Whether there are channels or synapses, or spikes are asked for all the same."""
        return bool(self.channels or self.synapses) or self.output.spike_threshold_mv is not None

    @property
    def is_read_everywhere(self) -> bool:
        """Whether the result needs u at more than a few places."""
        return (
            bool(self.frame_count)
            or self.exact is not None
            or any(each.radius for each in self.output.probes)
        )

    @property
    def spike_threshold(self) -> float:
        return self.output.spike_threshold_mv or 0.0

    @property
    def starts_steady(self) -> bool:
        """Whether u starts at the resting state. A parameter of the same name wins."""
        return isinstance(self.initial, str) and self.initial == _STEADY and _STEADY not in self.parameters

    @property
    def has_centre(self) -> bool:
        """Whether x = 0 is the centre of a cylinder or a sphere."""
        return bool(self.domain.symmetry and self.domain.x and self.domain.x[0] == 0)

    @property
    def leaks(self) -> bool:
        return self.equation.k2 != 0

    @property
    def k1(self) -> float:
        if self.membrane:
            return self.membrane.space_constant**2 / math.pow(
                self.membrane.time_constant, self.equation.alpha1
            )
        return _uniform(self.equation.k1)

    @property
    def k2(self) -> float:
        if self.membrane and self.leaks:
            return math.pow(self.time_constant, -self.equation.alpha2)
        return _uniform(self.equation.k2)

    @property
    def constants(self) -> dict[str, float]:
        """The value of each name that an expression may use, other than the variables."""
        equation = self.equation
        named = {"rest": equation.rest, "alpha3": equation.alpha3}
        if equation.alpha is not None:
            named["alpha"] = equation.alpha
        if self.starts_steady:
            named[_STEADY] = equation.rest  # without channels that is all; `radau` adds their part
        named |= self.parameters  # which may take the names above, but not those below
        named |= MATHEMATICAL | {"alpha1": equation.alpha1, "alpha2": equation.alpha2}
        keys = ("k1", "k2") if self.has_sides else ("k2",)
        return named | {
            key: getattr(self, key) for key in keys if not isinstance(getattr(equation, key), str)
        }

    @property
    def sides(self) -> dict[str, Side]:
        """The sides, with defaults: left and right, then bottom and top in 2D. A centre has none."""
        sides = {}
        for name in SIDES[self.has_centre : 2 * self.dimensions] if self.has_sides else ():
            side = getattr(self.boundary, name)
            if side is None:
                side = _SEALED if self.membrane else _clamped_at(self.equation.rest)
            elif side.value is None:
                value = self.equation.rest if side.type == "dirichlet" else 0.0
                side = side.model_copy(update={"value": value})
            sides[name] = side
        return sides

    @property
    def units(self) -> dict[str, str]:
        return {"t": "ms", "x": "µm", "u": "mV"} if self.membrane else {}

    @property
    def frame_count(self) -> int:
        times = self.output.times
        if isinstance(times, tuple):
            return len(times)
        if times is None and not self.has_sides:
            return 0
        return self.grid.nt + 1 if times == "all" else min(self.grid.nt + 1, DEFAULT_FRAMES)

    @property
    def nodes(self) -> int:
        """The number of values in a frame, as far as it is known before the solve.

        With `tolerance` it is that of the smallest grid. On a tree it counts every sample, kept or not.
        """
        if self.morphology:
            return self.morphology.samples.count if self.morphology.samples else 1
        cells = () if self.cell else (self.grid.nx, self.grid.ny)[: self.dimensions]
        return math.prod((count or FIRST_CELLS) + 1 for count in cells)

    @property
    def stored_values(self) -> int:
        """The number of values in all the stored frames."""
        return self.frame_count * self.nodes

    @property
    def levels(self) -> Levels:
        return Levels(self.domain.t_end, self.grid.nt)

    def level_times(self, levels: Indices) -> Floats:
        return self.levels.times(levels)

    def frame_times(self) -> Floats:
        if isinstance(self.output.times, tuple):
            return np.minimum(self.output.times, self.domain.t_end)
        count = self.frame_count
        return self.level_times(
            np.rint(np.arange(count) * (self.grid.nt / max(count - 1, 1))).astype(np.intp)
        )

    def document(self) -> dict[str, Any]:
        """Return the problem as plain JSON values, defaults included. It validates to an equal problem."""
        document = self.model_dump(mode="json", exclude_none=True)
        document["equation"].setdefault("rest", self.equation.rest)
        return document

    def signals(self) -> dict[Path, Signal]:
        """Return the `value` of every side, electrode and synapse that has one, by its path."""
        found: dict[Path, Signal] = {}
        for name, side in self.sides.items():
            found["boundary", name, "value"] = 0.0 if side.value is None else side.value
        for key in _DRIVEN:
            for index, entry in enumerate(getattr(self, key)):
                if entry.value is not None:
                    found[key, index, "value"] = entry.value
        return found

    @property
    def probes(self) -> tuple[Probe | Pipette, ...]:
        """What has a trace among a result's `probes`."""
        return *self.output.probes, *self.pipettes

    @property
    def readings(self) -> tuple[Probe | Pipette | Clamp, ...]:
        """What reads u at every level, in the order in which the solver keeps the traces."""
        return *self.output.probes, *self.pipettes, *self.clamps

    @property
    def shunting(self) -> tuple[Pipette | Clamp, ...]:
        """The electrodes through which current can leave the cell."""
        return *(pipette for pipette in self.pipettes if pipette.capacitance_pf), *self.clamps

    def placed(self) -> dict[Path, Placed]:
        """Return everything that has an `x` or an `at`, by its path in the document."""
        lists: dict[Path, Sequence[Placed]] = {
            ("point_sources",): self.point_sources,
            ("pipettes",): self.pipettes,
            ("clamps",): self.clamps,
            ("synapses",): self.synapses,
            ("output", "probes"): self.output.probes,
        }
        return {
            (*path, index): entry for path, entries in lists.items() for index, entry in enumerate(entries)
        }

    def value_at_rest(self, path: Path) -> float:
        """Give the value with which one of `signals` leaves u at rest."""
        holds_u = path[0] == "clamps" or (
            path[0] == "boundary" and self.sides[str(path[1])].type == "dirichlet"
        )
        return self.equation.rest if holds_u else 0.0

    def unit_of(self, path: Path) -> str | None:
        """Give the unit of one of `signals`, or None if the problem has no units."""
        if self.membrane is None:
            return None
        if path[0] == "boundary":
            return _SIDE_UNITS[self.sides[str(path[1])].type]
        return {"clamps": "mV", "synapses": "nS"}.get(str(path[0]), "nA")

    def with_signals(self, replacements: Mapping[Path, Samples]) -> Self:
        """Return a copy in which the `signals` at these paths are replaced by these samples."""

        def replaced(owner: Model, *path: str | int) -> Model:
            samples = replacements.get((*path, "value"))
            return owner if samples is None else owner.model_copy(update={"value": samples})

        sides = {name: replaced(side, "boundary", name) for name, side in self.sides.items()}
        update: dict[str, Any] = {"boundary": self.boundary.model_copy(update=sides)}
        for key in _DRIVEN:
            if entries := getattr(self, key):
                update[key] = tuple(replaced(entry, key, index) for index, entry in enumerate(entries))
        return self.model_copy(update=update)
