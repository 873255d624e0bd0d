"""Turns a request's body into what is stored or answered. All of it blocks, so it runs off the event loop."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from fracable import studies
from fracable.errors import InputError
from fracable.readers.documents import read_document
from fracable.readers.recordings import TraceFile, dump_trace_file, load_trace_file, read_trace_file
from fracable.studies import faults_of
from service.api.bodies import Body
from service.api.errors import invalid
from service.api.stores import Stores
from solver import Limits, NotFiniteError, Problem, midpoint_derivative
from solver.document import Constant, Model, Positive, Series
from worker.errors import UploadNotFoundError
from worker.jobs import StoredUpload
from worker.settings import ENV_PREFIX

_LIGHT_BYTES = 16_000
# What can make a short document slow to check, and the encodings that would hide it from this search.
_HEAVY_SIGNS = (b"waveform", b"mittag_leffler", b"\\u", b"\0")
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


def pack_study(kind: str, body: Body, *, owner: str, stores: Stores) -> PackedStudy:
    """Validate a request, and take in the uploads that it names."""

    def read_upload(upload_id: str) -> TraceFile | None:
        try:
            return load_trace_file(stores.uploads.read(upload_id, owner=owner))
        except UploadNotFoundError:
            return None

    data = body.read()
    if is_one_problem(kind) and body.size > _SLOW_TO_READ_BYTES:
        _check_limits_without_arrays(data, stores.settings.limits)
    with _refusing_bad_fields():
        study = studies.make_study(
            kind,
            read_document(data),
            limits=stores.settings.limits,
            max_members=stores.settings.max_sweep_members,
            read_upload=read_upload,
        )
    return PackedStudy(
        label=study.label, parts=study.parts if study.has_parts else None, data=studies.dump(study)
    )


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


def store_waveform(body: Body, *, owner: str, stores: Stores) -> StoredUpload:
    file = read_trace_file(body.read())
    columns = [{"name": column.name, "unit": column.unit} for column in file.columns]
    description = {"rows": file.rows, "columns": columns}
    return stores.uploads.store(dump_trace_file(file), owner=owner, description=description)


class DerivativeRequest(Model):
    order: Annotated[Constant, Field(ge=1e-6, lt=1)]
    dt: Positive
    values: Series
    """u at t = 0, dt, 2 dt and so on."""


class Derivative(BaseModel):
    t: list[float] = Field(description="(k + 1/2) dt, one for each sample.")
    values: list[float]


def derivative_json(body: Body) -> bytes:
    with _refusing_bad_fields():
        request = DerivativeRequest.model_validate(read_document(body.read()))
    if not np.isfinite(len(request.values) * request.dt):
        raise invalid([(["dt"], "the last time overflows; use another unit of time")])
    try:
        values = midpoint_derivative(request.order, request.dt, request.values)
    except NotFiniteError as error:
        raise invalid([(["values"], str(error))]) from None
    t = (np.arange(len(values)) + 0.5) * request.dt
    return Derivative.model_construct(t=t.tolist(), values=values.tolist()).model_dump_json().encode()


@contextmanager
def _refusing_bad_fields() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise invalid(faults_of(error)) from None
