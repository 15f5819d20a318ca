"""Rewriting the rates in terms of the departure from the state ahead of a front.

A pulled front is drawn along by densities far below 1e-16, which `1 - exp(-u)` or `u - 1` would round to nothing.
That alone slows it by up to 0.4% (the shift of Brunet and Derrida, 1997). So each node of the equations is split into
its value in the state ahead and its change from that, and the change is computed without taking their difference.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mottle.analysis.questions.front.coefficients import dynamics
from mottle.discrete.evaluate import Evaluated, convolution, evaluate
from mottle.discrete.system import System
from mottle.language.derivative import derivative
from mottle.language.tree import TIME, ZERO, Expr, field, find, fold, number, rebuilt, scalar, substitute, where

_LINEAR = 1e-8  # below this share a function is as good as linear; above it, a difference keeps eight digits
_ONE_AT_ZERO = ("exp", "pow", "cos", "cosh")  # these round away an argument that is small beside 1
_CARRIERS = ("padded", "shift", "new", "ruled", "convolve")  # these are linear in their first argument


@dataclass(frozen=True)
class _Split:
    """A node whose `value` is `rest`, which it has in the state ahead, plus `change`.

    `rest` is a number unless it varies with the habitat or the seasons. `finite` says whether it is so at the start.
    """

    rest: Expr
    change: Expr
    value: Expr
    finite: bool = True


def departure_system(
    system: System, ahead: Mapping[str, float], departing: Collection[str], varying: Collection[str], *, exact: bool
) -> System:
    """The system in which the field of each species in `departing` holds its departure from `ahead`.

    The others keep their equations. Those in `varying` have no one value ahead, so `ahead` has only their means, and
    they are coefficients like the habitat. Split nodes are slow, and are used only if it must be `exact`.
    """
    roots = dynamics(system)
    splitter = _Splitter(system, ahead, departing, varying)
    splits = dict(zip(roots, fold(roots, splitter.split, lambda expr: expr.op == "delayed"), strict=True))
    plain = dict(zip(roots, substitute(roots, splitter.values), strict=True))

    def converted(table: Mapping[str, Expr], sets_values: bool) -> dict[str, Expr]:
        """Rates, or new values. What is exactly at rest ahead is only its change."""
        new = {}
        for name, root in table.items():
            split = splits[root]
            if name not in departing:
                new[name] = plain[root]
            elif not exact:
                new[name] = plain[root] - ahead[name] * sets_values
            elif any(leaf.data in varying for leaf in find([split.rest], "field", "delayed")):
                new[name] = split.change + (split.rest - ahead[name] * sets_values)
            else:
                new[name] = split.change
        return new

    events = tuple(replace(event, changes=converted(event.changes, sets_values=True)) for event in system.events)
    return replace(system, rates=converted(system.rates, sets_values=system.discrete), events=events)


class _Splitter:
    """Splits the nodes of one system. `values` has the value of each species whose field is a departure."""

    def __init__(
        self, system: System, ahead: Mapping[str, float], departing: Collection[str], varying: Collection[str]
    ) -> None:
        self._inputs = system.inputs
        self._ahead = {name: value for name, value in ahead.items() if name not in varying}
        leaves = [*map(field, ahead), *system.delays]
        self.values = {leaf: leaf + ahead[leaf.data] for leaf in leaves if leaf.data in departing}
        self._at_start: dict[Expr, Evaluated] = {leaf: ahead[leaf.data] for leaf in leaves}

    def split(self, expr: Expr, args: list[_Split]) -> _Split:
        """Split a node whose arguments have been split."""
        if expr.op in ("field", "delayed") and expr.data in self._ahead:
            rest = number(self._ahead[expr.data])
            if expr in self.values:
                return _Split(rest, change=expr, value=self.values[expr])
            return _Split(rest, change=expr - rest, value=expr)
        rest, finite = self._rest(expr, args)
        if all(arg.change is ZERO for arg in args):
            return _Split(rest, ZERO, expr, finite)
        value = rebuilt(expr, [arg.value for arg in args])
        if expr.op in _CARRIERS:
            change = rebuilt(expr, [args[0].change, *expr.args[1:]])
        else:
            change = _change_of_function(expr, args, _Split(rest, ZERO, value, finite))
        if finite and expr.op != "padded":  # only a shift may read a padded field
            value = change + rest
        return _Split(rest, change, value, finite)

    def _rest(self, expr: Expr, args: list[_Split]) -> tuple[Expr, bool]:
        """A node's value in the state ahead, as a number if it is one, and whether it is finite."""
        rests = [arg.rest for arg in args]
        if expr.op in _CARRIERS and rests[0].op == "number":
            gain = convolution(expr.data, self._inputs, 0).weights.sum() if expr.op == "convolve" else 1.0
            return number(rests[0].data * gain), args[0].finite
        rest = rebuilt(expr, rests)
        if expr.op == "padded":
            return rest, args[0].finite
        [value] = evaluate([rest], self._inputs, self._at_start)
        self._at_start[rest] = value
        finite = bool(np.isfinite(value).all())
        is_constant = expr is not TIME and expr.op not in ("field", "delayed")
        if is_constant and all(inner.op == "number" for inner in rests):
            return number(value), finite
        return ZERO if finite and expr.op == "div" and rests[0] is ZERO else rest, finite


def _change_of_function(expr: Expr, args: list[_Split], whole: _Split) -> Expr:
    """The change of a function within one cell, given its rest and its value. Arithmetic takes no difference."""
    if expr.op == "where":
        condition, *branches = args

        def from_rest(branch: _Split) -> Expr:
            return branch.change + (branch.rest - whole.rest) if branch.finite else branch.value - whole.rest

        return rebuilt(expr, [condition.value, *map(from_rest, branches)])
    if not all(part.finite for part in (whole, *args)):
        return whole.value - whole.rest
    if expr.op in ("add", "sub", "neg"):
        return rebuilt(expr, [arg.change for arg in args])
    if expr.op == "mul":
        left, right = args
        return left.change * right.value + left.rest * right.change
    if expr.op == "div":
        top, bottom = args
        return (top.change - whole.rest * bottom.change) / bottom.value
    return _change_by_slope(expr, args, whole)


def _change_by_slope(expr: Expr, args: list[_Split], whole: _Split) -> Expr:
    """The change of any other function: by its slope where the arguments barely change, or else as a difference."""
    difference = whole.value - whole.rest
    # The size beside which each argument's change would be lost. It is 0 if there is none, as in sqrt(u) at u = 0.
    size_at_zero = float(whole.rest is not ZERO and expr.op in _ONE_AT_ZERO)
    sizes = {
        arg.change: where(arg.rest.equals(0), size_at_zero, abs(arg.rest)) for arg in args if arg.change is not ZERO
    }
    if any(size is ZERO for size in sizes.values()):
        return difference
    slots = {scalar(f"#argument {n}"): arg for n, arg in enumerate(args)}
    linear = derivative([rebuilt(expr, list(slots))], {slot: arg.change for slot, arg in slots.items()})
    [by_slope] = substitute(linear, {slot: arg.rest for slot, arg in slots.items()})
    all_small = reduce(Expr.__and__, (abs(change) < _LINEAR * size for change, size in sizes.items()))
    return where(all_small, by_slope, difference)
