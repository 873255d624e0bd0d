"""The bodies of POST /sweep and POST /convergence. Their problems are validated once they are whole."""

import re
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, ValidationError

from fracable.readers.documents import containers
from solver import Problem
from solver.problem import Cells, Fault, Model, RequestModel, Steps, Text, as_list, invalid, without_schema

MOST_SWEPT_KEYS = 16
MOST_GRIDS = 100


def _unvalidated(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise invalid("should be a problem document")
    return without_schema(value)


Template = Annotated[dict[str, Any], PlainValidator(_unvalidated, Problem | dict[str, Any])]
SweptValues = Annotated[
    list[Any],
    Field(min_length=1),
    BeforeValidator(
        lambda value: [value] if isinstance(value, str) else as_list(value), list[Any] | float | str
    ),
]


class SweepRequest(RequestModel):
    """One problem, solved for every combination of some values."""

    label: Text | None = None
    """Default: the problem's."""
    problem: Template
    """It may leave out what `vary` sets."""
    vary: Annotated[
        dict[Annotated[str, Field(max_length=200)], SweptValues],
        Field(min_length=1, max_length=MOST_SWEPT_KEYS),
    ]
    """Values for paths such as `equation.alpha1`, `parameters.amp` or `point_sources[0].x`."""
    uploads: dict[str, Annotated[str, Field(min_length=1, max_length=4096)]] = Field(default_factory=dict)
    """Names for the ids of uploads. `waveform` or `morphology.file` may give one as a coordinate."""


class StudyGrid(Model):
    """A count that is left out is the problem's own. In 2D, `ny` then follows `nx` in proportion."""

    nx: Cells | None = None
    ny: Cells | None = None
    nt: Steps | None = None


class ConvergenceRequest(RequestModel):
    """One problem on several grids. Errors are against its `exact`, or else against the finest grid."""

    label: Text | None = None
    """Default: the problem's."""
    problem: Template
    """It may leave out `grid`."""
    grids: Annotated[
        list[StudyGrid],
        Field(min_length=1, max_length=MOST_GRIDS),
        BeforeValidator(as_list, list[StudyGrid] | StudyGrid),
    ]


_KEYS_OF_CURVES = ("probes", "pipettes", "clamps", "synapses", "impedance_map")


# pydantic names Python's types, but a document is written in those of JSON.
_IN_WORDS_OF_JSON = {
    "tuple_type": "should be a list, in square brackets",
    "list_type": "should be a list, in square brackets",
    "dict_type": "should be an object, in braces",
    "string_type": "should be text, in quotes",
    "bool_type": "should be true or false",
    "bool_parsing": "should be true or false",
    "int_type": "should be a whole number",
    "int_parsing": "should be a whole number",
    "int_from_float": "should be a whole number",
}
_COUNT_OF_ITEMS = re.compile(r"\w+ (should have at \w+ \d+ items?) after validation(.*)")


def faults_of(error: ValidationError) -> Iterator[Fault]:
    """Yield the path and the message of each fault, in words that suit a document in any format."""
    for entry in error.errors(include_url=False, include_context=False, include_input=False):
        kind, message = entry["type"], entry["msg"]
        if kind in ("too_short", "too_long"):
            message = _COUNT_OF_ITEMS.sub(r"\1\2", message)
        yield entry["loc"], _IN_WORDS_OF_JSON.get(kind, message)


def may_have_traces(document: Any) -> bool:
    """Return False if a request, which is not yet validated, surely asks for no trace."""
    return any(
        str(key).removeprefix("output.").partition("[")[0] in _KEYS_OF_CURVES and value
        for _, container in containers(document)
        if isinstance(container, dict)
        for key, value in container.items()
    )
