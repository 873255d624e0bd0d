"""`Problem`: a document that has passed every check, those of its scheme and of its domain included."""

from solver.problem.model import Problem

__all__ = ["Problem"]
