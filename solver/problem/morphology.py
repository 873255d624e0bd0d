"""A reconstructed neuron in a document: its samples, the types of its parts, and places on it."""

import numbers
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializeAsAny,
    WithJsonSchema,
    model_validator,
)

from solver.arrays import Indices
from solver.problem.base import Model, invalid, refuse
from solver.problem.fields import (
    Constant,
    NonNegative,
    Positive,
    Series,
    at_most,
    lower_case,
    plain,
    series,
    whole_number,
)

TYPE_NUMBERS = {"soma": 1, "axon": 2, "basal": 3, "apical": 4}
"""The types that have names, with their numbers in SWC files."""

_LARGEST_EXACT = 2**53


def _whole_numbers(value: Any) -> NDArray[np.int64]:
    values = series(value)
    for index in np.flatnonzero((values != values.round()) | (abs(values) >= _LARGEST_EXACT))[:1].tolist():
        refuse([((index,), "should be a whole number, of at most 15 digits")])
    whole = values.astype(np.int64)
    whole.flags.writeable = False
    return whole


WholeNumbers = Annotated[
    NDArray[np.int64],
    PlainValidator(_whole_numbers),
    PlainSerializer(plain, when_used="json"),
    WithJsonSchema({"type": "array", "items": {"type": "integer"}, "minItems": 1}),
]


class TreeSamples(Model):
    """The points of a reconstruction, as the seven columns of an SWC file. The rows may be in any order.

    Args:
        id: A different whole number for each sample, from 0 up.
        type: 1 for soma, 2 for axon, 3 for basal and 4 for apical dendrite, or any other whole number.
        x, y, z: The sample's position.
        radius: The neurite's radius there.
        parent: The id of the sample that it grows from, or -1 at a root.

    Example:
        >>> ball_and_stick = TreeSamples(id=[1, 2, 3], type=[1, 3, 3], x=[0, 10, 610], y=[0, 0, 0],
        ...                              z=[0, 0, 0], radius=[10, 1, 1], parent=[-1, 1, 2])
        >>> ball_and_stick.count
        3
    """

    id: WholeNumbers
    type: WholeNumbers
    x: Series
    y: Series
    z: Series
    radius: Series
    parent: WholeNumbers
    """The id of each sample's parent, or -1 at a root."""

    @property
    def count(self) -> int:
        return len(self.id)

    @cached_property
    def parent_rows(self) -> Indices:
        """The row of each sample's parent, or -1 at a root."""
        order = np.argsort(self.id, kind="stable")
        rows = order[np.searchsorted(self.id[order], self.parent).clip(max=self.count - 1)]
        return np.where(self.id[rows] == self.parent, rows, -1)

    def model_post_init(self, _: Any, /) -> None:
        """Check the rows. Unlike a validator, this does not run again in each document that holds them."""
        refuse(
            ((name,), f"has {len(column):,} entries, but id has {self.count:,}")
            for name in type(self).model_fields
            if len(column := getattr(self, name)) != self.count
        )
        for row in np.flatnonzero(self.id < 0)[:1].tolist():
            refuse([(("id", row), "should be 0 or more")])
        ids = np.sort(self.id)
        for repeated in ids[1:][ids[1:] == ids[:-1]][:1].tolist():
            refuse([(("id", int(np.flatnonzero(self.id == repeated)[1])), f"two samples have id {repeated}")])
        for row in np.flatnonzero((self.parent_rows < 0) & (self.parent != -1))[:1].tolist():
            refuse([(("parent", row), f"there is no sample {self.parent[row]}; a root's parent is -1")])
        for row in _in_cycles(self.parent_rows)[:1].tolist():
            refuse([(("parent", row), f"sample {self.id[row]} is its own ancestor; a tree has no cycles")])


def _in_cycles(parents: Indices) -> Indices:
    """Find rows that lie on a cycle, by jumping twice as far towards the root in each round."""
    if (parents < np.arange(len(parents))).all():
        return parents[:0]
    ancestors = np.append(parents, -1)  # row -1 is its own parent
    for _ in range(len(parents).bit_length()):
        ancestors = ancestors[ancestors]
    return ancestors[ancestors >= 0]


def _sample_type(value: Any) -> str | int:
    expected = f"{', '.join(TYPE_NUMBERS)} or an SWC type number"
    if not isinstance(value, str):
        return whole_number(value, expected)
    name: str = lower_case(value)
    if name not in TYPE_NUMBERS:
        advice = '; for all dendrites write ["basal", "apical"]' if name.startswith("dend") else ""
        raise invalid(f"should be {expected}{advice}")
    return name


_TypeName = Literal["soma", "axon", "basal", "apical"]
SampleTypes = Annotated[
    tuple[Annotated[str | int, PlainValidator(_sample_type, _TypeName | int)], ...],
    BeforeValidator(
        lambda value: at_most(100)([value] if isinstance(value, str) else value),
        list[_TypeName | int] | _TypeName | int,
    ),
]


def type_numbers(types: tuple[str | int, ...]) -> list[int]:
    """Give the SWC number of each type."""
    return [TYPE_NUMBERS[kind] if isinstance(kind, str) else kind for kind in types]


class MorphologySource(Model):
    """A reconstructed neuron, which takes the place of `domain.x`. Give one of `file`, `swc`, `samples`."""

    file: Annotated[str, Field(min_length=1, max_length=4096)] | None = None
    """The id that POST /morphologies gave. In Python and on the command line, a path."""
    swc: Annotated[str, Field(min_length=1)] | None = None
    """The text of an SWC file."""
    samples: TreeSamples | None = None
    """The samples themselves. `file` and `swc` are replaced by these before the solve."""
    scale: Positive | None = None
    """The factor that turns the positions and radii into µm. Without it, they must look like µm."""
    exclude: SampleTypes = ()
    """Types to leave out, with everything beyond them."""
    min_radius_um: Positive | None = None
    """Smaller radii are raised to this."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in ("file", "swc", "samples") if getattr(self, name) is not None]
        if not given:
            raise invalid("needs file (an upload's id, or a path in Python), swc (SWC text) or samples")
        if len(given) > 1:
            refuse([((given[1],), f"{given[0]} is given too; give one or the other")])
        if TYPE_NUMBERS["soma"] in type_numbers(self.exclude):
            refuse([(("exclude",), "leaving out the soma would leave out the whole cell")])
        return self


_SampleId = Annotated[int, PlainValidator(lambda value: whole_number(value, "a sample's id"), int)]


class OnPath(Model):
    """The place at a given distance, on the way from the soma to a sample."""

    sample: _SampleId
    distance: NonNegative
    """The path length in µm, from where the neurite leaves the soma."""


class Near(Model):
    """The place on the tree that is nearest to a point."""

    near: tuple[Constant, Constant, Constant]
    """The point's x, y and z, in µm."""


Location = Literal["soma"] | int | OnPath | Near
"""A place on a tree as a document gives it. A number is the id of a sample."""

_LOCATIONS = '"soma", a sample\'s id, {"sample", "distance"} or {"near": [x, y, z]}'


def _location(value: Any) -> Location:
    if isinstance(value, OnPath | Near):
        return value
    if isinstance(value, dict):
        if "near" in value:
            return Near.model_validate(value)
        if value.keys() != {"sample"}:
            return OnPath.model_validate(value)
        value = value["sample"]
    if isinstance(value, str) and value.strip().isdecimal():
        value = float(value)
    if isinstance(value, numbers.Real):
        return whole_number(value, _LOCATIONS)
    if isinstance(value, str) and lower_case(value) == "soma":
        return "soma"
    raise invalid(f"should be {_LOCATIONS}")


LocationField = Annotated[Location, PlainValidator(_location, Location), SerializeAsAny()]
