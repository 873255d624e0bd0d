"""Reconstructed neurons: from samples to a tree of cones, and that tree as a `Discretization`."""

from solver.domains.tree.checks import faults
from solver.domains.tree.summary import TreeFigures, TreeSummary, describe

__all__ = ["TreeFigures", "TreeSummary", "describe", "faults"]
