"""Rewriting the rates in terms of the departure from the state ahead of a front.

A pulled front is drawn along by densities far below 1e-16, which `1 - exp(-u)` or `u - 1` would round to nothing.
That alone slows it by up to 0.4% (the shift of Brunet and Derrida, 1997). So each node of the equations is split into
its value in the state ahead and its change from that, and the change is computed without taking their difference.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce

from mottle.discrete.evaluate import convolution, evaluate
from mottle.discrete.inputs import Inputs
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ZERO, Expr, fold, number, rebuilt, scalar, substitute, where

NEGLIGIBLE_DEPARTURE = 1e-150  # smaller ones are dropped before they underflow, which slows a processor a hundredfold
_LINEAR = 1e-8  # below this share a function is as good as linear; above it, a difference keeps eight digits
_ONE_AT_ZERO = ("exp", "pow", "cos", "cosh")  # these round away an argument that is small beside 1


@dataclass(frozen=True)
class _Split:
    """A node whose `value` is `rest`, which it has in the state ahead, plus `change`."""

    rest: float
    change: Expr
    value: Expr


def departure_system(system: System, ahead: Mapping[str, float], departing: Collection[str]) -> System:
    """The system in which the field of each species in `departing` holds its departure from `ahead`.

    These must be either all the species, or only those that are 0 ahead, since the others keep their equations.
    """

    def split(expr: Expr, args: list[_Split]) -> _Split:
        if expr.uniform:
            return _Split(float(evaluate([expr], system.inputs)[0]), ZERO, expr)
        if expr.op not in ("field", "delayed"):
            return _split_operation(expr, args, system.inputs)
        rest = ahead[expr.data]
        if expr.data in departing:
            return _Split(rest, change=expr, value=expr + rest)
        return _Split(rest, change=expr - rest, value=expr)

    splits = fold(system.rates.values(), split, lambda expr: expr.uniform or expr.op == "delayed")
    changes = {name: rate.change for name, rate in zip(system.rates, splits, strict=True) if name in departing}
    return replace(system, rates={**system.rates, **changes})


def _split_operation(expr: Expr, args: list[_Split], inputs: Inputs) -> _Split:
    """Split a node whose arguments have been split."""
    value = rebuilt(expr, [arg.value for arg in args])
    if expr.op == "convolve":
        operand = args[0]
        rest = operand.rest * convolution(expr.data, inputs, 0).weights.sum()
        kept = where(abs(operand.change) < NEGLIGIBLE_DEPARTURE, 0, operand.change)
        change = rebuilt(expr, [kept, *expr.args[1:]])
    elif expr.op in ("padded", "shift", "new", "ruled"):  # these only move or label their first argument
        rest = args[0].rest
        change = rebuilt(expr, [args[0].change, *expr.args[1:]])
    else:
        rests = {inner: arg.rest for inner, arg in zip(expr.args, args, strict=True)}
        rest = float(evaluate([expr], inputs, rests)[0])
        change = _change_of_function(expr, args, rest, value)
    if math.isfinite(rest) and expr.op != "padded":  # only a shift may read a padded field
        value = change + rest
    return _Split(rest, change, value)


def _change_of_function(expr: Expr, args: list[_Split], rest: float, value: Expr) -> Expr:
    """The change of a function within one cell. Arithmetic has exact formulas that take no difference."""
    if expr.op == "where":
        condition, *branches = args
        changes = [
            branch.change + (branch.rest - rest) if math.isfinite(branch.rest) else branch.value - rest
            for branch in branches
        ]
        return where(condition.value, *changes)
    if not all(math.isfinite(known) for known in (rest, *(arg.rest for arg in args))):
        return value - rest
    if expr.op in ("add", "sub", "neg"):
        return rebuilt(expr, [arg.change for arg in args])
    if expr.op == "mul":
        left, right = args
        return left.change * right.value + left.rest * right.change
    if expr.op == "div":
        top, bottom = args
        return (top.change - rest * bottom.change) / bottom.value
    return _change_by_slope(expr, args, rest, value)


def _change_by_slope(expr: Expr, args: list[_Split], rest: float, value: Expr) -> Expr:
    """The change of any other function: by its slope where the arguments barely change, or else as a difference."""
    # The size beside which each argument's change would be lost. It is 0 if there is none, as in sqrt(u) at u = 0.
    size_at_zero = 1.0 if rest != 0 and expr.op in _ONE_AT_ZERO else 0.0
    sizes = {arg.change: abs(arg.rest) or size_at_zero for arg in args if arg.change is not ZERO}
    if not sizes or not all(sizes.values()):
        return value - rest
    slots = {scalar(f"#argument {n}"): arg for n, arg in enumerate(args)}
    linear = derivative([rebuilt(expr, list(slots))], {slot: arg.change for slot, arg in slots.items()})
    [by_slope] = substitute(linear, {slot: number(arg.rest) for slot, arg in slots.items()})
    all_small = reduce(Expr.__and__, (abs(change) < _LINEAR * size for change, size in sizes.items()))
    return where(all_small, by_slope, value - rest)
