"""The expression language. Text becomes a tree of allowed operations and is never run as code."""

from solver.expressions.parser import parse, parse_valid
from solver.expressions.separation import separate
from solver.expressions.tokens import ExpressionError
from solver.expressions.tree import Node, evaluate, substitute

__all__ = ["ExpressionError", "Node", "evaluate", "parse", "parse_valid", "separate", "substitute"]
