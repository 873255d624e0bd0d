"""Result files. A job leaves one HDF5 file, and JSON and CSV are views of it.

Start with `outputs`, the table of what a solve can return. The other modules read that table:

    writing    `writers` (with `batches` for a sweep's parts), on `layout` and `dimensioned`
    reading    `solutions`, on `reader`; `slicing` picks parts of large arrays
    views      `json_views` (whose schemas are in `models`) and `csv_views`
"""

from fracable.results.models import Row, Selection
from fracable.results.reader import ResultFile, Source
from fracable.results.solutions import ConvergenceFile, Solution, SolveFile, SweepFile

__all__ = [
    "ConvergenceFile",
    "ResultFile",
    "Row",
    "Selection",
    "Solution",
    "SolveFile",
    "Source",
    "SweepFile",
]
