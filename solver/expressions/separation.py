"""Write an expression as a sum of terms g(x, y) phi(t), as far as it goes."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

from solver.expressions.tree import Node, call, name, number, straight_line

_MOST_TERMS = 32
_ONE = number(1)
_ANOTHER_T = name("t alone")


@dataclass(frozen=True)
class Term:
    """The product of an expression of place and an expression of time."""

    space: Node
    time: Node


def separate(tree: Node) -> tuple[list[Term], Node | None]:
    """Return the terms that are products of space and time, and the sum of the rest if there is any."""
    if "t" not in tree.names or tree.names == {"t"}:
        return _terms(tree, []) or [], None
    forms: dict[Node, list[Term] | None] = {}
    for part in tree.parts:
        forms[part] = _terms(part, [forms[operand] for operand in part.operands])
    if (whole := forms[tree]) is not None:
        return whole, None
    summands = tree.operands if tree.operation == "+" else (tree,)
    terms = _collect(term for summand in summands for term in forms[summand] or ())
    mixed = [summand for summand in summands if forms[summand] is None]
    return (terms, _sum(mixed)) if mixed and terms else ([], tree)


def as_delayed(tree: Node) -> tuple[float, Node, float] | None:
    """Write an expression of t as size * shape(t - onset), if it is 0 before that onset.

    It gives the size, the shape and the onset. It finds them if t appears only as t - onset and t > onset, so
    that the stimuli of many synapses come out with the same shape.
    """
    steps = [mask for mask in tree.masks.get(tree.text, ()) if mask.operation in (">", ">=")]
    if not steps or steps[0].operands[0].text != "t" or (onset := steps[0].operands[1].value) is None:
        return None
    factors = tree.operands if tree.operation == "*" else (tree,)
    t, done = steps[0].operands[0], dict[Node, Node]()
    since = {call("+", t, number(-onset)): t, steps[0]: _ONE}
    for part in tree.parts:
        done[part] = since.get(part) or (
            call(part.operation, *map(done.__getitem__, part.operands))
            if part.operands
            else _ANOTHER_T
            if part == t
            else part
        )
    shape = _product([done[factor] for factor in factors if factor.names])
    if shape.names != {"t"}:
        return None
    return math.prod(factor.value for factor in factors if factor.value is not None), shape, onset


def in_own_time(tree: Node) -> tuple[Node, float]:
    """Write an expression of t as shape(rate * t), and give the shape and the rate.

    The rate is the steepest slope among its linear parts. So exp(-t/2) and exp(-t/3) have the same shape.
    """
    lines: dict[Node, tuple[float, float]] = {}
    for part in tree.parts:
        is_candidate = part.names and all(each in lines or not each.names for each in part.operands)
        if is_candidate and (line := straight_line(part, "t")):
            lines[part] = line
    outermost = [each for part in tree.parts if part not in lines for each in part.operands if each in lines]
    rate = max((abs(lines[part][0]) for part in outermost), default=0) or 1.0
    done: dict[Node, Node] = {}
    for part in tree.parts:
        if line := lines.get(part):
            done[part] = call("+", call("*", number(line[0] / rate), name("t")), number(line[1]))
        else:
            done[part] = (
                call(part.operation, *map(done.__getitem__, part.operands)) if part.operands else part
            )
    return done[tree], rate


def _terms(node: Node, operands: list[list[Term] | None]) -> list[Term] | None:
    if "t" not in node.names:
        return [Term(node, _ONE)] if node.names else [Term(_ONE, node)]
    if node.names == {"t"}:
        return [Term(_ONE, node)]
    forms = [form for form in operands if form is not None]
    return _combine(node, forms) if len(forms) == len(operands) else None


def _combine(node: Node, forms: list[list[Term]]) -> list[Term] | None:
    match node.operation, forms:
        case "+", _:
            return _collect(itertools.chain(*forms))
        case "negate", [terms]:
            return [Term(term.space, call("negate", term.time)) for term in terms]
        case "*", _ if math.prod(map(len, forms)) <= _MOST_TERMS:
            return _collect(_multiply(choice) for choice in itertools.product(*forms))
        case "/", [terms, [below]]:
            return [Term(_divide(term.space, below.space), _divide(term.time, below.time)) for term in terms]
        case "^", [[base], _] if (power := node.operands[1]).value is not None:
            return [Term(call("^", base.space, power), call("^", base.time, power))]
        case "exp", [terms]:
            return _exponential(terms)
    return None


def _exponential(terms: list[Term]) -> list[Term] | None:
    """Split an exponential, using exp(g + phi) = exp(g) exp(phi)."""
    in_time = [term for term in terms if "t" in term.time.names]
    if any(term.space.names for term in in_time):
        return None
    in_space = [term for term in terms if term not in in_time]
    space, time = (_sum([_product([t.space, t.time]) for t in group]) for group in (in_space, in_time))
    return [Term(call("exp", space), call("exp", time))]


def _collect(terms: Iterable[Term]) -> list[Term] | None:
    """Merge terms that share a factor."""
    by_space: dict[Node, list[Node]] = {}
    for term in terms:
        by_space.setdefault(term.space, []).append(term.time)
    by_time: dict[Node, list[Node]] = {}
    for space, times in by_space.items():
        by_time.setdefault(_sum(times), []).append(space)
    merged = [Term(_sum(spaces), time) for time, spaces in by_time.items()]
    return merged if len(merged) <= _MOST_TERMS else None


def _multiply(terms: tuple[Term, ...]) -> Term:
    return Term(_product([term.space for term in terms]), _product([term.time for term in terms]))


def _sum(nodes: list[Node]) -> Node:
    return call("+", *nodes) if len(nodes) > 1 else nodes[0] if nodes else number(0)


def _product(nodes: list[Node]) -> Node:
    factors = [node for node in nodes if node != _ONE]
    return call("*", *factors) if len(factors) > 1 else factors[0] if factors else _ONE


def _divide(above: Node, below: Node) -> Node:
    return above if below == _ONE else call("/", above, below)
