"""The problem document as validated, immutable models, and the pieces from which requests are built."""

from solver.document.base import (
    Fault,
    Model,
    Path,
    RequestModel,
    dotted,
    invalid,
    printable,
    refuse,
    without_schema,
)
from solver.document.fields import Cells, Constant, Positive, Series, Steps, Text, as_list
from solver.document.model import FIRST_CELLS, ProblemDocument
from solver.document.sections import (
    Boundary,
    Domain,
    Equation,
    Grid,
    Membrane,
    Output,
    PointSource,
    Probe,
    Side,
)
from solver.document.signals import Samples, Signal, Upload

__all__ = [
    "FIRST_CELLS",
    "Boundary",
    "Cells",
    "Constant",
    "Domain",
    "Equation",
    "Fault",
    "Grid",
    "Membrane",
    "Model",
    "Output",
    "Path",
    "PointSource",
    "Positive",
    "Probe",
    "ProblemDocument",
    "RequestModel",
    "Samples",
    "Series",
    "Side",
    "Signal",
    "Steps",
    "Text",
    "Upload",
    "as_list",
    "dotted",
    "invalid",
    "printable",
    "refuse",
    "without_schema",
]
