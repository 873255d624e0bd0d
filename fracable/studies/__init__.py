"""The kinds of job, and the one registry through which they are found.

Nothing here knows of queues. A worker, the command line and the verbs all run the same functions.
"""

from fracable.studies.base import ProgressCallback, RunContext, Study, StudyInParts, Summary
from fracable.studies.characterize import CharacterizeResult
from fracable.studies.convergence import ConvergenceResult
from fracable.studies.fit import FitResult
from fracable.studies.local import LocalRequest, NamedFile
from fracable.studies.registry import dump, kind_of, kinds, load, make_study, study_class, study_of_result
from fracable.studies.requests import faults_of
from fracable.studies.result import FORMATS, StudyResult, format_of
from fracable.studies.running import merge, run, run_part
from fracable.studies.solve import SolveResult
from fracable.studies.sweep import SweepResult
from fracable.studies.uploads import UploadResolver
from fracable.studies.views import export, open_result, render, view, view_csv, view_json, view_parameters

__all__ = [
    "FORMATS",
    "CharacterizeResult",
    "ConvergenceResult",
    "FitResult",
    "LocalRequest",
    "NamedFile",
    "ProgressCallback",
    "RunContext",
    "SolveResult",
    "Study",
    "StudyInParts",
    "StudyResult",
    "Summary",
    "SweepResult",
    "UploadResolver",
    "dump",
    "export",
    "faults_of",
    "format_of",
    "kind_of",
    "kinds",
    "load",
    "make_study",
    "merge",
    "open_result",
    "render",
    "run",
    "run_part",
    "study_class",
    "study_of_result",
    "view",
    "view_csv",
    "view_json",
    "view_parameters",
]
