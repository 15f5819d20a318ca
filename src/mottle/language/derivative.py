"""Derivatives of expression trees, and their degree as polynomials."""

import math
from collections.abc import Callable, Iterable, Mapping

from mottle.language.functions import FUNCTIONS
from mottle.language.tree import ONE, ZERO, Expr, fold, node, where

_LINEAR = ("padded", "shift", "couple", "sum", "sofar")


def derivative(roots: Iterable[Expr], changes: Mapping[Expr, Expr]) -> list[Expr]:
    """How each root changes, to first order, when the nodes in `changes` change as given and other inputs do not."""
    return fold(roots, lambda expr, inner: changes.get(expr, _chain(expr, inner)), changes.__contains__)


def partials(root: Expr, is_input: Callable[[Expr], bool]) -> dict[Expr, Expr]:
    """The slope of `root` along each of its inputs, in one pass."""

    def combine(expr: Expr, inner: list[dict[Expr, Expr]]) -> dict[Expr, Expr]:
        if is_input(expr):
            return {expr: ONE}
        # A long sum grows by one term at a time, which changes only the slopes along that term's inputs.
        is_sum = expr.op in ("add", "sub")
        found = inner[0].copy() if is_sum else {}
        for key in inner[1] if is_sum else dict.fromkeys(key for slopes in inner for key in slopes):
            found[key] = _chain(expr, [slopes.get(key, ZERO) for slopes in inner])
            if found[key] is ZERO:
                del found[key]
        return found

    return fold([root], combine, is_input)[0]


def degree(root: Expr, is_variable: Callable[[Expr], bool], stop: Callable[[Expr], bool] | None = None) -> float:
    """The degree of an expression as a polynomial in some of its nodes; infinite if it is no polynomial in them.

    Any other node where `stop` holds counts as a constant.
    """

    def combine(expr: Expr, inner: list[float]) -> float:
        """The degree of a node, from those of its arguments."""
        if is_variable(expr) or not any(inner):
            return float(is_variable(expr))
        if expr.op in ("add", "sub", "neg", "new", "ruled", "convolve", *_LINEAR):
            return max(inner)
        if expr.op == "mul":
            return sum(inner)
        if (expr.op == "div" and not inner[1]) or (expr.op == "where" and not inner[0]):
            return max(inner)
        if expr.op == "pow" and expr.args[1].op == "number":
            power: float = expr.args[1].data
            return inner[0] * power if power > 0 and power.is_integer() else math.inf
        return math.inf

    return fold([root], combine, stop)[0]


def _chain(expr: Expr, changes: list[Expr]) -> Expr:
    """The chain rule for one node, given the change of each of its arguments."""
    if all(change is ZERO for change in changes) or expr.op in ("search", "lookup", "draw", "shared_draw"):
        return ZERO
    if expr.op in FUNCTIONS:
        return FUNCTIONS[expr.op].derivative(expr, changes)
    if expr.op in _LINEAR:
        return node(expr.op, *changes, data=expr.data)
    if expr.op == "convolve" and changes[1] is ZERO:
        return node(expr.op, changes[0], expr.args[1], *changes[2:], data=expr.data)
    if expr.op == "highest":
        # Cells that tie for the highest share its change.
        active = expr.args[0].equals(expr)
        return node("sum", where(active, changes[0], 0)) / node("sum", active)
    raise NotImplementedError(f"'{expr.op}' has no derivative along its argument")
