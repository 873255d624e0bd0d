"""A convergence study: one problem on several grids, with the errors and the orders that they show."""

from fracable.studies.convergence.result import ConvergenceResult
from fracable.studies.convergence.study import ConvergenceStudy

__all__ = ["ConvergenceResult", "ConvergenceStudy"]
