"""Systems derived from a model's own: without noise, without some species, or with those species rare."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mottle.discrete.operators import NOISE
from mottle.discrete.system import Event, State, System
from mottle.language.derivative import derivative
from mottle.language.tree import ZERO, Expr, find, fold, node, rebuilt, substitute, walk

_KEEP_ZERO = ("padded", "shift", "couple", "sum", "new", "ruled")


def with_settings(system: System, **settings: Any) -> System:
    """The system in double precision, under other [run] settings. The model file is not read again."""
    run = system.model.run.model_copy(update={"precision": "double", **settings})
    return replace(system, model=replace(system.model, run=run))


def without_single_events(system: System) -> System:
    """With only the events that repeat. The others keep their places, so that a message can point to an event."""
    idle = Event((), None, {})
    events = tuple(event if event.recurs else idle for event in system.events)
    return replace(system, events=events if system.triggers else tuple(event for event in events if event.recurs))


def with_inputs(system: System, values: Mapping[str, float | np.ndarray]) -> tuple[System, list[Expr]]:
    """A copy with more inputs, or other values for some, and the nodes that read them."""
    inputs = replace(system.inputs, scalars=dict(system.inputs.scalars), fields=dict(system.inputs.fields))
    return replace(system, inputs=inputs), [inputs.add(name, value) for name, value in values.items()]


def started(system: System, state: State) -> System:
    """With these species starting here, and having been here always."""
    system, starts = with_inputs(system, {f"#start {name}": values for name, values in state.items()})
    return replace(system, history={**system.history, **dict(zip(state, starts, strict=True))})


def without_noise(system: System) -> System:
    noises = {expr: ZERO for expr in find(system.rates.values(), "ruled") if expr.data == NOISE}
    quiet = replace(system, rates=dict(zip(system.rates, _replaced(system.rates.values(), noises), strict=True)))
    if quiet.noisy:
        message = "this model draws random numbers at each step, and this question is about its mean"
        raise system.refusal(f"{message}. Write each draw as its mean: poisson(m) as m, binomial(n, p) as n*p.")
    return quiet


def reads(system: System, roots: Iterable[Expr]) -> set[str]:
    """The species in some expressions."""
    return {expr.data for expr in find(roots, "field", "delayed")} & system.rates.keys()


def only(system: System, wanted: Iterable[str]) -> System:
    """Just these species and those that act on them, with nothing to record."""
    kept, pending = set(), set(wanted)
    while pending:
        kept |= pending
        tables = [system.rates, *(event.changes for event in system.events)]
        pending = reads(system, (table[name] for table in tables for name in pending if name in table)) - kept

    def cut(table: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: expr for name, expr in table.items() if name in kept}

    events = tuple(replace(event, changes=cut(event.changes)) for event in system.events if cut(event.changes))
    return replace(system, rates=cut(system.rates), events=events, measures={}, saved={})


def rare(system: System, group: Collection[str], trace: float = 0.0) -> System:
    """The others as they go on without a group, and the group's own equations to first order in its numbers.

    Where those have no slope at 0, as S*I/(S + I) has none, it is taken at a `trace` of the group as then made up.
    """
    members = [e for e in walk(system.expressions) if e.op in ("field", "delayed") and e.data in group]
    marks = {member: node(member.op, *member.args, data=f"#rare {member.data}") for member in members}
    absent = dict.fromkeys(members, ZERO)
    linear = {member: trace * member for member in members} | {mark: member for member, mark in marks.items()}

    def changed(table: Mapping[str, Expr]) -> dict[str, Expr]:
        return {
            name: _replaced(derivative([expr], marks), linear)[0] if name in group else _replaced([expr], absent)[0]
            for name, expr in table.items()
        }

    def kept(event: Event) -> Mapping[str, Expr]:
        # What happens once to the group, such as its introduction, has no bearing on its long-run rate.
        return {name: expr for name, expr in event.changes.items() if event.every or name not in group}

    events = tuple(replace(event, changes=changed(kept(event))) for event in system.events)
    return only(replace(system, rates=changed(system.rates), events=events), group)


def _replaced(roots: Iterable[Expr], changes: Mapping[Expr, Expr]) -> list[Expr]:
    """Substitute, and carry zeros through, so that what is absent leaves no 0/0 or empty stencil behind."""

    def combine(expr: Expr, args: list[Expr]) -> Expr:
        if expr in changes:
            return changes[expr]
        amounts = [args[0], *args[2:]] if expr.op == "convolve" else args if expr.op in _KEEP_ZERO else []
        if amounts and all(amount is ZERO for amount in amounts):
            return ZERO
        return ZERO if expr.op == "div" and args[0] is ZERO is not args[1] else rebuilt(expr, args)

    return fold(roots, combine, changes.__contains__)


def weighted(system: System, weight: Expr, names: Collection[str]) -> System:
    """With the new infections in some species' equations multiplied by a weight."""
    marked = {term: weight * term for term in find(system.rates.values(), "new")}
    rates = {name: substitute([rate], marked)[0] if name in names else rate for name, rate in system.rates.items()}
    return replace(system, rates=rates)
