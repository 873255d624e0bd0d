"""Turns a request's body into a study for the queue, or into the answer of POST /derivative.

This blocks, so it runs off the event loop.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, Field, ValidationError

import solver
from fracable import studies
from fracable.errors import InputError
from fracable.readers.documents import read_document
from fracable.readers.files import decode
from fracable.studies import faults_of
from service.api.bodies import Body
from service.api.errors import invalid, refusing_bad_fields
from service.api.stores import Stores
from service.api.uploads import MorphologyWork, WaveformWork
from solver import Limits, Problem
from solver.problem import Constant, Model, Positive, Series
from worker.errors import UploadNotFoundError
from worker.settings import ENV_PREFIX

T = TypeVar("T")

LARGEST_KEPT_REQUEST = 4_000_000

_LIGHT_BYTES = 16_000
# What can make a short document slow to check, and the encodings that would hide it from this search.
_HEAVY_SIGNS = (b"waveform", b"morphology", b"mittag_leffler", b"\\u", b"\0")
_SLOW_TO_READ_BYTES = 4_000_000
_LONG_ARRAY = re.compile(rb"\[[-+.,eE0-9 \t\r\n]{200,}+\]")


def is_one_problem(kind: str) -> bool:
    """Tell whether this kind's request is a lone problem. Any other may stand for thousands."""
    return studies.study_class(kind).request_model is Problem


def is_heavy(body: Body) -> bool:
    """Tell whether reading this body could take long enough to hold up other requests."""
    return body.size > _LIGHT_BYTES or any(sign in body.read().lower() for sign in _HEAVY_SIGNS)


@dataclass(frozen=True, kw_only=True)
class PackedStudy:
    """An accepted study, in the form in which the job store takes it."""

    label: str | None
    parts: int | None
    data: bytes
    request: bytes | None
    """The body in UTF-8, unless it is too large to keep."""


def pack_study(kind: str, body: Body, *, owner: str, stores: Stores) -> PackedStudy:
    """Validate a request, and take in the uploads that it names."""
    data = body.read()
    if is_one_problem(kind) and body.size > _SLOW_TO_READ_BYTES:
        _check_limits_without_arrays(data, stores.settings.limits)
    with refusing_bad_fields():
        study = studies.make_study(
            kind,
            read_document(data),
            limits=stores.settings.limits,
            max_members=stores.settings.max_sweep_members,
            read_upload=partial(_if_found, WaveformWork(owner=owner, stores=stores).load),
            read_morphology=partial(_if_found, MorphologyWork(owner=owner, stores=stores).load),
        )
    return PackedStudy(
        label=study.label,
        parts=study.parts if study.has_parts else None,
        data=studies.dump(study),
        request=decode(data).encode() if body.size <= LARGEST_KEPT_REQUEST else None,
    )


def _if_found(load: Callable[[str], T], upload_id: str) -> T | None:
    try:
        return load(upload_id)
    except UploadNotFoundError:
        return None


def _check_limits_without_arrays(data: bytes, limits: Limits) -> None:
    """Refuse a problem that is over a limit before its millions of numbers, which take seconds, are read."""
    outline = _LONG_ARRAY.sub(b"[0]", data)
    if len(outline) > _SLOW_TO_READ_BYTES:
        return
    try:
        with suppress(InputError):
            Problem.model_validate(read_document(outline), context={"limits": limits})
    except ValidationError as error:
        if over_a_limit := [(path, message) for path, message in faults_of(error) if ENV_PREFIX in message]:
            raise invalid(over_a_limit) from None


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
