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
from solver.document.fields import Cells, Constant, Name, NonNegative, Positive, Series, Steps, Text, as_list
from solver.document.membrane import REGION_KEYS, Membrane, Region
from solver.document.model import FIRST_CELLS, ProblemDocument
from solver.document.morphology import (
    TYPE_NUMBERS,
    Location,
    MorphologySource,
    Near,
    OnPath,
    TreeSamples,
    type_numbers,
)
from solver.document.sections import (
    Boundary,
    Clamp,
    Domain,
    Equation,
    Grid,
    Output,
    PointSource,
    Probe,
    Side,
)
from solver.document.signals import Samples, Signal, SignalField, Upload

Morphology = MorphologySource

__all__ = [
    "FIRST_CELLS",
    "REGION_KEYS",
    "TYPE_NUMBERS",
    "Boundary",
    "Cells",
    "Clamp",
    "Constant",
    "Domain",
    "Equation",
    "Fault",
    "Grid",
    "Location",
    "Membrane",
    "Model",
    "Morphology",
    "MorphologySource",
    "Name",
    "Near",
    "NonNegative",
    "OnPath",
    "Output",
    "Path",
    "PointSource",
    "Positive",
    "Probe",
    "ProblemDocument",
    "Region",
    "RequestModel",
    "Samples",
    "Series",
    "Side",
    "Signal",
    "SignalField",
    "Steps",
    "Text",
    "TreeSamples",
    "Upload",
    "as_list",
    "dotted",
    "invalid",
    "printable",
    "refuse",
    "type_numbers",
    "without_schema",
]
