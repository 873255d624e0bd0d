"""Reconstructed neurons: from samples to a tree of cones, and that tree as a `Discretization`."""

from solver.domains.tree.cable import TreeFigures, TreeSummary, describe
from solver.domains.tree.layout import faults

__all__ = ["TreeFigures", "TreeSummary", "describe", "faults"]
