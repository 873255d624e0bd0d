"""The parser. From loosest to tightest it binds |, &, comparisons, + and -, * and /, signs, powers."""

import contextlib
import functools
import importlib.util
import itertools
import sys
from collections.abc import Collection
from typing import NamedTuple

from solver.expressions.hints import function_hint, name_hint, unit_hint
from solver.expressions.operations import (
    COMPARISONS,
    FUNCTIONS,
    MANY,
    MITTAG_LEFFLER_RANGES,
    SYNONYMS,
    WITH_AN_ORDER,
)
from solver.expressions.tokens import ExpressionError, Token, exponent, tokenize
from solver.expressions.tree import Node, call, name, number
from solver.limits import DEFAULT_LIMITS, Limits

_TIGHTEST_FIRST = (("*", "/"), ("+", "-"), COMPARISONS, ("&",), ("|",))
_BINARY = frozenset(itertools.chain(*_TIGHTEST_FIRST))
_WORDS = {"and": "&", "or": "|", "if": "where(condition, a, b)"}

# a < b < c holds b twice, so nested chains double in size. Nothing else comes near this ratio to the text.
_MOST_GROWTH = 64
_SHORT_TEXT = 200


def parse(
    text: str, names: Collection[str], limits: Limits = DEFAULT_LIMITS, variables: Collection[str] = "xyt"
) -> Node:
    """Parse `text`, which may use only `names`, into a tree. `variables` are those that are not constant.

    Raises `ExpressionError` with the position of the first mistake, and the likely fix.
    """
    if len(text) > limits.max_expression_length:
        cause = f"the expression has {len(text):,} characters; {limits.quote('max_expression_length')}"
        raise ExpressionError(cause, limits.max_expression_length + 1)
    with contextlib.suppress(ExpressionError):
        known = _remembered(text)
        if (
            known.depth <= limits.max_expression_depth
            and all(word in names for word in known.tree.names)
            and known.in_orders.isdisjoint(variables)
        ):
            return known.tree
    # Something is wrong, and reading the text again in its context finds the first mistake.
    return _Parser(text, names, frozenset(variables), limits).read().tree


def parse_valid(text: str) -> Node:
    """Give the tree of a text that `parse` has accepted."""
    return _remembered(text).tree


class _Parsed(NamedTuple):
    """A tree, and what decides in which contexts its text is valid."""

    tree: Node
    depth: int
    in_orders: frozenset[str]
    """The names that have to be constant, because they stand in the order of a special function."""


def _without_context(text: str) -> _Parsed:
    return _Parser(text, None, frozenset(), Limits(max_expression_depth=sys.maxsize)).read()


# Validation, each mesh of a solve and each member of a sweep read the same texts.
_short_texts, _long_texts = (functools.lru_cache(count)(_without_context) for count in (2048, 16))


def _remembered(text: str) -> _Parsed:
    return (_short_texts if len(text) <= _SHORT_TEXT else _long_texts)(text)


class _Parser:
    """Reads one text by recursive descent. Without `names`, any name is allowed."""

    def __init__(
        self, text: str, names: Collection[str] | None, variables: frozenset[str], limits: Limits
    ) -> None:
        tokens = tokenize(text)
        self._tokens = iter(tokens)
        self._largest_tree = _MOST_GROWTH * tokens[-1].position
        self._takes_any_name, self._names = names is None, names or ()
        self._variables, self._limits = variables, limits
        self._deepest, self._in_orders = 0, frozenset[str]()
        self.next = self._last = next(self._tokens)

    def read(self) -> _Parsed:
        try:
            tree = self.expression(depth=0)
        except RecursionError:
            raise ExpressionError("brackets are nested too deeply", self.next.position) from None
        self.expect("")
        return _Parsed(tree, self._deepest, self._in_orders)

    def expression(self, depth: int) -> Node:
        operands, operators = [self._signed_power(depth)], []
        while self.next.text in _BINARY:
            operators.append(self._take().text)
            operands.append(self._signed_power(depth))
        tree = _by_precedence(operands, operators) if operators else operands[0]
        if len(tree.text) > self._largest_tree:
            raise ExpressionError("chained comparisons are nested too deeply; use &", self._last.position)
        return tree

    def expect(self, text: str) -> None:
        found = self.next
        if found.text == text:
            self._take()
            return
        if found.text in _WORDS:
            cause = f"write {_WORDS[found.text]} in place of {found}"
        elif found.kind == "name" and not self._is_known(found.text):
            before = self._last if self._last.kind == "number" else None
            cause = unit_hint(before, found) or name_hint(found, self._names)
        elif found.kind == self._last.kind == "number":
            cause = f"a number cannot hold a space, and before {found} there is no operator"
        elif found.kind in ("number", "name") or found.text == "(":
            likely = f"{self._last.text[-40:]}*{found.text[:40]}"
            cause = f"an operator is missing before {found}; did you mean {likely}?"
        elif found.text == "^" or found.kind == "superscript":
            cause = "a power of a superscript needs brackets"
        elif found.text == ",":
            cause = "',' only separates a function's arguments; write decimals with a point"
        else:
            cause = "a ')' is missing" if text else f"{found} closes no bracket"
        raise ExpressionError(cause, found.position)

    def _is_known(self, word: str) -> bool:
        return word in self._names or word in FUNCTIONS or word in SYNONYMS

    def _take(self) -> Token:
        self._last, self.next = self.next, next(self._tokens, self.next)
        return self._last

    def _signed_power(self, depth: int, tower: int = 0) -> Node:
        if tower > self._limits.max_expression_depth:  # a^b^c nests as a^(b^c) does
            raise self._too_deep(self.next)
        self._deepest = max(self._deepest, depth, tower)
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self._take().text == "-"
        node = self._atom(depth)
        if self.next.kind == "superscript":
            node = call("^", node, number(exponent(self._take())))
        elif self.next.text == "^":
            self._take()
            node = call("^", node, self._signed_power(depth, tower + 1))
        return call("negate", node) if negative else node

    def _atom(self, depth: int) -> Node:
        token = self._take()
        if token.kind == "number":
            return number(float(token.text))
        if token.kind == "name":
            return self._call(token, depth) if self.next.text == "(" else self._name(token)
        if token.text != "(":
            raise ExpressionError(f"expected a number, a name or '(', but found {token}", token.position)
        inner = self.expression(self._deeper(depth, token))
        self.expect(")")
        return inner

    def _deeper(self, depth: int, bracket: Token) -> int:
        if depth >= self._limits.max_expression_depth:
            raise self._too_deep(bracket)
        return depth + 1

    def _too_deep(self, token: Token) -> ExpressionError:
        cause = f"brackets or powers are nested too deeply; {self._limits.quote('max_expression_depth')}"
        return ExpressionError(cause, token.position)

    def _name(self, token: Token) -> Node:
        if not self._takes_any_name and token.text not in self._names:
            raise ExpressionError(name_hint(token, self._names), token.position)
        return name(token.text)

    def _call(self, token: Token, depth: int) -> Node:
        function = SYNONYMS.get(token.text, token.text)
        if function not in FUNCTIONS:
            if token.text in self._names:
                return self._name(token)  # the caller then reports the missing operator
            raise ExpressionError(function_hint(token), token.position)
        depth = self._deeper(depth, self._take())
        arguments = [self.expression(depth)]
        while self.next.text == ",":
            self._take()
            arguments.append(self.expression(depth))
        self.expect(")")
        _check_arguments(function, arguments, token)
        if function == "mittag_leffler":
            _check_mittag_leffler(arguments[1:], self._variables, token)
            self._in_orders = self._in_orders.union(*(order.names for order in arguments[1:]))
        if order := WITH_AN_ORDER.get(function):
            if not arguments[0].names.isdisjoint(self._variables):
                cause = f"the order {order} comes first, and only z may depend on place or time"
                raise ExpressionError(f"in {function}({order}, z), {cause}", token.position)
            self._in_orders |= arguments[0].names
        return call("^" if function == "pow" else function, *arguments)


def _check_arguments(function: str, arguments: list[Node], token: Token) -> None:
    fewest, most = FUNCTIONS[function].fewest, FUNCTIONS[function].most
    if not fewest <= len(arguments) <= most:
        wanted = f"{fewest}" if fewest == most else f"{fewest} or {'more' if most == MANY else most}"
        plural = "" if most == 1 else "s"
        raise ExpressionError(
            f"{function} takes {wanted} argument{plural}, not {len(arguments)}", token.position
        )


def _check_mittag_leffler(orders: list[Node], variables: Collection[str], token: Token) -> None:
    if importlib.util.find_spec("pymittagleffler") is None:
        advice = "which has no wheel for Intel Macs; install Rust, then pip install pymittagleffler"
        raise ExpressionError(f"mittag_leffler() needs the package pymittagleffler, {advice}", token.position)
    for order, (letter, (least, most)) in zip(orders, MITTAG_LEFFLER_RANGES.items(), strict=False):
        if not order.names.isdisjoint(variables):
            cause = "only z may depend on place or time"
        elif order.value is not None and not least <= order.value <= most:
            cause = f"{letter} should be from {least:g} to {most:g}"
        else:
            continue
        raise ExpressionError(f"in mittag_leffler(z, a, b), {cause}", token.position)


def _by_precedence(operands: list[Node], operators: list[str]) -> Node:
    """Join a flat run of operands and binary operators into one tree."""
    for level in _TIGHTEST_FIRST:
        looser = [operator for operator in operators if operator not in level]
        if not looser:
            break
        if len(looser) == len(operators):
            continue
        groups: list[tuple[list[Node], list[str]]] = [([operands[0]], [])]
        for operator, operand in zip(operators, operands[1:], strict=True):
            if operator in level:
                groups[-1][0].append(operand)
                groups[-1][1].append(operator)
            else:
                groups.append(([operand], []))
        operands, operators = [_join(*group) for group in groups], looser
    return _join(operands, operators)


def _join(operands: list[Node], operators: list[str]) -> Node:
    """Join operands whose operators all bind equally tightly."""
    if not operators:
        return operands[0]
    first, others = operands[0], list(zip(operators, operands[1:], strict=True))
    if operators[0] in ("+", "-"):
        return call("+", first, *(node if sign == "+" else call("negate", node) for sign, node in others))
    if operators[0] in ("*", "/"):
        above = _all("*", [first, *(node for operator, node in others if operator == "*")])
        below = [node for operator, node in others if operator == "/"]
        return call("/", above, _all("*", below)) if below else above
    if operators[0] in COMPARISONS:  # a < b < c means what it does in mathematics
        return _all(
            "*", [call(test, left, right) for left, (test, right) in zip(operands, others, strict=False)]
        )
    truths = [call("!=", operand, number(0)) for operand in operands]
    return call("min" if operators[0] == "&" else "max", *truths)


def _all(operation: str, operands: list[Node]) -> Node:
    return operands[0] if len(operands) == 1 else call(operation, *operands)
