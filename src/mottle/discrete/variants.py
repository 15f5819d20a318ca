"""Systems derived from a model's own: with other inputs or starts, without noise, or with some species rare."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from mottle.discrete.operators import NOISE
from mottle.discrete.system import Event, State, System
from mottle.language.derivative import derivative
from mottle.language.tree import ZERO, Expr, find, fold, node, rebuilt, substitute, walk
from mottle.numerics.arrays import Array

_KEEP_ZERO = ("padded", "shift", "couple", "sum", "new", "ruled")  # nodes that are 0 if all their arguments are


def with_settings(system: System, **settings: object) -> System:
    """The system in double precision, under other [run] settings. The model file is not read again."""
    run = system.model.run.updated(**{"precision": "double", **settings})
    return replace(system, model=replace(system.model, run=run))


def with_inputs(system: System, values: Mapping[str, float | Array]) -> tuple[System, list[Expr]]:
    """A copy with more inputs, or other values for some, and the nodes that read them."""
    inputs = replace(system.inputs, scalars=dict(system.inputs.scalars), fields=dict(system.inputs.fields))
    leaves = [inputs.add(name, value) for name, value in values.items()]
    return replace(system, inputs=inputs), leaves


def with_blank_fields(system: System, names: Iterable[str]) -> System:
    """A copy with more input fields, all 0. Unlike `with_inputs`, it makes fields even for a model without space."""
    blank = {name: np.zeros(system.shape) for name in names}
    return replace(system, inputs=replace(system.inputs, fields=system.inputs.fields | blank))


def started(system: System, state: State) -> System:
    """The system with these species starting here, and having been here always."""
    system, starts = with_inputs(system, {f"#start {name}": values for name, values in state.items()})
    return replace(system, history={**system.history, **dict(zip(state, starts, strict=True))})


def without_single_events(system: System) -> System:
    """The system with only the events that repeat.

    If any event is triggered, idle ones stand in for the others, so that a message can point to it by its number.
    """
    if not system.triggers:
        return replace(system, events=tuple(event for event in system.events if event.recurs))
    idle = Event((), None, {})
    return replace(system, events=tuple(event if event.recurs else idle for event in system.events))


def without_noise(system: System) -> System:
    """The system with every `noise()` set to 0. Other random draws in its rates are refused."""
    noises = {expr: ZERO for expr in find(system.rates.values(), "ruled") if expr.data == NOISE}
    quiet = replace(system, rates=dict(zip(system.rates, _replaced(system.rates.values(), noises), strict=True)))
    if quiet.noisy:
        message = "this model draws random numbers at each step, and this question is about its mean"
        raise system.refusal(f"{message}. Write each draw as its mean: poisson(m) as m, binomial(n, p) as n*p.")
    return quiet


def species_in(system: System, roots: Iterable[Expr]) -> set[str]:
    """The species that some expressions read, now or in the past."""
    return {expr.data for expr in find(roots, "field", "delayed")} & system.rates.keys()


def only(system: System, wanted: Iterable[str]) -> System:
    """The system cut down to these species and those that act on them, with nothing to record."""
    tables = [system.rates, *(event.changes for event in system.events)]
    kept: set[str] = set()
    pending = set(wanted)
    while pending:
        kept |= pending
        pending = species_in(system, (table[name] for table in tables for name in pending if name in table)) - kept

    def cut(table: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: expr for name, expr in table.items() if name in kept}

    events = tuple(replace(event, changes=cut(event.changes)) for event in system.events if cut(event.changes))
    return replace(system, rates=cut(system.rates), events=events, measures={}, saved={})


def rare(system: System, group: Collection[str], trace: float = 0.0) -> System:
    """A group's equations to first order in its numbers, and the other species as they go on without it.

    Where those equations have no slope at 0, as S*I/(S + I) has none, give a tiny `trace`. The slope is then taken at
    that multiple of the group's present numbers.
    """
    members = [expr for expr in walk(system.expressions) if expr.op in ("field", "delayed") and expr.data in group]
    # The direction of the derivative has names of its own, until the point at which it is taken has been put in.
    direction = {member: node(member.op, *member.args, data=f"#rare {member.data}") for member in members}
    at_the_trace = {member: trace * member for member in members} | {new: old for old, new in direction.items()}
    absent = dict.fromkeys(members, ZERO)

    def when_rare(name: str, expr: Expr) -> Expr:
        if name in group:
            return _replaced(derivative([expr], direction), at_the_trace)[0]
        return _replaced([expr], absent)[0]

    def event_when_rare(event: Event) -> Event:
        # What happens once to the group, such as its introduction, has no bearing on its long-run rate.
        kept = (name for name in event.changes if event.every or name not in group)
        return replace(event, changes={name: when_rare(name, event.changes[name]) for name in kept})

    rates = {name: when_rare(name, rate) for name, rate in system.rates.items()}
    return only(replace(system, rates=rates, events=tuple(map(event_when_rare, system.events))), group)


def with_weighted_infections(system: System, weight: Expr, names: Collection[str]) -> System:
    """The system with each `new(...)` in these species' equations multiplied by a weight."""
    weighted = {term: weight * term for term in find(system.rates.values(), "new")}
    rates = {name: substitute([rate], weighted)[0] if name in names else rate for name, rate in system.rates.items()}
    return replace(system, rates=rates)


def _replaced(roots: Iterable[Expr], changes: Mapping[Expr, Expr]) -> list[Expr]:
    """Substitute, and carry zeros through, so that what is absent leaves no 0/0 or empty stencil behind.

    A division by what is absent is infinite, and a division by that is 0: so 1/(1 + K/S) vanishes as S/(S + K) does.
    """
    infinite: set[Expr] = set()

    def combine(expr: Expr, args: list[Expr]) -> Expr:
        if expr in changes:
            return changes[expr]
        are_infinite = [arg in infinite for arg in args]
        if _vanishes(expr.op, args) or (expr.op == "div" and are_infinite == [False, True]):
            return ZERO
        changed = rebuilt(expr, args)
        divides_by_zero = expr.op == "div" and args[1] is ZERO and args[0] is not ZERO
        if divides_by_zero or (changed is not ZERO and _keeps_infinity(expr.op, args, are_infinite)):
            infinite.add(changed)
        return changed

    return fold(roots, combine, changes.__contains__)


def _keeps_infinity(op: str, args: list[Expr], are_infinite: list[bool]) -> bool:
    """Whether a node is infinite because one of its arguments is."""
    if op in ("div", "pow"):
        is_negative_power = op == "pow" and args[1].op == "number" and args[1].data < 0
        return are_infinite == [True, False] and not is_negative_power
    return op in ("add", "sub", "neg", "mul") and sum(are_infinite) == 1


def _vanishes(op: str, args: list[Expr]) -> bool:
    """Whether a node with these arguments is 0 everywhere."""
    if op == "div":
        return args[0] is ZERO and args[1] is not ZERO
    if op == "convolve":
        return all(amount is ZERO for amount in (args[0], *args[2:]))  # the second argument is the time
    return op in _KEEP_ZERO and bool(args) and all(amount is ZERO for amount in args)
