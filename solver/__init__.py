"""The time-fractional cable equation in 1D and 2D.

    result = solver.solve(solver.Problem.model_validate(document))

The names below are public and stay as they are. The sub-packages are not.
"""

from solver.document import Problem, Samples, Upload
from solver.errors import NotFiniteError, SolveError, ToleranceError
from solver.limits import DEFAULT_LIMITS, Limits
from solver.midpoint.formula import midpoint_derivative
from solver.result import ErrorEstimate, FrameSink, Norms, Result, Traces
from solver.solving import solve

__all__ = [
    "DEFAULT_LIMITS",
    "ErrorEstimate",
    "FrameSink",
    "Limits",
    "Norms",
    "NotFiniteError",
    "Problem",
    "Result",
    "Samples",
    "SolveError",
    "ToleranceError",
    "Traces",
    "Upload",
    "midpoint_derivative",
    "solve",
]
