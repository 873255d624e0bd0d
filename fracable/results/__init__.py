"""Result files. A job leaves one HDF5 file, and JSON and CSV are views of it."""

from fracable.results.csv_views import view_csv
from fracable.results.json_views import view, view_json
from fracable.results.models import (
    ConvergenceView,
    Member,
    Probes,
    Row,
    Selection,
    SolveView,
    SweepView,
    View,
)
from fracable.results.reader import (
    ConvergenceFile,
    ResultFile,
    Solution,
    SolveFile,
    Source,
    SweepFile,
    open_result,
)

__all__ = [
    "ConvergenceFile",
    "ConvergenceView",
    "Member",
    "Probes",
    "ResultFile",
    "Row",
    "Selection",
    "Solution",
    "SolveFile",
    "SolveView",
    "Source",
    "SweepFile",
    "SweepView",
    "View",
    "open_result",
    "view",
    "view_csv",
    "view_json",
]
