"""Orders: validated requests that carry all they need, and the work that they ask for.

Nothing here knows of queues. A worker and `fracable solve` run the same functions.
"""

from worker.orders.base import Order, Progress, Summary
from worker.orders.making import dump, load, make_order, order_of_result
from worker.orders.requests import ConvergenceRequest, SweepRequest
from worker.orders.running import merge, run, run_part
from worker.orders.uploads import ReadUpload
from worker.results.layout import Kind

__all__ = [
    "ConvergenceRequest",
    "Kind",
    "Order",
    "Progress",
    "ReadUpload",
    "Summary",
    "SweepRequest",
    "dump",
    "load",
    "make_order",
    "merge",
    "order_of_result",
    "run",
    "run_part",
]
