"""Solve the time-fractional cable equation, here or on a service.

    import fracable

    result = fracable.solve("dendrite.json")
    result.probes["soma"]
    result.plot()

Each name is imported when it is first used, so that processes which only supervise others load no NumPy.
"""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fracable import synthetic as synthetic
    from fracable.client import Client as Client
    from fracable.client import RemoteJob as RemoteJob
    from fracable.client import ServiceError as ServiceError
    from fracable.errors import FormatError as FormatError
    from fracable.errors import FracableWarning as FracableWarning
    from fracable.errors import InputError as InputError
    from fracable.errors import NewerFormatError as NewerFormatError
    from fracable.readers import Morphology as Morphology
    from fracable.readers import RecordedColumn as RecordedColumn
    from fracable.readers import Recording as Recording
    from fracable.readers import read_morphology as read_morphology
    from fracable.readers import read_recording as read_recording
    from fracable.studies import CharacterizeResult as CharacterizeResult
    from fracable.studies import ConvergenceResult as ConvergenceResult
    from fracable.studies import FitResult as FitResult
    from fracable.studies import SolveResult as SolveResult
    from fracable.studies import StudyResult as StudyResult
    from fracable.studies import SweepResult as SweepResult
    from fracable.studies import open_result as open_result
    from fracable.verbs import characterize as characterize
    from fracable.verbs import convergence as convergence
    from fracable.verbs import fit as fit
    from fracable.verbs import run as run
    from fracable.verbs import solve as solve
    from fracable.verbs import sweep as sweep
    from solver import DEFAULT_LIMITS as DEFAULT_LIMITS
    from solver import ErrorEstimate as ErrorEstimate
    from solver import FrameSink as FrameSink
    from solver import Limits as Limits
    from solver import Norms as Norms
    from solver import NotFiniteError as NotFiniteError
    from solver import Problem as Problem
    from solver import Result as Result
    from solver import Samples as Samples
    from solver import SolveError as SolveError
    from solver import ToleranceError as ToleranceError
    from solver import Traces as Traces
    from solver import Upload as Upload
    from solver import midpoint_derivative as midpoint_derivative

    __version__: str

_EXPORTS = {
    "fracable.client": ("Client", "RemoteJob", "ServiceError"),
    "fracable.errors": ("FormatError", "FracableWarning", "InputError", "NewerFormatError"),
    "fracable.readers": ("Morphology", "RecordedColumn", "Recording", "read_morphology", "read_recording"),
    "fracable.studies": (
        "CharacterizeResult",
        "ConvergenceResult",
        "FitResult",
        "SolveResult",
        "StudyResult",
        "SweepResult",
        "open_result",
    ),
    "fracable.verbs": ("characterize", "convergence", "fit", "run", "solve", "sweep"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}


def _public_names() -> list[str]:
    return sorted({*_HOMES, *importlib.import_module("solver").__all__})


def __getattr__(name: str) -> Any:
    value: Any
    if name in _HOMES:
        value = getattr(importlib.import_module(_HOMES[name]), name)
    elif name == "synthetic":
        value = importlib.import_module("fracable.synthetic")
    elif name == "__version__":
        value = importlib.import_module("importlib.metadata").version("fracable")
    elif name == "__all__":
        value = _public_names()
    # `from fracable import errors` asks here first, and must not load the solver.
    elif name.isidentifier() and not importlib.util.find_spec(f"fracable.{name}") and name in _public_names():
        value = getattr(importlib.import_module("solver"), name)
    else:
        raise AttributeError(f"module 'fracable' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*_public_names(), "__version__"]


def _refuse_another_solver() -> None:
    """`solver` is a common name for a script, and Python looks in the script's folder first."""
    found = importlib.util.find_spec("solver") if "solver" not in sys.modules else None
    origin = found.origin if found else getattr(sys.modules.get("solver"), "__file__", None)
    if origin and Path(origin).resolve().parent != Path(__file__).resolve().parents[1] / "solver":
        raise ImportError(f"{origin} hides fracable's own package `solver`; give that file another name")


_refuse_another_solver()
