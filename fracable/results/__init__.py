"""Result files. A job leaves one HDF5 file, and JSON and CSV are views of it."""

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
