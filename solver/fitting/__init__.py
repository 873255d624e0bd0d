"""Fitting any real numbers of a problem to recorded traces, with intervals that allow for slow noise.

    outcomes = [run_start(task, index) for index in range(task.starts)]
    fit = conclude(task, outcomes)

docs/fits.md gives the method.
"""

from solver.fitting.conclusion import ClassicalFit, Fit, FittedTrace, conclude
from solver.fitting.experiment import scheme_fault
from solver.fitting.intervals import FittedNumber
from solver.fitting.search import StartOutcome, run_start
from solver.fitting.task import FitTask, FreeNumber, Mask, Observation, Range

__all__ = [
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
    "conclude",
    "run_start",
    "scheme_fault",
]
