"""The problem document as validated, immutable models."""

from solver.problem.model import Problem
from solver.problem.parts import (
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
from solver.problem.signals import Samples, Signal, Upload

__all__ = [
    "Boundary",
    "Domain",
    "Equation",
    "Grid",
    "Membrane",
    "Output",
    "PointSource",
    "Probe",
    "Problem",
    "Samples",
    "Side",
    "Signal",
    "Upload",
]
