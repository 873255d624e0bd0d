"""Fitting any real numbers of a problem to recorded traces, with intervals that allow for slow noise.

    fit = conclude(task, run_starts(task))

docs/fits.md gives the method.
"""

from solver.fitting.advice import LEAST_CLASSICAL_ORDER
from solver.fitting.conclusion import ClassicalFit, Fit, FittedTrace, Verdict, conclude
from solver.fitting.experiment import scheme_fault
from solver.fitting.intervals import FittedNumber
from solver.fitting.search import StartOutcome, run_start, run_starts
from solver.fitting.task import FitTask, FreeNumber, Mask, Observation, Range

__all__ = [
    "LEAST_CLASSICAL_ORDER",
    "ClassicalFit",
    "Fit",
    "FitTask",
    "FittedNumber",
    "FittedTrace",
    "FreeNumber",
    "Mask",
    "Observation",
    "Range",
    "StartOutcome",
    "Verdict",
    "conclude",
    "run_start",
    "run_starts",
    "scheme_fault",
]
