"""Rates that jump with the state, and the variant of a system in which each such jump is a triggered event.

A *switch* is a test, `sign` or `floor` of the state; a `mod` holds a `floor`. Where it changes, the rates jump from f⁻
to f⁺. A small change δ moves that moment by some τ, and so itself jumps by (f⁻ - f⁺) τ, which no Jacobian shows
(Filippov, 1988). The kinks of `abs`, `min` and `max` need nothing, and neither does a switch whose sides join.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from mottle.discrete import saltation
from mottle.discrete.condition import WRITTEN, flowing
from mottle.discrete.continuity import makes_a_jump
from mottle.discrete.dependence import depending_on_state
from mottle.discrete.inputs import ACTING, MASK
from mottle.discrete.system import Event, System, Trigger
from mottle.discrete.variants import with_blank_fields, with_inputs, with_settings
from mottle.errors import SolverError
from mottle.language.derivative import derivative
from mottle.language.tree import NONLOCAL, ZERO, Expr, field, find, fold, node, rebuilt, scalar, walk, where
from mottle.model.method_names import AUTO

HOLDING = scalar("#switches are held")  # 1 in a run, and 0 among the inputs, so `evaluate` still gives the true rates


class UnfollowedSwitch(SolverError):
    """The crossings of a switch cannot be followed one by one. The message is a clause that says why."""


class CrossingAtOnce(UnfollowedSwitch):
    """Cells that a switch couples cross it together, so the least change decides their order."""


@dataclass(frozen=True)
class Crossing(Event):
    """The event that brings the field `held` up to date with its `switch`. That field is an input, and no species."""

    held: Expr = ZERO
    switch: Expr = ZERO
    reaches_other_cells: bool = False


def switches(system: System) -> list[Expr]:
    """The switches at which the rates of a flow jump, inner ones first.

    A map has none, since the derivative of the branch that it takes is exact. Nor do switches in time alone count.
    """
    if system.discrete:
        return []
    system = with_mods_as_floors(system)
    moving = depending_on_state(system)
    thrown = (expr for expr in walk(system.rates.values()) if expr in moving and _is_switch(expr))
    crossed = (switch for switch in thrown if any(flowing(side, system.rates) for side in switch.args))
    return [switch for switch in crossed if makes_a_jump(system, switch)]


def with_located_switches(system: System) -> System:
    """The system with each switch held through a step, and thrown by an event; the system itself if it has none.

    Its species and its orbits are the same, its steps have error control, and `linearised` gives it the saltation
    matrix of each crossing. Make it after any variant that rewrites the rates. `UnfollowedSwitch` is raised here for a
    delay or noise, and in a run that slides along a switch, or in which cells that it couples cross it at once.
    """
    found = switches(system)
    if not found:
        return system
    held = {switch: field(f"#held switch {n}") for n, switch in enumerate(found)}
    located, _ = with_inputs(system, {HOLDING.data: 0.0})
    located = with_blank_fields(located, [ACTING.data, *(leaf.data for leaf in held.values())])
    rates = _holding(with_mods_as_floors(system).rates.values(), held)
    located = replace(located, rates=dict(zip(system.rates, rates, strict=True)))
    live = {leaf: rebuilt(switch, _holding(switch.args, held)) for switch, leaf in held.items()}
    far_reaching = _reaching_other_cells(located, live)
    events = (_crossing(system, leaf, switch, leaf in far_reaching) for leaf, switch in live.items())
    located = replace(located, events=(*system.events, *events))
    if obstacle := saltation.obstacle(located):
        raise UnfollowedSwitch(f"the model has both a switch and {obstacle}")
    return with_settings(located, method=AUTO, dt=None) if system.model.run.dt else located


def crossings(system: System) -> dict[int, Crossing]:
    """The events that throw located switches, by their number."""
    return {number: event for number, event in enumerate(system.events) if isinstance(event, Crossing)}


def with_mods_as_floors(system: System) -> System:
    """The system with each `mod` of the state in its rates written with a `floor`, which is its switch."""
    moving = depending_on_state(system)

    def unwrapped(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op == "mod" and expr in moving:
            return args[0] - args[1] * node("floor", args[0] / args[1])
        return rebuilt(expr, args)

    return replace(system, rates=dict(zip(system.rates, fold(system.rates.values(), unwrapped), strict=True)))


def _is_switch(expr: Expr) -> bool:
    return expr.op in ("sign", "floor") or (expr.op in ("lt", "le") and expr.data == WRITTEN)


def _holding(roots: Iterable[Expr], held: Mapping[Expr, Expr]) -> list[Expr]:
    """The expressions with each switch read from its field, during a run."""

    def hold(expr: Expr, args: list[Expr]) -> Expr:
        return where(HOLDING, held[expr], rebuilt(expr, args)) if expr in held else rebuilt(expr, args)

    return fold(roots, hold)


def _reaching_other_cells(system: System, live: Mapping[Expr, Expr]) -> Collection[Expr]:
    """The held fields on which another cell's rates depend, or the speed at which it nears a switch."""
    sides = [side for switch in live.values() for side in switch.args]
    if any(kernel.args[1] is not ZERO for kernel in find(sides, "convolve")):
        return live.keys()  # a kernel has no derivative in time
    links = find([*system.rates.values(), *derivative(sides, system.flow)], *NONLOCAL)
    return live.keys() & walk(links)


def _crossing(system: System, held: Expr, switch: Expr, reaches_other_cells: bool) -> Crossing:
    test = _is_out_of_date(held, switch)
    test = test if system.inside is None else test & MASK
    value = where(ACTING, switch, held) if system.shape else switch
    return Crossing((), None, {held.data: value}, Trigger(test), False, held, switch, reaches_other_cells)


def _is_out_of_date(held: Expr, switch: Expr) -> Expr:
    """The test that a switch has left the value at which it is held, in comparisons whose margins are smooth."""
    argument = switch.args[0]
    if switch.op == "floor":
        return (argument < held) | (argument >= held + 1)
    if switch.op == "sign":
        return _differs(argument > 0, held > 0) | _differs(argument < 0, held < 0)
    return _differs(switch, held)


def _differs(test: Expr, other: Expr) -> Expr:
    return (test & other.equals(0)) | (test.equals(0) & other)
