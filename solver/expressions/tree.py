"""Expression trees and their evaluation. Nothing here recurses, so a deep tree cannot overflow the stack."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from solver.arrays import Floats
from solver.expressions.operations import COMPARISONS, OPERATIONS

_WORTH_REUSING = 4096

_STEP_FUNCTIONS = frozenset([*COMPARISONS, "heaviside", "pulse", "sign", "floor", "ceil"])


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
        """The distinct subtrees, ordered so that each comes after its operands."""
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
    def steps(self) -> set[str]:
        """The texts of the parts that are constant between switches, numbers included."""
        steps: set[str] = set()
        for part in self.parts:
            if (
                part.value is not None
                or part.operation in _STEP_FUNCTIONS
                or (part.operands and all(operand.text in steps for operand in part.operands))
            ):
                steps.add(part.text)
        return steps

    @cached_property
    def gates(self) -> dict[str, tuple["Node", ...]]:
        """The factors that switch each product or quotient off, such as t > 5, by the product's text.

        Where such a factor is 0 the product is 0, even if the rest of it overflows or has no value there.
        """
        gates: dict[str, tuple[Node, ...]] = {}
        for part in self.parts:
            if part.operation in ("*", "/", "negate"):
                factors = part.operands if part.operation == "*" else part.operands[:1]
                found = [
                    gate
                    for factor in factors
                    for gate in gates.get(factor.text) or ((factor,) if self._is_gate(factor) else ())
                ]
                if found:
                    gates[part.text] = tuple(dict.fromkeys(found))
        return gates

    def _is_gate(self, part: "Node") -> bool:
        is_ramp = part.operation in ("min", "max") and any(operand.value == 0 for operand in part.operands)
        return bool(part.names) and (is_ramp or part.text in self.steps)

    @cached_property
    def program(self) -> "_Program":
        return _Program(self)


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
            elif any(done[gate.text].value == 0 for gate in tree.gates.get(part.text, ())):
                done[part.text] = number(0)
            elif any(operand.value is None for operand in operands):
                done[part.text] = call(part.operation, *operands)
            else:
                constants = (np.float64(operand.value) for operand in operands)
                done[part.text] = number(OPERATIONS[part.operation].apply(*constants))
    return done[tree.text]


def evaluate(tree: Node, variables: Mapping[str, Floats | float]) -> Floats:
    """Evaluate the tree on arrays that broadcast together. The result may hold NaN or infinity."""
    if tree.value is not None:
        return np.array(tree.value)
    with np.errstate(all="ignore"):
        return np.asarray(tree.program.run(variables), dtype=float)


def _gated(product: Floats, *gates: Floats) -> Floats:
    if np.isnan(product).any():
        for gate in gates:
            product = np.where(gate == 0, 0.0, product)
    return product


class _Program:
    """A tree flattened into steps that each compute one array. Large arrays are reused once spent."""

    def __init__(self, tree: Node) -> None:
        self._leaves = [part for part in tree.parts if not part.operands]
        places = {leaf.text: place for place, leaf in enumerate(self._leaves)}
        self._steps: list[tuple[Callable[..., Any], list[int]]] = []
        for part in tree.parts:
            if part.operands:
                operation, operands = (
                    OPERATIONS[part.operation],
                    [places[node.text] for node in part.operands],
                )
                while operation.binary and len(operands) > 2:
                    operands[:2] = [self._add(operation.binary, operands[:2])]
                places[part.text] = self._add(operation.binary or operation.apply, operands)
                if part.text in tree.gates and part.operation != "negate":
                    gates = [places[gate.text] for gate in tree.gates[part.text]]
                    places[part.text] = self._add(_gated, [places[part.text], *gates])
        last_uses = {place: step for step, (_, operands) in enumerate(self._steps) for place in operands}
        self._spent = [
            [place for place in operands if place >= len(self._leaves) and last_uses[place] == step]
            for step, (_, operands) in enumerate(self._steps)
        ]

    def _add(self, function: Callable[..., Any], operands: list[int]) -> int:
        self._steps.append((function, operands))
        return len(self._leaves) + len(self._steps) - 1

    def run(self, variables: Mapping[str, Floats | float]) -> Any:
        values: list[Any] = [
            variables[leaf.text] if leaf.value is None else np.float64(leaf.value) for leaf in self._leaves
        ]
        for (function, places), spent in zip(self._steps, self._spent, strict=True):
            operands = [values[place] for place in places]
            spare = values[spent[0]] if spent and isinstance(function, np.ufunc) else None
            if (
                spare is not None
                and spare.size > _WORTH_REUSING
                and spare.shape == np.broadcast(*operands).shape
            ):
                values.append(function(*operands, out=spare))
            else:
                values.append(function(*operands))
            for place in spent:
                values[place] = None
        return values[-1]
