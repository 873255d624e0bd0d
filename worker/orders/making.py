"""Where orders come from: a request, their stored form, or an earlier result."""

from typing import Any

from solver import DEFAULT_LIMITS, Limits
from worker.envelopes import Envelope
from worker.orders.base import Order
from worker.orders.convergence import ConvergenceOrder
from worker.orders.solve import SolveOrder
from worker.orders.sweep import SweepOrder, stored_tables
from worker.orders.uploads import ReadUpload, Uploads
from worker.results import Source, open_result
from worker.results.layout import Kind

DEFAULT_MAX_MEMBERS = 10_000

_STORED = Envelope("order", version=1)


def make_order(
    kind: Kind,
    document: Any,
    *,
    limits: Limits = DEFAULT_LIMITS,
    max_members: int = DEFAULT_MAX_MEMBERS,
    read_upload: ReadUpload = lambda _: None,
) -> Order:
    """Raises pydantic's `ValidationError`, with the path of every fault in `document`."""
    uploads = Uploads(read_upload)
    if kind == "sweep":
        return SweepOrder.accept(document, limits, uploads, max_members)
    return (SolveOrder if kind == "solve" else ConvergenceOrder).accept(document, limits, uploads)


def dump(order: Order) -> bytes:
    stored: dict[str, Any] = {
        "kind": order.kind,
        "label": order.label,
        "limits": vars(order.limits),
        "request": order.request(),
    }
    if isinstance(order, SweepOrder):
        stored["batch_size"] = order.batch_size
    return _STORED.dump(stored)


def load(data: bytes) -> Order:
    stored = _STORED.load(data)
    limits = Limits(**{name: value for name, value in stored["limits"].items() if hasattr(Limits, name)})
    if stored["kind"] == "sweep":
        return SweepOrder.restore(stored["request"], stored["label"], limits, stored["batch_size"])
    return _remake(stored["kind"], stored["label"], stored["request"], limits=limits)


def order_of_result(
    source: Source, *, limits: Limits = DEFAULT_LIMITS, max_members: int = DEFAULT_MAX_MEMBERS
) -> Order:
    """The order that repeats the work behind a result file."""
    with open_result(source) as file:
        return _remake(file.kind, file.label, file.request(), limits=limits, max_members=max_members)


def _remake(kind: Kind, label: str | None, request: dict[str, Any], **bounds: Any) -> Order:
    read_upload = stored_tables(request).get
    request.pop("waveforms", None)
    document = request["problem"] if kind == "solve" else {"label": label, **request}
    return make_order(kind, document, read_upload=read_upload, **bounds)
