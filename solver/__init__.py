"""The mathematics of the time-fractional cable equation. Most programs want `fracable`, which adds files.

    result = solver.solve(solver.Problem.model_validate(document))

The names below are public and stay as they are. Each is imported when it is first used, so that a process
that only needs `Limits` does not load NumPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from solver.derivative import DerivativeResult, fractional_derivative
    from solver.domains.description import CellProperties, Site, SolvedTree
    from solver.driver import solve
    from solver.errors import NotFiniteError, SolveError, ToleranceError
    from solver.limits import DEFAULT_LIMITS, Limits
    from solver.problem import Samples, TreeSamples, Upload
    from solver.result import ErrorEstimate, FrameSink, Impedance, Norms, Result, Traces
    from solver.schemes.midpoint.formula import midpoint_derivative
    from solver.validation import Problem

_MODULES = {
    "domains.description": ("CellProperties", "Site", "SolvedTree"),
    "derivative": ("DerivativeResult", "fractional_derivative"),
    "problem": ("Samples", "TreeSamples", "Upload"),
    "driver": ("solve",),
    "errors": ("NotFiniteError", "SolveError", "ToleranceError"),
    "limits": ("DEFAULT_LIMITS", "Limits"),
    "schemes.midpoint.formula": ("midpoint_derivative",),
    "validation": ("Problem",),
    "result": ("ErrorEstimate", "FrameSink", "Impedance", "Norms", "Result", "Traces"),
}

__all__ = [
    "DEFAULT_LIMITS",
    "CellProperties",
    "DerivativeResult",
    "ErrorEstimate",
    "FrameSink",
    "Impedance",
    "Limits",
    "Norms",
    "NotFiniteError",
    "Problem",
    "Result",
    "Samples",
    "Site",
    "SolveError",
    "SolvedTree",
    "ToleranceError",
    "Traces",
    "TreeSamples",
    "Upload",
    "fractional_derivative",
    "midpoint_derivative",
    "solve",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"solver.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'solver' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
