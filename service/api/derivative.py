"""The body and the answer of POST /derivative, and the blocking work between them."""

import math
from typing import Annotated, Literal

from pydantic import BaseModel, Field

import solver
from fracable.readers.documents import read_document
from service.api.bodies import Body
from service.api.errors import invalid, refusing_bad_fields
from solver.problem import Constant, Model, Positive, Series


class DerivativeRequest(Model):
    order: Annotated[Constant, Field(ge=1e-6, lt=1)]
    dt: Positive
    values: Series
    """The samples of u at t = 0, dt, 2 dt and so on."""
    method: Literal["midpoint", "cubic"] = "midpoint"
    """`midpoint` needs data that start smoothly from zero. `cubic` holds for any start and at any order."""


class Derivative(BaseModel):
    t: list[float] = Field(description="(k + 1/2) dt, one for each sample.")
    values: list[float]
    warnings: list[str] = Field(
        description="Why the method may be inaccurate on these data, and what to use."
    )


def derivative_json(body: Body) -> bytes:
    with refusing_bad_fields():
        request = DerivativeRequest.model_validate(read_document(body.read()))
    if not math.isfinite(len(request.values) * request.dt):
        raise invalid([(["dt"], "the last time overflows; use another unit of time")])
    try:
        found = solver.fractional_derivative(request.order, request.dt, request.values, request.method)
    except solver.NotFiniteError as error:
        raise invalid([(["values"], str(error))]) from None
    answer = Derivative.model_construct(
        t=found.t.tolist(), values=found.values.tolist(), warnings=found.warnings
    )
    return answer.model_dump_json().encode()
