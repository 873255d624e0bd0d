"""Orders: validated requests that carry all they need, and the work that they ask for.

Nothing here knows of queues. A worker and `fracable solve` run the same functions.
"""

from fracable.results.layout import Kind
from fracable.studies.base import Progress, Study, Summary
from fracable.studies.registry import dump, load, make_study, study_of_result
from fracable.studies.requests import ConvergenceRequest, SweepRequest
from fracable.studies.running import merge, run, run_part
from fracable.studies.uploads import ReadUpload

__all__ = [
    "ConvergenceRequest",
    "Kind",
    "Progress",
    "ReadUpload",
    "Study",
    "Summary",
    "SweepRequest",
    "dump",
    "load",
    "make_study",
    "merge",
    "run",
    "run_part",
    "study_of_result",
]
