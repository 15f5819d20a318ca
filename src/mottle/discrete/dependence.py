"""Which parts of a system's expressions change with its state."""

from mottle.discrete.system import System
from mottle.language.tree import Expr, field, walk


def depending_on_state(system: System) -> set[Expr]:
    moving = {*map(field, system.rates), *system.delays}
    for expr in walk(system.expressions):
        if not moving.isdisjoint(expr.args):
            moving.add(expr)
    return moving
