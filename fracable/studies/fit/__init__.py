"""A fit: the values of some numbers of a problem that best explain recorded traces."""

from fracable.studies.fit.request import FitRequest
from fracable.studies.fit.result import FitResult
from fracable.studies.fit.study import FitStudy

__all__ = ["FitRequest", "FitResult", "FitStudy"]
