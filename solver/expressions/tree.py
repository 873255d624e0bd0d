"""Expression trees. Nothing here recurses, so depth is never a danger."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from solver.arrays import Floats
from solver.expressions.operations import OPERATIONS


@dataclass(frozen=True)
class Node:
    """A number, a name, or an operation on other nodes. Nodes with the same `text` are equal."""

    text: str
    operation: str = field(default="", compare=False)
    operands: tuple["Node", ...] = field(default=(), compare=False, repr=False)
    names: frozenset[str] = field(default=frozenset(), compare=False)
    value: float | None = field(default=None, compare=False)

    @cached_property
    def parts(self) -> list["Node"]:
        """Each distinct subtree once, operands before what uses them."""
        ordered: dict[str, Node] = {}
        pending = [self]
        while pending:
            waiting = [operand for operand in pending[-1].operands if operand.text not in ordered]
            if waiting:
                pending += waiting
            else:
                node = pending.pop()
                ordered.setdefault(node.text, node)
        return list(ordered.values())

    @cached_property
    def uses(self) -> Counter[str]:
        return Counter(operand.text for part in self.parts for operand in part.operands)


def number(value: float) -> Node:
    return Node(f"#{float(value)!r}", value=float(value))


def name(text: str) -> Node:
    return Node(text, names=frozenset([text]))


def call(operation: str, *operands: Node) -> Node:
    text = f"{operation}({','.join(operand.text for operand in operands)})"
    return Node(text, operation, operands, frozenset().union(*(operand.names for operand in operands)))


def difference(left: Node, right: Node) -> Node:
    return call("+", left, call("negate", right))


def substitute(tree: Node, values: Mapping[str, float]) -> Node:
    """Put numbers in place of names, and work out every part that is then constant."""
    done: dict[str, Node] = {}
    with np.errstate(all="ignore"):
        for part in tree.parts:
            operands = [done[operand.text] for operand in part.operands]
            if not operands:
                done[part.text] = number(values[part.text]) if part.text in values else part
            elif any(operand.value is None for operand in operands):
                done[part.text] = call(part.operation, *operands)
            else:
                constants = (np.float64(operand.value) for operand in operands)
                done[part.text] = number(OPERATIONS[part.operation].apply(*constants))
    return done[tree.text]


def evaluate(tree: Node, variables: Mapping[str, Floats | float]) -> Floats:
    """The value wherever the variables that it uses broadcast. It may be NaN or infinite."""
    values: dict[str, Any] = {}
    uses_left = dict(tree.uses)
    with np.errstate(all="ignore"):
        for part in tree.parts:
            if not part.operands:
                values[part.text] = variables[part.text] if part.value is None else np.float64(part.value)
                continue
            operation = OPERATIONS[part.operation]
            values[part.text] = operation.apply(*(values[operand.text] for operand in part.operands))
            for operand in part.operands:
                uses_left[operand.text] -= 1
                if not uses_left[operand.text]:
                    del values[operand.text]  # each may be as large as the grid
    return np.asarray(values[tree.text], dtype=float)
