"""A sweep: one problem, solved for every combination of some values."""

from fracable.studies.sweep.result import SweepResult
from fracable.studies.sweep.study import SweepStudy

__all__ = ["SweepResult", "SweepStudy"]
