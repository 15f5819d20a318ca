"""The variant of a system in which each switch is a steep ramp, for where its crossings cannot be located one by one.

A ramp has a Jacobian, so it gives tangents their jump. As it narrows, that tends to the saltation matrix, and an orbit
that slides along the switch tends to Filippov's. Off its ramps the system is exactly as it was.
"""

from dataclasses import replace

from mottle.discrete.condition import flowing, is_test, margin_of
from mottle.discrete.switches import UnfollowedSwitch, switches, with_mods_as_floors
from mottle.discrete.system import System
from mottle.discrete.variants import with_inputs
from mottle.language.tree import COMPARISONS, ZERO, Expr, fold, largest, node, rebuilt, scalar, smallest, where
from mottle.numerics.arrays import Array

_WIDEST_STAIR = 0.25  # the ramps of a `floor` must not overlap


def with_smoothed_switches(system: System, widths: Array, centres: Array) -> System:
    """The system with a ramp for each of its `switches`, which reaches its width to either side of its centre.

    Both are values of the switch's margin, and a centre is given in widths. They are inputs, so other values need no
    compiling. `UnfollowedSwitch` is raised for a test of a value that jumps, which no ramp can smooth.
    """
    numbers = {switch: n for n, switch in enumerate(switches(system))}
    smoothed: set[Expr] = set()  # the nodes that hold a ramp

    def smooth(expr: Expr, args: list[Expr]) -> Expr:
        if expr not in numbers and smoothed.isdisjoint(expr.args):
            return expr
        smoothed.add(expr)
        if expr in numbers:
            return _ramped(rebuilt(expr, args), numbers[expr])
        if expr.op == "where" and expr.args[0] in smoothed:
            return _blended(*args) if is_test(expr.args[0]) else _refused()
        if expr.op in ("and", "or"):
            return _joined(expr, args)
        if expr.op == "eq" and expr.args[1] is ZERO and is_test(expr.args[0]):
            return 1 - args[0]
        if expr.op in (*COMPARISONS, "floor", "sign") and not any(flowing(side, system.rates) for side in expr.args):
            return _refused()
        return rebuilt(expr, args)

    rates = fold(with_mods_as_floors(system).rates.values(), smooth)
    values = {_width(n).data: float(width) for n, width in enumerate(widths)}
    values |= {_centre(n).data: float(centre) for n, centre in enumerate(centres)}
    return replace(with_inputs(system, values)[0], rates=dict(zip(system.rates, rates, strict=True)))


def _width(number: int) -> Expr:
    return scalar(f"#width of switch {number}")


def _centre(number: int) -> Expr:
    return scalar(f"#centre of switch {number}")


def _ramped(switch: Expr, number: int) -> Expr:
    """A switch as a cubic ramp. At an exact tie it keeps its value, as a guard against 0/0 must."""
    margin = margin_of(switch)
    assert margin is not None
    width = smallest(_width(number), _WIDEST_STAIR) if switch.op == "floor" else _width(number)
    position = smallest(largest(margin / width - _centre(number), -1), 1)
    rise = 0.5 + position * (0.75 - 0.25 * position * position)
    if switch.op == "floor":
        ramp = node("floor", switch.args[0] + 0.5) - 1 + rise
    else:
        ramp = 2 * rise - 1 if switch.op == "sign" else rise
    return where(margin.equals(0) & _centre(number), switch, ramp)


def _blended(share: Expr, if_true: Expr, if_false: Expr) -> Expr:
    """A `where` whose test is partly true. Off the ramp, the other branch need not be a number."""
    return where(share >= 1, if_true, where(share <= 0, if_false, if_false + share * (if_true - if_false)))


def _joined(logic: Expr, args: list[Expr]) -> Expr:
    """An `and` or an `or` of tests that may be partly true."""
    one, other = (new if is_test(old) else new.equals(0).equals(0) for old, new in zip(logic.args, args, strict=True))
    return one * other if logic.op == "and" else one + other - one * other


def _refused() -> Expr:
    raise UnfollowedSwitch("a test reads a value that jumps, such as a floor or a sign, so it cannot be smoothed")
