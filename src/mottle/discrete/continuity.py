"""Whether the rates truly jump at a switch, or its two sides join, as those of where(u > K, u - K, 0) do.

The switch is crossed at many random states, of every magnitude so that no unit matters. Its jump is then followed up
through the expressions that hold it, until one is seen to absorb it. What cannot be shown to join counts as a jump.
"""

from collections.abc import Mapping

import numpy as np

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.tree import NONLOCAL, TIME, Expr, walk
from mottle.numerics.arrays import Array, BoolArray

_TRIALS = 256
_DECADES = 30  # trial values have either sign, and lie within so many factors of ten of 1
_BISECTIONS = 56  # enough to reach rounding
_NEARBY = 1e-6  # of a trial's path: the points this far from a crossing show how much a value changes without a jump
_JOINED = 1e-3  # of that change. Rounding leaves 1e-10 of it, or 1e-5 under a square root
_ROUNDING = 1e-13
_OF_AN_ANGLE = ("sin", "cos", "tan")  # a whole turn is rounded, however small their value is
_ABSORBING = ("mul", "pow", "abs", *_OF_AN_ANGLE)  # the functions that may be continuous where an argument is not


def makes_a_jump(system: System, switch: Expr) -> bool:
    """Whether some rate may jump where this node of the rates does."""
    nodes = walk(system.rates.values())
    around, crossed = _states_around_crossings(system, switch, [expr for expr in nodes if _is_variable(expr)])
    jumping = {expr for expr in nodes if expr.op in ("lt", "le") and set(expr.args) == set(switch.args)} | {switch}
    for expr in nodes:
        carriers = [arg in jumping for arg in expr.args]
        if not any(carriers):
            continue
        may_absorb = expr.op in _ABSORBING or (expr.op == "where" and carriers[0])
        may_cancel = expr.op in ("add", "sub") and all(carriers)
        if not ((may_absorb or may_cancel) and _joins(expr, _values(system, expr, around)[:, crossed])):
            jumping.add(expr)
    return not jumping.isdisjoint(system.rates.values())


def _is_variable(expr: Expr) -> bool:
    """Whether the trials give a node values of its own, as they do for all that differs between cells or times."""
    return expr is TIME or expr.op in ("field", "delayed", "index", "draw", "shared_draw", "lookup", *NONLOCAL)


def _states_around_crossings(
    system: System, switch: Expr, variables: list[Expr]
) -> tuple[dict[Expr, Array], BoolArray]:
    """Each variable shortly before, just before, just after and shortly after a crossing, indexed [point, trial].

    Only those in the switch move. Also gives the trials in which these points lie around just one crossing.
    """
    random = np.random.default_rng(0)
    own = set(walk([switch], _is_variable))
    starts = {leaf: random.uniform(-1, 1, _TRIALS) for leaf in variables}
    moves = {leaf: random.uniform(-1, 1, _TRIALS) - starts[leaf] for leaf in variables if leaf in own}

    def along(shares: Array) -> dict[Expr, Array]:
        return {leaf: _spread(starts[leaf] + shares * move) for leaf, move in moves.items()}

    low, high = np.zeros(_TRIALS), np.ones(_TRIALS)
    [first] = evaluate([switch], system.inputs, along(low))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = evaluate([switch], system.inputs, along(middle))[0] == first
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    around = {leaf: _spread(start) for leaf, start in starts.items()}
    around |= along(np.array([low - _NEARBY, low, high, high + _NEARBY]))
    earlier, before, after, later = _values(system, switch, around)
    return around, (earlier == before) & (before != after) & (after == later)


def _spread(positions: Array) -> Array:
    """Numbers from -1 to 1, as values that are even in their logarithm on both sides of 0."""
    return np.asarray(10.0**-_DECADES * np.sinh(positions * 2 * _DECADES * np.log(10)))


def _values(system: System, expr: Expr, around: Mapping[Expr, Array]) -> Array:
    return np.broadcast_to(evaluate([expr], system.inputs, around)[0], (4, _TRIALS))


def _joins(expr: Expr, values: Array) -> bool:
    """Whether an expression changes near some of the crossings, and jumps at none."""
    earlier, before, after, later = values[:, np.isfinite(values).all(axis=0)]
    change = np.abs(before - earlier) + np.abs(later - after)
    rounding = _ROUNDING * (1 if expr.op in _OF_AN_ANGLE else np.abs(before))
    return bool(change.any() and (np.abs(after - before) <= _JOINED * change + rounding).all())
