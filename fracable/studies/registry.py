"""Where orders come from: a request, their stored form, or an earlier result."""

from typing import Any

from fracable.results import Source, open_result
from fracable.results.layout import Kind
from fracable.serialization import Envelope
from fracable.studies.base import Study
from fracable.studies.convergence import ConvergenceStudy
from fracable.studies.solve import SolveStudy
from fracable.studies.sweep import SweepStudy, stored_tables
from fracable.studies.uploads import ReadUpload, UploadResolver
from solver import DEFAULT_LIMITS, Limits

DEFAULT_MAX_MEMBERS = 10_000

_STORED = Envelope("order", version=1)


def make_study(
    kind: Kind,
    document: Any,
    *,
    limits: Limits = DEFAULT_LIMITS,
    max_members: int = DEFAULT_MAX_MEMBERS,
    read_upload: ReadUpload = lambda _: None,
) -> Study:
    """Raises pydantic's `ValidationError`, with the path of every fault in `document`."""
    uploads = UploadResolver(read_upload)
    if kind == "sweep":
        return SweepStudy.accept(document, limits, uploads, max_members)
    return (SolveStudy if kind == "solve" else ConvergenceStudy).accept(document, limits, uploads)


def dump(order: Study) -> bytes:
    stored: dict[str, Any] = {
        "kind": order.kind,
        "label": order.label,
        "limits": vars(order.limits),
        "request": order.request(),
    }
    if isinstance(order, SweepStudy):
        stored["batch_size"] = order.batch_size
    return _STORED.dump(stored)


def load(data: bytes) -> Study:
    stored = _STORED.load(data)
    limits = Limits(**{name: value for name, value in stored["limits"].items() if hasattr(Limits, name)})
    if stored["kind"] == "sweep":
        return SweepStudy.restore(stored["request"], stored["label"], limits, stored["batch_size"])
    return _remake(stored["kind"], stored["label"], stored["request"], limits=limits)


def study_of_result(
    source: Source, *, limits: Limits = DEFAULT_LIMITS, max_members: int = DEFAULT_MAX_MEMBERS
) -> Study:
    """The order that repeats the work behind a result file."""
    with open_result(source) as file:
        return _remake(file.kind, file.label, file.request(), limits=limits, max_members=max_members)


def _remake(kind: Kind, label: str | None, request: dict[str, Any], **bounds: Any) -> Study:
    read_upload = stored_tables(request).get
    request.pop("waveforms", None)
    document = request["problem"] if kind == "solve" else {"label": label, **request}
    return make_study(kind, document, read_upload=read_upload, **bounds)
