"""Rates in terms of the departure from the state ahead.

A pulled front is drawn along by densities far below 1e-16, which `1 - exp(-u)` or `u - 1` would round to nothing.
That alone slows it by up to 0.4% (Brunet and Derrida's shift), so each node carries its departure, not its value.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce

from mottle.discrete.evaluate import convolution, evaluate
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import ZERO, Expr, fold, number, rebuilt, scalar, substitute, where

NOTHING = 1e-150  # smaller departures are dropped before they underflow, which slows a processor a hundredfold
_TINY = 1e-8  # below this share a function is as good as linear; above it, a difference keeps eight digits
_ONE_AT_ZERO = ("exp", "pow", "cos", "cosh")


@dataclass(frozen=True)
class _Split:
    """A node's `value` is `rest`, which it has in the state ahead, plus `change`."""

    rest: float
    change: Expr
    value: Expr


def departing(system: System, ahead: Mapping[str, float], moved: Collection[str]) -> System:
    """The system in which the field of each species in `moved` holds its departure from `ahead`.

    These are either all the species, or only those that are 0 ahead.
    """

    def split(expr: Expr, args: list[_Split]) -> _Split:
        if expr.uniform:
            return _Split(float(evaluate([expr], system.inputs)[0]), ZERO, expr)
        if expr.op in ("field", "delayed"):
            rest = ahead[expr.data]
            return _Split(rest, expr, expr + rest) if expr.data in moved else _Split(rest, expr - rest, expr)
        value = rebuilt(expr, [arg.value for arg in args])
        if expr.op == "convolve":
            rest = args[0].rest * convolution(expr.data, system.inputs, 0).weights.sum()
            change = rebuilt(expr, [where(abs(args[0].change) < NOTHING, 0, args[0].change), *expr.args[1:]])
        elif expr.op in ("padded", "shift", "new", "ruled"):
            rest, change = args[0].rest, rebuilt(expr, [args[0].change, *expr.args[1:]])
        else:
            rests = {inner: arg.rest for inner, arg in zip(expr.args, args, strict=True)}
            rest = float(evaluate([expr], system.inputs, rests)[0])
            change = _change(expr, args, rest, value)
        exact = math.isfinite(rest) and expr.op != "padded"
        return _Split(rest, change, change + rest if exact else value)

    changes = fold(system.rates.values(), split, lambda expr: expr.uniform or expr.op == "delayed")
    rates = {
        name: s.change if name in moved else system.rates[name] for name, s in zip(system.rates, changes, strict=True)
    }
    return replace(system, rates=rates)


def _change(expr: Expr, args: list[_Split], rest: float, value: Expr) -> Expr:
    first, last = args[0], args[-1]
    if expr.op == "where":
        sides = (a.change + (a.rest - rest) if math.isfinite(a.rest) else a.value - rest for a in args[1:])
        return where(first.value, *sides)
    if not all(math.isfinite(known) for known in (rest, *(arg.rest for arg in args))):
        return value - rest
    if expr.op in ("add", "sub", "neg"):
        return rebuilt(expr, [arg.change for arg in args])
    if expr.op == "mul":
        return first.change * last.value + first.rest * last.change
    if expr.op == "div":
        return (first.change - rest * last.change) / last.value
    sizes = {arg.change: abs(arg.rest) or float(rest != 0 and expr.op in _ONE_AT_ZERO) for arg in args}
    sizes.pop(ZERO, None)
    if not sizes or not all(sizes.values()):
        return value - rest
    slots = [scalar(f"#argument {n}") for n in range(len(args))]
    linear = derivative([rebuilt(expr, slots)], {slot: arg.change for slot, arg in zip(slots, args, strict=True)})
    [change] = substitute(linear, {slot: number(arg.rest) for slot, arg in zip(slots, args, strict=True)})
    tiny = reduce(Expr.__and__, (abs(small) < _TINY * size for small, size in sizes.items()))
    return where(tiny, change, value - rest)
