"""Expression trees and their evaluation. Nothing here recurses, so a deep tree cannot overflow the stack."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from solver.arrays import Floats
from solver.expressions.operations import COMPARISONS, OPERATIONS

_WORTH_REUSING = 4096

_STEP_FUNCTIONS = frozenset([*COMPARISONS, "heaviside", "pulse", "sign", "floor", "ceil"])


class Node:
    """An immutable number, name, or operation on other nodes. Nodes with the same `text` are equal."""

    def __init__(
        self,
        text: str,
        operation: str = "",
        operands: tuple["Node", ...] = (),
        names: frozenset[str] = frozenset(),
        value: float | None = None,
    ) -> None:
        self.text, self.operation, self.operands = text, operation, operands
        self.names, self.value = names, value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return f"Node({self.text!r})"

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
    def masks(self) -> dict[str, tuple["Node", ...]]:
        """The factors that switch each product or quotient off, such as t > 5, by the product's text.

        Where such a factor is 0 the product is 0, even if the rest of it overflows or has no value there.
        """
        masks: dict[str, tuple[Node, ...]] = {}
        for part in self.parts:
            if part.operation in ("*", "/", "negate"):
                factors = part.operands if part.operation == "*" else part.operands[:1]
                found = [
                    mask
                    for factor in factors
                    for mask in masks.get(factor.text) or ((factor,) if self._is_mask(factor) else ())
                ]
                if found:
                    masks[part.text] = tuple(dict.fromkeys(found))
        return masks

    def _is_mask(self, part: "Node") -> bool:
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
    text = f"{operation}({','.join([operand.text for operand in operands])})"
    return Node(text, operation, operands, frozenset().union(*[operand.names for operand in operands]))


def difference(left: Node, right: Node) -> Node:
    return call("+", left, call("negate", right))


def substitute(tree: Node, values: Mapping[str, float | Node]) -> Node:
    """Put numbers or trees in place of names, and work out every part that is then constant."""
    done: dict[str, Node] = {}
    masks = tree.masks
    with np.errstate(all="ignore"):
        for part in tree.parts:
            operands = tuple([done[operand.text] for operand in part.operands])
            if not operands:
                value = values.get(part.text, part)
                done[part.text] = value if isinstance(value, Node) else number(value)
            elif part.text in masks and any(done[mask.text].value == 0 for mask in masks[part.text]):
                done[part.text] = number(0)
            elif any(operand.names for operand in operands):
                done[part.text] = part if operands == part.operands else call(part.operation, *operands)
            else:
                constants = (np.float64(operand.value) for operand in operands)
                done[part.text] = number(OPERATIONS[part.operation].apply(*constants))
    return done[tree.text]


def straight_line(tree: Node, variable: str) -> tuple[float, float] | None:
    """Give the slope and the intercept, if the tree is a finite linear function of this variable alone."""
    lines: dict[str, tuple[float, float]] = {}
    for part in tree.parts:
        match part.operation, [lines[operand.text] for operand in part.operands]:
            case "", _ if part.value is not None:
                line = 0.0, part.value
            case "", _ if part.text == variable:
                line = 1.0, 0.0
            case "negate", [(slope, intercept)]:
                line = -slope, -intercept
            case "+", terms:
                line = sum([slope for slope, _ in terms]), sum([intercept for _, intercept in terms])
            case "*", factors if sum([slope != 0 for slope, _ in factors]) <= 1:
                line = 0.0, 1.0
                for slope, intercept in factors:
                    line = line[0] * intercept + line[1] * slope, line[1] * intercept
            case "/", [(slope, intercept), (0, divisor)] if divisor:
                line = slope / divisor, intercept / divisor
            case _:
                return None
        lines[part.text] = line
    return line if math.isfinite(line[0]) and math.isfinite(line[1]) else None


def evaluate(tree: Node, variables: Mapping[str, Floats | float]) -> Floats:
    """Evaluate the tree on arrays that broadcast together. The result may hold NaN or infinity."""
    if tree.value is not None:
        return np.array(tree.value)
    with np.errstate(all="ignore"):
        return np.asarray(tree.program.run(variables), dtype=float)


def _masked(product: Floats, *masks: Floats) -> Floats:
    if np.isnan(product).any():
        for mask in masks:
            product = np.where(mask == 0, 0.0, product)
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
                if part.operation == "^" and part.operands[1].value in (3, 4):  # np.power is 50 times slower
                    operation, operands = OPERATIONS["*"], operands[:1] * int(part.operands[1].value)
                while operation.binary and len(operands) > 2:
                    operands[:2] = [self._add(operation.binary, operands[:2])]
                places[part.text] = self._add(operation.binary or operation.apply, operands)
                if part.text in tree.masks and part.operation != "negate":
                    masks = [places[mask.text] for mask in tree.masks[part.text]]
                    places[part.text] = self._add(_masked, [places[part.text], *masks])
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
