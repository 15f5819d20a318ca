"""How a small change passes through an event whose time moves with it: the saltation matrix.

A change δ moves the moment at which a margin g reaches 0 by the shift τ = -δg / (dg/dt). With the rates f and the jump
J, the change after the event is δJ(δ + f τ) + τ ∂J/∂t - f(J) τ. The shift is found when the test turns, and is used
when the event acts, which may be later.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from mottle.discrete.condition import changing, margin_of
from mottle.discrete.system import Event, System
from mottle.language.derivative import derivative
from mottle.language.tree import NONLOCAL, ZERO, Expr, field, find, number, substitute, where


def shift_field(copy: int) -> Expr:
    """The field that holds the shift in time of the event that is acting, for one copy of the tangents."""
    return field(f"#shift of time {copy}")


def is_coupled(system: System) -> bool:
    """Whether any cell acts on another."""
    return bool(find([*system.rates.values(), *system.event_expressions], *NONLOCAL))


def obstacle(system: System) -> str | None:
    """What a system has that the saltation of its triggers cannot allow for."""
    if system.discrete or not system.triggers:
        return None
    if system.delays:
        return "a delay"  # the jump comes back after the delay, and its time moves there too
    if system.noisy:
        return "noise"
    kernels = find(system.event_expressions, "convolve")
    return "a kernel that changes with t" if any(kernel.args[1] is not ZERO for kernel in kernels) else None


def varied_events(
    system: System, variations: Sequence[Mapping[Expr, Expr]], name: Callable[[str, int], str]
) -> tuple[Event, ...]:
    """The events, acting also on a copy of the tangents for each variation. `name` names a species' tangent."""
    events = []
    for event in system.events:
        changes, trigger = dict(event.changes), event.trigger
        for copy, variation in enumerate(variations):
            if trigger and not system.discrete:  # in a map, an event keeps its step
                tangents = _saltation(system, event, variation, shift_field(copy))
                trigger = replace(trigger, shifts=(*trigger.shifts, _shift(system, trigger.test, variation)))
            else:
                tangents = dict(zip(event.changes, derivative(event.changes.values(), variation), strict=True))
            changes |= {name(species, copy): value for species, value in tangents.items()}
        events.append(replace(event, changes=changes, trigger=trigger))
    return tuple(events)


def _saltation(system: System, event: Event, variation: Mapping[Expr, Expr], shift: Expr) -> dict[str, Expr]:
    """Each species' tangent after the event."""
    jumped = {field(name): event.changes.get(name, field(name)) for name in system.rates}
    direct = derivative(jumped.values(), variation)
    carried = derivative(jumped.values(), system.flow)
    after = substitute(system.rates.values(), {field(name): value for name, value in event.changes.items()})
    return {
        name: change if before is rate else change + where(shift, shift * (before - rate), 0)
        for name, change, before, rate in zip(system.rates, direct, carried, after, strict=True)
    }


def _shift(system: System, test: Expr, variation: Mapping[Expr, Expr]) -> Expr:
    """The shift in time of the test's switch that is nearest in time, since that has just been crossed."""
    margins = [margin for expr in changing([test], system.rates) if (margin := margin_of(expr)) is not None]
    slopes, changes = derivative(margins, system.flow), derivative(margins, variation)
    shift, nearest = ZERO, number(math.inf)
    for margin, slope, change in zip(margins, slopes, changes, strict=True):
        distance = abs(margin / slope)
        shift, nearest = where(distance < nearest, -change / slope, shift), where(distance < nearest, distance, nearest)
    return shift
